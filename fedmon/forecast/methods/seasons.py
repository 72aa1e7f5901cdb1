"""Which seasons a stream has, and their shapes."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.convert import between
from fedmon.core.kernels import kernel

MAX_PERIOD = 10_080
"""In rows: a week of minutes."""

_DISCOUNT = 0.9
"""Each season counts this much of the one after it, as shapes drift."""
_OUTLIER = 1.5
"""Huber's threshold, in mean absolute errors."""
_CLEAR_GAIN = 0.1
_FEWEST_MONTHS, _MONTHLY_WAVES = 6, 3
_NEIGHBOURS = np.array([-5, -4, -3, -2, 2, 3, 4, 5])
"""Bins of the spectrum, from a wave's own."""


class Periods(NamedTuple):
    """The lengths of a stream's seasons, in rows. 1 means none."""

    short: Annotated[int, between(1, MAX_PERIOD)] = 1
    long: Annotated[int, between(1, MAX_PERIOD)] = 1
    """A multiple of `short`, such as the week to its day; or `short` itself."""
    year: Annotated[int, between(1, MAX_PERIOD)] = 1
    """52 weeks, for daily readings."""


def choose_periods(values: Floats, calendar: Periods, found: Sequence[float]) -> Periods:
    """Take the calendar's periods, unless one of those `found`, strongest first, clearly explains more."""
    changes = np.diff(values[-4 * MAX_PERIOD :])
    changes = np.nan_to_num(changes / np.abs(np.nan_to_num(changes)).max(initial=1e-300))
    offered = [calendar.short, calendar.long, *(round(period) for period in found)]
    gains = {each: _gain(changes, each) for each in offered if 1 < each <= min(len(values) / 2, MAX_PERIOD)}
    if not gains:
        return calendar
    first, best = next(iter(gains)), max(gains, key=gains.__getitem__)
    if gains[best] < gains[first] + _CLEAR_GAIN:
        best = first
    if best in (calendar.short, calendar.long):
        return calendar
    for short, long in (sorted((best, other)) for other in gains if other != best):
        if long % short == 0 and gains[short] > gains[long] / 2:
            return Periods(short, long)
    return Periods(best, best)


def _gain(changes: Floats, period: int) -> float:
    """The share of the variance that a mean for each phase explains, less what chance could."""
    phases, centred = np.arange(len(changes)) % period, changes - changes.mean()
    explained = np.sum(np.bincount(phases, centred) ** 2 / np.bincount(phases))
    return float(explained / (centred @ centred + 1e-300) - (period + 2 * np.sqrt(period)) / len(changes))


def seasonal_shape(values: Floats, period: int) -> Floats:
    """Estimate each phase's distance from a centred moving average. It shrinks to 0 where it is noise."""
    if period < 2 or len(values) < 2 * period:
        return np.zeros(period)
    half, sums = period // 2, np.concatenate([[0.0], np.cumsum(values - values[0])])
    means = (sums[period:] - sums[:-period]) / period + values[0]
    distances = values[half : len(values) - half] - (means if period % 2 else (means[1:] + means[:-1]) / 2)
    phases = np.arange(half, half + len(distances)) % period
    recency: Floats = _DISCOUNT ** (np.arange(len(distances))[::-1] // period).astype(np.float64)

    def average(weights: Floats) -> Floats:
        return np.bincount(phases, weights * distances) / np.bincount(phases, weights)

    errors = np.abs(distances - average(recency)[phases]) + 1e-30
    shape = average(recency * np.minimum(1.0, _OUTLIER * errors.mean() / errors))
    errors = distances - shape[phases]
    seasons = np.mean(np.bincount(phases, recency) ** 2 / np.bincount(phases, recency**2))
    noise = errors @ errors / max(len(errors) - period, 1) / seasons
    return (shape - shape.mean()) * max(0.0, 1 - noise / (shape.var() + 1e-300))


def monthly_waves(values: Floats, month: float, horizon: int) -> Floats:
    """Estimate the pattern by day of the month, such as paydays make, for `values` and then the horizon.

    A month is no whole number of rows, so it is a sum of waves. Each counts only as far as it stands out
    from the spectrum around it.
    """
    rows, waves = np.arange(len(values) + horizon), np.zeros(len(values) + horizon)
    if len(values) < _FEWEST_MONTHS * month:
        return waves
    distances = values - moving_average(values, round(month) | 1)
    limit = _OUTLIER * np.abs(distances).mean()
    distances, inside = distances.clip(-limit, limit), np.mean(np.abs(distances) <= limit)
    power = np.abs(np.fft.rfft(distances)) ** 2
    for harmonic in range(1, _MONTHLY_WAVES + 1):
        wave, peak = np.exp(2j * np.pi * harmonic / month * rows), round(harmonic * len(values) / month)
        size = distances @ wave[: len(values)].conj()
        noise = power[(peak + _NEIGHBOURS).clip(1, len(power) - 1)].mean()
        trust = max(0.0, 1 - noise / (abs(size) ** 2 + 1e-300))
        waves += 2 * trust * (size * wave).real / (len(values) * inside)
    return waves


def moving_average(values: Floats, rows: int) -> Floats:
    """Average an odd number of rows around each."""
    return np.convolve(np.pad(values, rows // 2, "reflect"), np.ones(rows) / rows, "valid")


@kernel
def fill_gaps(values: Floats, period: int) -> None:
    """Give each gap, in place, the value of a season before. The first value must be no gap."""
    for row in range(1, len(values)):
        if np.isnan(values[row]):
            values[row] = values[row - period] if row >= period else values[row - 1]
