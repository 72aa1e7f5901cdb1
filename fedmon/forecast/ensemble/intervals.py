"""Intervals around a forecast: conformal quantiles of validation errors, scaled by recent volatility."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.stream import Stream
from fedmon.forecast.ensemble.forecaster import Forecaster
from fedmon.forecast.measures import trailing_mean
from fedmon.series.gaps import first_reading, last_values

LEVEL = 0.9
"""The share of readings that an interval is meant to hold."""
MAX_HORIZON = 10_000
MEMORY_ROWS = 400
"""Volatility looks back this far."""

_RECENT_ROWS = 40
_RECENT_SHARE = 0.7
_FEWEST_ERRORS = 9
_FEWEST_ORIGINS, _MOST_ORIGINS, _STEPS_IN_ALL = 32, 1000, 30_000


class ValidationErrors(NamedTuple):
    """Forecasts from past origins, by `[origin, step]`. NaN marks a gap, or a step past the data."""

    errors: Floats
    naive_errors: Floats
    volatility: Floats
    """At each origin."""


@dataclass(frozen=True)
class Intervals:
    """Half-widths for each step ahead, in units of the volatility at the origin. Empty if unknown."""

    widths: tuple[float, ...] = ()

    @np.errstate(over="ignore", invalid="ignore")
    def half_widths(self, volatility: Floats, horizon: int) -> Floats:
        """By `[origin, step]`. Past the steps that were validated, they grow as a random walk's do."""
        if not self.widths:
            return np.full((len(volatility), horizon), np.nan)
        steps = np.arange(1, horizon + 1)
        known = np.minimum(steps, len(self.widths))
        return np.outer(volatility, np.array(self.widths)[known - 1] * np.sqrt(steps / known))


@np.errstate(all="ignore")
def volatility(forecaster: Forecaster, stream: Stream, first_row: int = 0) -> Floats:
    """The usual one-step error before each row, and after the last. NaN before the first error."""
    errors = np.abs(stream.values - forecaster.predict(stream, first_row))
    # Until its lags are filled, a model's errors are far too large. They count only while no others do.
    unsettled = np.arange(len(errors)) < first_reading(stream.values) + forecaster.depth
    settled = _usual(np.where(unsettled, np.nan, errors), _FEWEST_ERRORS)
    return np.where(np.isnan(settled), _usual(errors, 1), settled)


def _usual(errors: Floats, fewest: int) -> Floats:
    """The windows count readings, not rows, so that an outage does not pass for a calm."""
    known = ~np.isnan(errors)
    recent, lasting = (
        trailing_mean(np.append(errors[known], np.nan), count) for count in (_RECENT_ROWS, MEMORY_ROWS)
    )
    seen = np.cumsum(np.append(0, known))
    return np.where(seen >= fewest, (_RECENT_SHARE * recent + (1 - _RECENT_SHARE) * lasting)[seen], np.nan)


@np.errstate(all="ignore")
def backtest(
    forecaster: Forecaster, stream: Stream, start: int, horizon: int, first_row: int = 0
) -> ValidationErrors:
    """Forecast `horizon` steps from origins spread over the rows from `start` on."""
    origins: Ints = np.arange(max(start, first_reading(stream.values) + 1), len(stream))
    horizon = min(horizon, len(origins))
    if not horizon:
        return ValidationErrors(np.empty((0, 0)), np.empty((0, 0)), np.empty(0))
    most = min(max(_STEPS_IN_ALL // horizon, _FEWEST_ORIGINS), _MOST_ORIGINS)
    if len(origins) > most:  # At random, since an even stride could fall in step with a season.
        origins = np.sort(np.random.default_rng(0).choice(origins, most, replace=False))
    rows = origins[:, None] + np.arange(horizon)
    inside = np.minimum(rows, len(stream) - 1)
    actual = np.where(rows == inside, stream.values[inside], np.nan)
    return ValidationErrors(
        actual - forecaster.paths(stream, origins, stream.times[inside], first_row),
        actual - last_values(stream.values)[origins, None],
        volatility(forecaster, stream, first_row)[origins],
    )


@np.errstate(all="ignore")
def calibrate(backtests: list[ValidationErrors]) -> Intervals:
    """Widths that would have held `LEVEL` of the backtests' readings."""
    widths: list[float] = []
    for step in range(min(each.errors.shape[1] for each in backtests)):
        errors = np.abs(np.concatenate([each.errors[:, step] for each in backtests]))
        scores = np.where(errors == 0, 0.0, errors / np.concatenate([each.volatility for each in backtests]))
        scores = scores[np.isfinite(scores)]
        if len(scores) < max(_FEWEST_ERRORS, 2 * step):
            break
        # Neighbouring paths share most of their readings, so they count as fewer samples.
        samples = len(scores) / (1 + step / 2)
        widths.append(
            float(np.quantile(scores, min(LEVEL * (1 + 1 / samples), (1 + LEVEL) / 2), method="higher"))
        )
    return Intervals(tuple(widths))
