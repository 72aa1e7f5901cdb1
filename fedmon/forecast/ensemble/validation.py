"""Choosing a stream's `HorizonBlend`, at the horizon that was asked for.

Each member forecasts from origins in the later half of the stream. The errors give the weights that
would have done best, and the blend's spread at each step. A stream holds few whole horizons, so these
`ValidationSummary` are noisy: the fleet's mean serves as the prior, and a stream leaves it only as far as its
own evidence goes. A short stream so takes the fleet's blend and the fleet's errors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.convert import between
from fedmon.core.errors import InputError
from fedmon.core.stream import Stream
from fedmon.forecast.ensemble.forecaster import Forecaster
from fedmon.forecast.ensemble.horizon import PRIORS, REGRESSORS, HorizonBlend
from fedmon.forecast.ensemble.intervals import LADDER, RECENT_ROWS, Intervals, logistic_quantiles
from fedmon.forecast.ensemble.weights import are_products, best_weights, error_products
from fedmon.forecast.levels import LEVEL
from fedmon.forecast.methods.catalog import methods_for
from fedmon.forecast.methods.seasons import Periods
from fedmon.series.gaps import first_reading, last_values

_FEWEST_ORIGINS, _MOST_ORIGINS = 16, 48
_VALIDATED_ROWS, _VALIDATED_HORIZONS = 200, 6
"""Origins lie in the latest rows: this many, or this many horizons if that is more."""
_FEWEST_STEPS = 24
"""Spreads are measured at least this far, for a saved model that is asked for a longer horizon."""

# How much a prior counts, in the units of the evidence that it is set against.
_PRIOR_HORIZONS = 12.0
_FLEET_HORIZONS = 70.0
"""What a large fleet's weights add to that. One of `_LARGE_FLEET` streams adds half."""
_LARGE_FLEET = 30
_PRIOR_STREAMS = 2.0
_PRIOR_PATHS = 2.0
_PRIOR_ERRORS = 30.0
_LIGHT_PULL = 0.05
"""Toward the default weights, in what a client reports: the mean over the fleet removes the noise."""
_FLEET_PULL = 0.3
"""Toward the mean of the streams' weights, in the weights that suit the whole fleet best."""
_WIDENING, _FATTENING = 0.4, 1.0
"""A spread that rests on n paths may be too small by luck. Over n + 1, these widen it and fatten its tail."""
_LEAST_POOLED_SPREAD = 0.1
"""A stream that is forecast exactly, such as a clock, would otherwise narrow all others' intervals."""
_TINY, _HUGE = 1e-6, 1e6

Size = Annotated[float, between(_TINY, _HUGE)]
Product = Annotated[float, between(-1e30, 1e30)]


@dataclass(frozen=True)
class ValidationSummary:
    """What validation found on one stream, or on average. It holds no reading, and no scale."""

    weights: dict[str, Annotated[float, between(0, 1)]] = field(default_factory=dict)
    spreads: tuple[Size, ...] = ()
    """The mean absolute error in units of volatility, at steps 1, 2 to 3, 4 to 7 and so on."""
    shape: tuple[Size, ...] = Intervals.shape
    """The quantiles at `LADDER` of the absolute errors, in units of their spread."""
    products: tuple[tuple[Product, ...], ...] = ()
    """Of one stream's errors, by the members in `weights`, relative to the best member's."""
    streams: Annotated[int, between(0)] = 1
    """How many it rests on."""

    def __post_init__(self) -> None:
        if not self.weights.keys() <= PRIORS.keys():
            raise InputError("it weighs a member that this fedmon does not have")
        if len(self.shape) != len(LADDER) or (np.diff(self.shape) < 0).any():
            raise InputError(f"the shape of its errors must be {len(LADDER)} rising numbers")
        if self.products and not are_products(self.products, len(self.weights)):
            raise InputError("its products of errors are not those of any errors")

    @classmethod
    def pool(cls, streams: Sequence["ValidationSummary"]) -> Self:
        """Average over the fleet. Each stream counts alike, and a small fleet stays near the defaults."""
        erring = [each for each in streams if min(each.spreads, default=0) >= _LEAST_POOLED_SPREAD]
        # Only the longer streams reach the far steps, so it is the growth from step to step that is averaged.
        growths = [np.diff(np.log([1.0, *each.spreads])) for each in erring]
        bands = range(max(map(len, growths), default=0))
        growth = [np.mean([each[band] for each in growths if band < len(each)]) for band in bands]
        shape = np.mean([each.shape for each in erring] or [cls.shape], axis=0)
        spreads = tuple(np.exp(np.cumsum(growth)).clip(_TINY, _HUGE).tolist())
        validated = [each for each in streams if each.products]
        return cls(_fleet_weights(validated), spreads, tuple(shape.tolist()), streams=len(validated))


