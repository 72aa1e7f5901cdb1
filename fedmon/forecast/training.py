"""Fitting candidates to one stream."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fedmon.arrays import Bools, Floats, Ints
from fedmon.errors import InputError
from fedmon.forecast.conversion import to_regressor
from fedmon.forecast.families import Candidate, resolve
from fedmon.forecast.features import PERIOD_STEPS, Column, FeatureSpec, Kind
from fedmon.forecast.gaps import fill_forward, first_reading
from fedmon.forecast.portable import LAST_VALUE, Frame, PortableModel
from fedmon.forecast.regressors import Regressor
from fedmon.forecast.trend import Trend, fit_trend
from fedmon.series.stream import TICKS_PER_SECOND, Stream

MIN_ROWS = 12
"""With fewer rows to learn from, a fit gives the last value."""

_DAY = 86_400
_CALENDAR_NEEDS = {  # the longest step and the shortest history, in days, at which a cycle can be learned
    Kind.DAY: (0.3, 2),
    Kind.WEEKDAY: (1, 21),
    Kind.WEEKDAY_CHANGE: (1, 70),
    Kind.YEAR: (100, 730),
}
_VOLATILITY_ROWS = 30


@dataclass(frozen=True, eq=False)
class Examples:
    """What a regressor learns from: the usable columns of `blank`, each divided by its scale."""

    blank: PortableModel
    usable: Ints
    features: Floats
    target: Floats
    weights: Floats
    column_scales: Floats
    target_scale: float


class Trainer:
    """Fits candidates to the first rows of `history`, and keeps what they share.

    `trend` is the costly part: pass an earlier trainer's to spare Prophet a second run.
    """

    def __init__(self, history: Stream, spec: FeatureSpec, seed: int = 0, trend: Trend | None = None) -> None:
        self.history, self.spec, self.seed = history, spec, seed
        self._given_trend = trend
        self._examples: dict[tuple[bool, int], Examples | None] = {}

    @cached_property
    def trend(self) -> Trend:
        """Fitted on first use, and only if the spec has it as a feature."""
        if self._given_trend is not None:
            return self._given_trend
        return fit_trend(self.history) if "trend" in self.spec.features else Trend()

    def fit(self, candidate: Candidate, rows: int | None = None) -> PortableModel:
        """Fit on the first `rows` (default: all). It gives the last value where there is nothing to learn."""
        if candidate.family == LAST_VALUE:
            return PortableModel()
        family, settings = resolve(candidate)
        examples = self.examples(settings.pop("target") == "changes", rows)
        if examples is None:
            return PortableModel()
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                estimator = family.fit(
                    examples.features, examples.target, examples.weights, settings, self.seed
                )
        except (ValueError, TypeError, ArithmeticError) as error:
            if family.name not in _GIVE_UP_QUIETLY:
                raise InputError(
                    f"the family {family.name} failed on {self.history.name}: {error}"
                ) from error
            return PortableModel()
        regressor = to_regressor(estimator, len(examples.usable))
        regressor = regressor.rescaled(examples.column_scales.tolist(), examples.target_scale)
        regressor = regressor.moved(dict(enumerate(examples.usable.tolist())), len(examples.blank.columns))
        return replace(examples.blank, family=family.name, regressor=regressor)

    def examples(self, from_last: bool, rows: int | None = None) -> Examples | None:
        """The examples in the first `rows`, or None if they are too few or never change."""
        key = (from_last, len(self.history) if rows is None else rows)
        if key not in self._examples:
            with np.errstate(all="ignore"):
                self._examples[key] = self._make_examples(from_last, self.history[: key[1]])
        return self._examples[key]

    def _make_examples(self, from_last: bool, stream: Stream) -> Examples | None:
        columns, start = self.spec.columns, first_reading(stream.values)
        learnable = _learnable(columns, stream[start:])
        depth = max((column.depth for column, ok in zip(columns, learnable, strict=True) if ok), default=1)
        rows = np.flatnonzero(~np.isnan(stream.values))
        rows = rows[rows >= start + depth][-self.spec.max_rows :]
        if len(rows) < MIN_ROWS:
            return None
        steps = np.diff(fill_forward(stream.values), prepend=np.nan)
        frame = self._frame(from_last, stream.values[rows], steps[rows])
        if frame is None:
            return None

        blank = PortableModel(LAST_VALUE, columns, Regressor(0.0, (0.0,) * len(columns)), frame)
        features = blank.inputs(stream, rows)
        target = (steps[rows] if from_last else stream.values[rows] - frame.centre) / frame.scale
        spreads = features.std(axis=0)
        usable = np.flatnonzero(learnable & (spreads > 1e-6) & (spreads < 1e12))
        if not len(usable):
            return None
        # Powers of two divide exactly, so a tree's thresholds carry over to the unscaled columns.
        column_scales = 2.0 ** np.round(np.log2(spreads[usable]))
        weights = calm_weights(np.nan_to_num(steps / frame.scale), rows)
        return Examples(
            blank, usable, features[:, usable] / column_scales, target, weights, column_scales, 1.0
        )

    def _frame(self, from_last: bool, values: Floats, steps: Floats) -> Frame | None:
        centre, scale = float(values.mean()), root_mean_square(steps)
        if not (np.isfinite(centre) and 1e-300 < scale < 1e300):
            return None
        trend = tuple((position, (value - centre) / scale) for position, value in self.trend.knots)
        if not np.isfinite([height for _, height in trend]).all():
            trend = ()
        clock = self.history.clock
        return Frame(from_last, centre, scale, clock.spacing, TICKS_PER_SECOND.get(clock.unit, 0), trend)


_GIVE_UP_QUIETLY = ("huber", "quantile")
"""Their solvers raise on degenerate data, such as a target that is nearly always 0."""


def fit(candidate: Candidate, history: Stream, spec: FeatureSpec, seed: int = 0) -> PortableModel:
    """Fit one candidate to all of `history`."""
    return Trainer(history, spec, seed).fit(candidate).pruned()


def root_mean_square(values: Floats) -> float:
    """Without overflow or underflow in the squares."""
    largest = float(np.abs(values).max(initial=0.0))
    if not 0 < largest < np.inf:
        return largest
    return largest * float(np.sqrt(np.mean(np.square(values / largest))))


def calm_weights(steps: Floats, rows: Ints) -> Floats:
    """Weights with a mean of 1 that count a row for less after a wild spell, which would drown the rest."""
    window = np.ones(_VOLATILITY_ROWS) / _VOLATILITY_ROWS
    recent = np.convolve(np.square(steps), window)[rows - 1]
    weights = 1 / (recent + 0.5 * recent.mean() + 1e-12)
    return weights / weights.mean()


def _learnable(columns: tuple[Column, ...], stream: Stream) -> Bools:
    """Which columns `stream` is long and fine enough to teach."""
    ticks_per_day = TICKS_PER_SECOND.get(stream.clock.unit, 0) * _DAY
    dated = ticks_per_day > 0 and len(stream) > 1
    step = float(np.median(np.diff(stream.times))) / ticks_per_day if dated else np.inf
    span = (int(stream.times[-1]) - int(stream.times[0])) / ticks_per_day if dated else 0.0

    def learnable(column: Column) -> bool:
        if column.kind in _CALENDAR_NEEDS:
            longest_step, shortest_span = _CALENDAR_NEEDS[column.kind]
            return step <= longest_step and span >= shortest_span
        if column.kind == Kind.SEASON:
            return 2 * column.size <= len(stream) * PERIOD_STEPS
        return 3 * column.depth <= len(stream)

    return np.array([learnable(column) for column in columns], np.bool_)
