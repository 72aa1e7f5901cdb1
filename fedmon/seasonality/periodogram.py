"""Seasonal periods: the peaks of one client's periodogram, and their merger across a fleet."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.convert import between, rounded

MAX_SEASONS = 5
_MIN_ROWS = 16
_MIN_CYCLES = 1.8
_PADDING = 8
"""Points of the spectrum for each Fourier bin, so that a peak is placed finer than a bin."""
_BACKGROUND_BINS = 41
_FALSE_ALARM = 0.002
_MIN_STRENGTH = 0.005
_HOUR, _DAY = 3600.0, 86400.0
_CALENDAR_SECONDS = (_DAY, 7 * _DAY, 365.25 * _DAY, _HOUR)
_SAME_PERIOD = 0.03
_MIN_FLEET_SHARE = 0.02
_LEAST_DOUBT_BINS, _MOST_DOUBT_BINS = 0.02, 0.25
_DOUBT_BINS = 2.5
"""About three standard errors of a peak's place, times the root of its height above the noise."""


class Season(NamedTuple):
    """A peak of the periodogram."""

    period: Annotated[float, between(2)]
    """In rows."""
    strength: Annotated[float, between(0, 1)]
    """Its share of the variance: of the readings or of their changes, whichever is larger."""


class _Peak(NamedTuple):
    period: float
    strength: float
    doubt: float
    """How far from its true place noise may have moved it, in Fourier bins."""


def find_seasons(values: Floats, row_seconds: float) -> tuple[Season, ...]:
    """The significant peaks, strongest first. `values` vary, and have no gaps."""
    rows = len(values)
    if rows < _MIN_ROWS:
        return ()
    steps = np.linspace(-1.0, 1.0, rows)
    level = values - values.mean() - steps * (steps @ values) / (steps @ steps)
    if level.std() < 1e-9 * values.std():
        return ()
    calendar = [seconds / row_seconds for seconds in _CALENDAR_SECONDS] if row_seconds else []
    calendar = [period for period in calendar if 2 <= period <= rows / _MIN_CYCLES]
    found: dict[float, float] = {}
    for peak in _peaks(level, calendar):
        found.setdefault(_snap(peak, rows, calendar), peak.strength)
    if found and (cycle := _whole_cycle(level, next(iter(found)))):
        found = {cycle: max(found.values())} | found
    seasons = [Season(rounded(period, 7), rounded(strength, 2)) for period, strength in found.items()]
    return tuple(seasons[:MAX_SEASONS])


def merge_seasons(clients: Sequence[Sequence[Season]], weights: Sequence[float]) -> tuple[float, ...]:
    """The periods of the clients' weighted periodogram, strongest first."""
    power: dict[float, float] = {}
    for seasons, weight in zip(clients, weights, strict=True):
        for period, strength in seasons:
            power[period] = power.get(period, 0.0) + weight * strength
    # Clients place one peak slightly apart. The placing with most power behind it takes the others in.
    merged: dict[float, float] = {}
    for period in sorted(power, key=lambda period: (-power[period], -period)):
        home = next((kept for kept in merged if abs(period / kept - 1) < _SAME_PERIOD), period)
        merged[home] = merged.get(home, 0.0) + power[period]
    least = max(_MIN_FLEET_SHARE * max(merged.values(), default=0.0), _MIN_STRENGTH / 5 * sum(weights))
    strong = [period for period in merged if merged[period] >= least]
    strongest = sorted(strong, key=lambda period: -merged[period])[:MAX_SEASONS]
    return tuple(_unrounded(period, power) for period in strongest)


def _unrounded(period: float, power: Mapping[float, float]) -> float:
    """Give a whole period its fraction back, if the clients that could tell the two apart agree on one."""
    fractions = [each for each in power if each != period and round(each) == period]
    if len(fractions) < 2 or sum(power[each] for each in fractions) <= power[period] / 2:
        return period
    is_one_sided = min(fractions) > period or max(fractions) < period
    return rounded(float(np.median(fractions)), 5) if is_one_sided else period