@dataclass(frozen=True)
class Validation:
    """One stream's validation. Only its `findings` leave the node."""

    periods: Periods
    horizon: int
    members: tuple[str, ...]
    findings: ValidationSummary = field(default_factory=ValidationSummary)
    origins: int = 0
    rows: int = 0
    """From the first origin to the end."""

    def paths(self, steps: float) -> float:
        """Count the paths of `steps` rows that do not overlap."""
        return min(self.rows / steps, self.origins)

    def blend(self, regressors: Forecaster, fleet: ValidationSummary | None = None) -> HorizonBlend:
        """Settle the weights and the intervals, between this stream's evidence and the `fleet`'s."""
        fleet = fleet or ValidationSummary.pool([self.findings])
        weights = _shares(fleet.weights, self.members)
        if self.findings.products:
            trust = _PRIOR_HORIZONS + _FLEET_HORIZONS * fleet.streams / (fleet.streams + _LARGE_FLEET)
            weights = best_weights(
                np.array(self.findings.products), weights, trust / self.paths(self.horizon)
            )
        kept = {name: weight for name, weight in zip(self.members, weights.tolist(), strict=True) if weight}
        used = regressors if REGRESSORS in kept else Forecaster()
        return HorizonBlend(used, self._intervals(fleet), kept, self.periods)

    def _intervals(self, fleet: ValidationSummary) -> Intervals:
        own, steps = np.log(self.findings.spreads), np.arange(1, max(self.horizon, _FEWEST_STEPS) + 1)
        middles = np.sqrt(2.0 ** np.arange(len(steps).bit_length()) * _band_ends(len(steps)))
        spreads = _carried_on(np.log(fleet.spreads), middles)
        paths = np.array([self.paths(middle) for middle in middles[: len(own)]])
        departures = (own - spreads[: len(own)]) * paths / (paths + _PRIOR_PATHS) + _WIDENING / (paths + 1)
        if len(own):  # Past its own reach, a stream differs from the fleet as it last did.
            spreads += np.pad(departures, (0, len(spreads) - len(own)), "edge")
        errors = self.paths(1) if len(own) else 0
        mixed = errors * np.array(self.findings.shape) + _PRIOR_ERRORS * np.array(fleet.shape)
        # A share of the default keeps the shape rising, and its tail from resting on a handful of errors.
        shape = 0.8 * mixed / (errors + _PRIOR_ERRORS) + 0.2 * logistic_quantiles(LADDER)
        shape **= 1 + _FATTENING / (self.paths((self.horizon + 1) / 2) + 1)
        beyond = np.sqrt(np.maximum(steps / middles[-1], 1))
        widths = (
            np.exp(np.interp(np.log(steps), np.log(middles), spreads)) * beyond * shape[LADDER.index(LEVEL)]
        )
        return Intervals(
            tuple(np.round(widths, 7).tolist()), tuple(shape.tolist()), _recent_rows(self.horizon)
        )


@np.errstate(all="ignore")
def validate(
    stream: Stream, periods: Periods, horizon: int, regressors: Sequence[tuple[int, Forecaster]] = ()
) -> Validation:
    """Forecast by every member from origins in the later half of `stream`, and sum up the errors.

    `regressors` are versions of the one-step blend, in order, each with the first row that it has not seen.
    """
    members = (*methods_for(periods), REGRESSORS) if regressors else methods_for(periods)
    origins = spread_origins(stream, _first_origin(stream, periods, horizon, regressors), horizon)
    if not len(origins):
        return Validation(periods, horizon, members)
    actual, times = rows_after(stream, origins, max(horizon, _FEWEST_STEPS))
    paths = np.empty((*times.shape, len(members)))
    for start, version in regressors or [(0, Forecaster())]:
        later = [row for row, _ in regressors if row > start]
        if (own := (start <= origins) & (origins < min(later, default=len(stream)))).any():
            blend = HorizonBlend(version, Intervals(recent_rows=_recent_rows(horizon)), periods=periods)
            paths[own] = blend.member_paths(members, stream, origins[own], times[own])
    if np.nanmin(stream.values) >= 0:
        paths = paths.clip(0)
    errors, rows = actual[..., None] - paths, len(stream) - int(origins[0])
    products = error_products(errors[:, :horizon].reshape(-1, len(members)))
    if products is None:
        return Validation(periods, horizon, members)
    default = _shares(PRIORS, members)
    # Weights that were fitted freely would make these same errors look too small.
    cautious = best_weights(products, default, _PRIOR_HORIZONS / min(rows / horizon, len(origins)))
    moved = np.abs(actual - last_values(stream.values)[origins, None]) > 0
    findings = ValidationSummary(
        dict(zip(members, best_weights(products, default, _LIGHT_PULL).round(4).tolist(), strict=True)),
        *_measure(np.abs(errors @ cautious), blend.volatility(stream)[origins], moved),
        tuple(map(tuple, products.tolist())),
    )
    return Validation(periods, horizon, members, findings, len(origins), rows)


