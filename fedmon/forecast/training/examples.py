"""Turning a stream into the rows that a regressor learns from."""

from dataclasses import dataclass

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.stream import TICKS_PER_SECOND, Stream
from fedmon.forecast.measures import root_mean_square, trailing_mean
from fedmon.forecast.training.trend import Trend
from fedmon.models.features import PERIOD_STEPS, Column, FeatureKind, FeatureSpec
from fedmon.models.portable import LAST_VALUE, PortableModel, Scaling
from fedmon.models.regressors import Regressor
from fedmon.series.gaps import fill_forward, first_reading

MIN_EXAMPLES = 12

_DAY = 86_400
_CALENDAR_NEEDS = {  # the longest step and the shortest history, in days, at which a cycle can be learned
    FeatureKind.DAY: (0.3, 2),
    FeatureKind.WEEKDAY: (1, 21),
    FeatureKind.WEEKDAY_CHANGE: (1, 70),
    FeatureKind.YEAR: (100, 730),
}
_VOLATILITY_ROWS = 30
_SMALLEST_SCALE, _LARGEST_SCALE = 1e-300, 1e300


@dataclass(frozen=True, eq=False)
class Examples:
    """Training rows, and how they relate to the model that will run."""

    blank: PortableModel
    """The stream's frame and all of the spec's columns, with no regressor yet."""
    usable: Ints
    """The columns that this stream can teach."""
    column_scales: Floats
    features: Floats
    """The usable columns, each divided by its scale."""
    target: Floats
    weights: Floats


@np.errstate(all="ignore")
def make_examples(stream: Stream, spec: FeatureSpec, from_last: bool, trend: Trend) -> Examples | None:
    """The latest examples in `stream`, or None if they are too few or never change."""
    columns, start = spec.columns, first_reading(stream.values)
    learnable = _learnable(columns, stream[start:])
    depth = max((column.depth for column, ok in zip(columns, learnable, strict=True) if ok), default=1)
    rows = np.flatnonzero(~np.isnan(stream.values))
    rows = rows[rows >= start + depth][-spec.max_rows :]
    if len(rows) < MIN_EXAMPLES:
        return None
    steps = np.diff(fill_forward(stream.values), prepend=np.nan)
    centre, scale = float(stream.values[rows].mean()), root_mean_square(steps[rows])
    knots = tuple((position, float(np.divide(value - centre, scale))) for position, value in trend.knots)
    if not (
        _SMALLEST_SCALE < scale < _LARGEST_SCALE
        and np.isfinite([centre, *(height for _, height in knots)]).all()
    ):
        return None

    clock = stream.clock
    frame = Scaling(from_last, centre, scale, clock.spacing, TICKS_PER_SECOND.get(clock.unit, 0), knots)
    blank = PortableModel(LAST_VALUE, columns, Regressor(0.0, (0.0,) * len(columns)), frame)
    features = blank.inputs(stream, rows)
    spreads = features.std(axis=0)
    usable = np.flatnonzero(learnable & (spreads > 1e-6) & (spreads < 1e12))
    if not len(usable):
        return None
    # Powers of two divide exactly, so a tree's thresholds carry over to the unscaled columns.
    column_scales = 2.0 ** np.round(np.log2(spreads[usable]))
    target = (steps[rows] if from_last else stream.values[rows] - centre) / scale
    weights = calm_weights(steps / scale, rows)
    return Examples(blank, usable, column_scales, features[:, usable] / column_scales, target, weights)


@np.errstate(all="ignore")
def is_extreme(values: Floats) -> bool:
    """Whether the readings vary, but are too large or too small for `make_examples` to scale."""
    readings = values[~np.isnan(values)]
    step = root_mean_square(np.diff(readings))
    return step > 0 and not (step > _SMALLEST_SCALE and max(step, np.abs(readings).max()) < _LARGEST_SCALE)


def calm_weights(steps: Floats, rows: Ints) -> Floats:
    """Weights with a mean of 1 that count a row for less after a wild spell, which would drown the rest."""
    recent = trailing_mean(np.square(np.clip(steps, -1e6, 1e6)), _VOLATILITY_ROWS)[rows]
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
        if column.kind == FeatureKind.SEASON:
            return 2 * column.size <= len(stream) * PERIOD_STEPS
        return 3 * column.depth <= len(stream)

    return np.array([learnable(column) for column in columns], np.bool_)