def _peaks(level: Floats, calendar: Sequence[float]) -> list[_Peak]:
    """Peaks that stand out of the noise around them, strongest first."""
    from scipy.ndimage import maximum_filter1d, median_filter

    # A wandering level has most of its power at long periods, where it would pass for a season.
    # Taking out the lag-1 dependence flattens that background.
    carry = max(0.0, float(level[1:] @ level[:-1] / (level @ level)))
    changes = np.append(0.0, level[1:] - carry * level[:-1])
    power, level_power = _periodogram(changes), _periodogram(level)
    size = _PADDING * len(level)
    medians = median_filter(power[::_PADDING], _BACKGROUND_BINS, mode="mirror")
    noise = np.repeat(medians, _PADDING)[: len(power)] / math.log(2)

    # Noise power is exponential. A calendar period is one test; any other is one of many.
    # The factor allows for the error in the estimate of the noise.
    threshold = np.full(len(power), 1.4 * math.log(len(level) / 2 / _FALSE_ALARM))
    for period in calendar:
        centre = round(size / period)
        threshold[centre - _PADDING // 2 : centre + _PADDING // 2 + 1] = math.log(1 / _FALSE_ALARM)
    strength = np.minimum(np.maximum(power, level_power), 1.0)
    is_peak = power == maximum_filter1d(power, 2 * _PADDING + 1, mode="mirror")
    is_peak &= (power > threshold * noise) & (strength >= _MIN_STRENGTH)
    is_peak[: math.ceil(_MIN_CYCLES * _PADDING)] = False
    places = sorted(np.flatnonzero(is_peak), key=lambda place: -level_power[place])
    doubt = np.clip(_DOUBT_BINS * np.sqrt(noise / (power + 1e-300)), _LEAST_DOUBT_BINS, _MOST_DOUBT_BINS)
    return [
        _Peak(size / _summit(power, int(place)), float(strength[place]), float(doubt[place]))
        for place in places[: 2 * MAX_SEASONS]
    ]


def _summit(power: Floats, place: int) -> float:
    """Place a peak between the spectrum's points, by the parabola through the three highest."""
    if place + 1 == len(power):
        return place
    before, here, after = power[place - 1 : place + 2].tolist()
    bend = 2 * here - before - after
    return place + (after - before) / (2 * bend) if bend > 0 else place


def _periodogram(values: Floats) -> Floats:
    """Tapered and padded, and scaled so that a sine's peak is its share of the variance."""
    taper = np.hanning(len(values) + 2)[1:-1]
    amplitudes = np.abs(np.fft.rfft((values - values.mean()) * taper, _PADDING * len(values)))
    return 2 * (amplitudes / taper.sum()) ** 2 / values.var()


def _snap(peak: _Peak, rows: int, calendar: Sequence[float]) -> float:
    """Find the roundest period that `rows` readings cannot tell from the peak's.

    A wave of 45 readings is opposite to one of 44.7 after 3,400. So where no calendar speaks for a whole
    number, a clear peak keeps its fraction.
    """
    period = peak.period

    def bins_from(other: float) -> float:
        return abs(rows / period - rows / other)

    harmonics = [whole / part for part in range(2, 9) for whole in calendar]
    for choices, tolerance in ((calendar, 0.6), (harmonics, 0.4), ([float(round(period))], peak.doubt)):
        nearest = min(choices, key=bins_from, default=0.0)
        if nearest >= 2 and bins_from(nearest) <= tolerance:
            return nearest
    return rounded(period, 5)


def _whole_cycle(level: Floats, period: float) -> float | None:
    """A multiple of `period` at which the stream repeats far better, if there is one.

    A sharp pattern spreads its power over many harmonics, so its strongest peak may be any of them.
    """
    rows = len(level)
    covariance = np.fft.irfft(np.abs(np.fft.rfft(level, 2 * rows)) ** 2)[:rows]
    correlation = covariance / covariance[0]
    lags = np.rint(period * np.arange(1, 33)).astype(np.int64)
    lags = lags[lags <= rows // 3]
    if len(lags) < 2:
        return None
    nearby = lags[:, None] + np.array([0, -1, 1])
    lags = nearby[np.arange(len(lags)), correlation[nearby].argmax(axis=1)]
    best = int(lags[correlation[lags].argmax()])
    return float(best) if correlation[best] > max(0.5, correlation[lags[0]] + 0.3) else None