def spread_origins(stream: Stream, start: int, horizon: int, density: int = 1) -> Ints:
    """Choose rows to forecast from, from `start` on. Each follows a reading."""
    rows = np.flatnonzero(~np.isnan(stream.values[:-1])) + 1
    rows = rows[rows >= start]
    count = density * min(max(_VALIDATED_ROWS // horizon, _FEWEST_ORIGINS), _MOST_ORIGINS)
    if len(rows) <= count:
        return rows
    # One at random from each stretch, since an even stride could fall in step with a season.
    edges = np.arange(count + 1) * len(rows) // count
    return rows[np.random.default_rng(0).integers(edges[:-1], edges[1:])]


def rows_after(stream: Stream, origins: Ints, steps: int) -> tuple[Floats, Ints]:
    """Return the values and times from each origin on, by `[origin, step]`. Past the end, values are NaN."""
    rows = origins[:, None] + np.arange(min(steps, len(stream) - int(origins[0])))
    inside = np.minimum(rows, len(stream) - 1)
    return np.where(rows == inside, stream.values[inside], np.nan), stream.times[inside]


def _fleet_weights(streams: Sequence[ValidationSummary]) -> dict[str, float]:
    """Find the one blend that suits all streams best.

    The mean of their own best weights is only its prior: that gives a share to each member that was lucky.
    """
    names, mean = list(PRIORS), {}
    for name, prior in zip(names, _shares(PRIORS, names).tolist(), strict=True):
        found = [each.weights[name] for each in streams if name in each.weights]
        mean[name] = (sum(found) + _PRIOR_STREAMS * prior) / (len(found) + _PRIOR_STREAMS)
    if not streams:
        return mean
    pooled = np.mean([_relative_products(each, mean) for each in streams], axis=0)
    pull = _FLEET_PULL + _PRIOR_HORIZONS / len(streams)
    weights = best_weights(pooled / max(pooled.diagonal().min(), _TINY), _shares(mean, names), pull)
    return dict(zip(names, weights.tolist(), strict=True))


def _relative_products(stream: ValidationSummary, blend: Mapping[str, float]) -> Floats:
    """Give products for every member, relative to `blend`'s loss. That stands in for a missing member."""
    own, products = list(stream.weights), np.array(stream.products)
    shares = _shares(blend, own)
    rows = np.array([np.eye(len(own))[own.index(name)] if name in own else shares for name in PRIORS])
    return rows @ products @ rows.T / max(shares @ products @ shares, _TINY)


def _first_origin(
    stream: Stream, periods: Periods, horizon: int, regressors: Sequence[tuple[int, Forecaster]]
) -> int:
    first, end = first_reading(stream.values), len(stream) - first_reading(stream.values[::-1])
    start = max((first + end) // 2, end - max(_VALIDATED_ROWS, _VALIDATED_HORIZONS * horizon), first + 2)
    # With under two seasons the methods are not yet what they will be at the end.
    if (seasoned := first + 2 * periods.short) + 3 < end:
        start = max(start, seasoned)
    return max(start, regressors[0][0]) if regressors else start


def _measure(errors: Floats, volatility: Floats, moved: Bools) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Find the spreads and the shape of absolute `errors[origin, step]`.

    `moved` marks readings that differ from their origin's. Where none does, small errors show nothing, and
    the spread is at least a random walk's.
    """
    units = np.broadcast_to(volatility[:, None], errors.shape)
    spreads, sizes = [], []
    for band, end in enumerate(_band_ends(errors.shape[1]).tolist()):
        steps = slice(2**band - 1, end)
        error, unit = errors[:, steps], units[:, steps]
        known = np.isfinite(error) & (unit > 0) & (unit < np.inf)
        if known.sum() < 2:
            break
        spread = float(np.clip(np.nan_to_num(error[known].mean() / unit[known].mean()), _TINY, _HUGE))
        if moved[:, steps].any():
            sizes.append(error[known] / unit[known] / spread)
        else:
            spread = max(spread, end**0.5)
        spreads.append(round(spread, 6))
    if not sizes:
        return tuple(spreads), ValidationSummary.shape
    # The plotting position of conformal prediction: a new error is as likely to fall in any of n + 1 gaps.
    shape = np.quantile(np.concatenate(sizes).clip(_TINY, _HUGE), LADDER, method="weibull")
    return tuple(spreads), tuple(np.round(shape, 6).tolist())


def _recent_rows(horizon: int) -> int:
    """A calm or a storm of the last few rows says little of a far horizon."""
    return max(RECENT_ROWS, 3 * horizon)


def _band_ends(steps: int) -> Ints:
    return np.minimum(2 ** np.arange(1, steps.bit_length() + 1) - 1, steps)


def _carried_on(log_spreads: Floats, steps: Floats) -> Floats:
    """Give a spread for each of `steps`. Those that no stream reached grow as a random walk's do."""
    known = log_spreads[: len(steps)] if len(log_spreads) else np.zeros(1)
    return np.append(known, known[-1] + np.log(steps[len(known) :] / steps[len(known) - 1]) / 2)


def _shares(weights: Mapping[str, float], members: Sequence[str]) -> Floats:
    shares = np.array([weights.get(name, 0.0) for name in members]) + _TINY
    return shares / shares.sum()
