"""Intervals around a forecast: the spread of validation errors at each step, scaled by recent volatility."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.convert import between
from fedmon.core.errors import InputError
from fedmon.forecast.levels import LEVEL
from fedmon.forecast.measures import trailing_mean

LADDER = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
"""The levels at which the errors' distribution is measured. Others are interpolated."""
MAX_HORIZON = 10_000
RECENT_ROWS = 40

Width = Annotated[float, between(0, 1e300)]

_LASTING_ROWS = 400
_RECENT_SHARE = 0.7
_FEWEST_ERRORS = 9


def logistic_quantiles(levels: Sequence[float]) -> Floats:
    """Return the quantiles of the size of a logistic error, whose mean size is 1: the shape by default."""
    return np.arctanh(np.array(levels)) / np.log(2)


@dataclass(frozen=True)
class Intervals:
    """Half-widths for each step ahead, at `LEVEL`, in units of the origin's volatility. Empty if unknown."""

    widths: tuple[Width, ...] = ()
    shape: tuple[Width, ...] = tuple(logistic_quantiles(LADDER).tolist())
    """The errors' quantiles at `LADDER`, on any scale."""
    recent_rows: Annotated[int, between(1, 100 * MAX_HORIZON)] = RECENT_ROWS
    """Volatility is mostly that of so many of the latest readings."""

    def __post_init__(self) -> None:
        if len(self.shape) != len(LADDER) or not (np.diff([0, *self.shape]) > 0).all():
            raise InputError(f"the shape of intervals must be {len(LADDER)} rising numbers")

    @np.errstate(over="ignore", invalid="ignore")
    def half_widths(self, volatility: Floats, horizon: int, level: float = LEVEL) -> Floats:
        """Return them by `[origin, step]`. Past the steps validated, they grow as a random walk's do."""
        if not self.widths:
            return np.full((len(volatility), horizon), np.nan)
        steps = np.arange(1, horizon + 1)
        known = np.minimum(steps, len(self.widths))
        widths = np.outer(volatility, np.array(self.widths)[known - 1] * np.sqrt(steps / known))
        return widths * (self._quantile(level) / self._quantile(LEVEL))

    def _quantile(self, level: float) -> float:
        (place,), rungs = logistic_quantiles([level]), logistic_quantiles(LADDER)
        return float(np.interp(place, [0, *rungs], [0, *self.shape]) * max(place / rungs[-1], 1))


@np.errstate(all="ignore")
def volatility(values: Floats, period: int, recent_rows: int) -> Floats:
    """Measure the usual surprise before each row, and after the last.

    It is the least of the usual change over a row, over a season, and over both. Needing no model, it
    means the same on every client, and in validation as in use.
    """
    present = ~np.isnan(values)
    changes = np.full(len(values), np.nan)
    changes[present] = np.diff(values[present], prepend=np.nan)
    usual = usual_size(changes, 1, recent_rows)
    if 1 < period < len(values):
        for series in (values, changes):
            seasonal = np.append(np.full(period, np.nan), series[period:] - series[:-period])
            usual = np.fmin(usual, usual_size(seasonal, _FEWEST_ERRORS, recent_rows))
    return usual


@np.errstate(all="ignore")
def residual_volatility(errors: Floats, settled_from: int) -> Floats:
    """Measure the usual one-step error before each row, and after the last, for models of version 1."""
    # Until its lags are filled, a model's errors are far too large. They count only while no others do.
    settled = usual_size(np.where(np.arange(len(errors)) < settled_from, np.nan, errors), _FEWEST_ERRORS)
    return np.where(np.isnan(settled), usual_size(errors, 1), settled)


def usual_size(errors: Floats, fewest: int, recent_rows: int = RECENT_ROWS) -> Floats:
    """Average the sizes of the errors before each row, and after the last. NaN until there are `fewest`."""
    # The windows count readings, not rows, so that an outage does not pass for a calm.
    known = ~np.isnan(errors)
    sizes = np.append(np.abs(errors[known]), np.nan)
    recent, lasting = (
        trailing_mean(sizes, count) for count in (recent_rows, max(recent_rows, _LASTING_ROWS))
    )
    seen = np.cumsum(np.append(0, known))
    return np.where(seen >= fewest, (_RECENT_SHARE * recent + (1 - _RECENT_SHARE) * lasting)[seen], np.nan)
