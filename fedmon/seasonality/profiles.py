"""A stream's seasonal profile: finding its period, estimating it, and keeping it fresh. Node only."""

import math
from collections.abc import Iterable

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import Record, kernel, step_kernel
from fedmon.core.stream import TICKS_PER_SECOND, Clock

MAX_PERIOD = 16384
MIN_READINGS = 20
"""With fewer, no period is looked for."""

_SLOWEST_GAIN = 0.1
_BURST_READINGS = 400
_PROFILE_CYCLES = 15
_PROFILE_READINGS = 512
_SMOOTHED_FROM = 48
_WORTH_A_PROFILE = 0.97
_CALENDAR_SECONDS = (3600, 86_400, 7 * 86_400)

SEASON = np.dtype(
    [
        ("period", "<i8"),  # 0 for none
        ("phase", "<i8"),
        ("cycles", "<f8"),  # that the profile has learned from
        ("level", "<f8"),  # of the readings less the profile
        ("spread", "<f8"),  # their mean distance from that level
    ]
)


@step_kernel
def learn_season(season: Record, expected: float, value: float, before: float, bound: float) -> float:
    """The profile's new entry for this phase, which was `expected`. `before` is the reading a period ago.

    A spike moves the entry only so far, unless it was there a period ago too.
    """
    surprise, earlier = value - expected - season.level, before - expected - season.level
    limit = max(bound, 3.0 * season.spread)
    repeated = max(min(surprise, earlier) - limit, 0.0) + min(max(surprise, earlier) + limit, 0.0)
    surprise = min(max(surprise, -limit), limit)
    season.spread += 0.03 * (abs(surprise) - season.spread)
    season.level += surprise / max(season.period, 16)
    young = 1.0 / (season.cycles + 1.0)
    # With a short period, a mere burst repeats for many cycles.
    trust = max(young, min(season.period / _BURST_READINGS, 0.3))
    return expected + surprise * max(young, _SLOWEST_GAIN) + repeated * trust


@step_kernel
def next_phase(season: Record) -> None:
    season.phase += 1
    if season.phase >= season.period:
        season.phase = 0
        season.cycles += 1.0


def calendar_periods(clock: Clock) -> list[int]:
    """The hour, the day and the week, where they are whole numbers of readings."""
    ticks = [seconds * TICKS_PER_SECOND.get(clock.unit, 0) for seconds in _CALENDAR_SECONDS]
    return [span // clock.spacing for span in ticks if span and clock.spacing and span % clock.spacing == 0]


def find_period(values: Floats, bound: float, likely: Iterable[int], current: int = 0) -> int:
    """The period whose profile would have saved the most messages on the later half of `values`, or 0.

    `values` have no gaps. It tries the `likely` periods, the `current` one and those the values suggest.
    """
    centred = _centred(values)
    spectrum = np.fft.rfft(centred, 1 << (len(values) * 3 // 2).bit_length())
    products = np.fft.irfft(spectrum * spectrum.conj())
    periods = {*likely, current, *_suggest_periods(centred, products)}
    tried = sorted(period for period in periods if 2 <= period <= min(len(values) // 2, MAX_PERIOD))
    if not tried or current > len(values) // 2:
        return current
    # A tighter bound gives more messages, and so a surer comparison.
    usual_change = float(np.abs(values[1:] - values[:-1]).sum()) / (len(values) - 1)
    bound = min(max(usual_change, bound / 4), bound)
    without, *counts = _try_periods(np.zeros(1, SEASON), values, bound, np.array([0, *tried])).tolist()
    if min(counts) >= _WORTH_A_PROFILE * without:
        return 0
    # Among those within chance of the best, the shortest costs the fewest bytes and learns soonest.
    enough = min(counts) + min(2 * math.sqrt(min(counts) + 1), (without - min(counts)) / 4)
    good = [period for period, count in zip(tried, counts, strict=True) if count <= enough]
    return current if current in good and current % good[0] else good[0]


def estimate_profile(values: Floats, period: int) -> tuple[Floats, int]:
    """The profile that starts at the reading after `values`, and the number of cycles that it comes from."""
    count = min(len(values) // period, max(_PROFILE_CYCLES, _PROFILE_READINGS // period))
    cycles = values[len(values) - count * period :].reshape(count, period)
    levels = median((cycles - median(cycles)).T)
    cycles = cycles - levels[:, np.newaxis]
    profile = median(cycles)
    if period >= _SMOOTHED_FROM and count > 1:
        # A Wiener filter: harmonics no stronger than the differences between cycles are noise.
        noise = np.square(np.abs(np.fft.rfft(cycles - profile))).mean(axis=0) * 1.5 / (count - 1)
        spectrum = np.fft.rfft(profile)
        window = np.ones(5)
        noise, power = (np.convolve(each, window, "same") for each in (noise, np.square(np.abs(spectrum))))
        profile = np.fft.irfft(spectrum * np.clip(1 - noise / np.maximum(power, 1e-300), 0, 1), period)
    return profile - profile.sum() / period, count


def median(values: Floats) -> Floats:
    """Along the first axis. On small arrays with no gaps, `np.median` takes several times as long."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


@kernel
def _centred(values: Floats) -> Floats:
    """With a mean near 0, and spikes cut down."""
    mean = spread = 0.0
    for value in values:
        mean += value / len(values)
    for value in values:
        spread += abs(value - mean) / len(values)
    centred = np.empty(len(values))
    for row in range(len(values)):
        centred[row] = min(max(values[row] - mean, -4.0 * spread), 4.0 * spread)
    return centred


@kernel
def _suggest_periods(values: Floats, products: Floats) -> tuple[int, int, int]:
    """Lags at which the values differ least from themselves, as in the YIN pitch estimator.

    They are the first deep dip, the deepest, and the sharpest; 0 where there is none.
    """
    last = len(values) // 2
    distances = np.empty(last + 2)
    energy = 2.0 * products[0]
    for lag in range(last + 2):
        distances[lag] = max(energy - 2.0 * products[lag], 0.0) / (len(values) - lag)
        energy -= values[lag] * values[lag] + values[-1 - lag] * values[-1 - lag]
    first = deepest = sharpest = 0
    first_depth = least_depth = 1.0 - 2.0 / np.sqrt(len(values))
    most_bend, total = 6.0 / np.sqrt(len(values)) * distances[1], distances[1]
    for lag in range(2, last + 1):
        total += distances[lag]
        before, here, after = distances[lag - 1], distances[lag], distances[lag + 1]
        if here <= before and here <= after:
            depth = here * lag / total
            if depth < least_depth:
                deepest, least_depth = lag, depth
            if depth < 0.8 * first_depth - 0.01:
                first, first_depth = lag, depth
        if before + after - 2.0 * here > 1.2 * most_bend:
            sharpest, most_bend = lag, before + after - 2.0 * here
    return first, deepest, sharpest


@kernel
def _try_periods(scratch: np.ndarray, values: Floats, bound: float, periods: Ints) -> Ints:
    """For each period, the messages on the later half with a profile learned on the way; 0 is no profile."""
    season = scratch[0]
    messages = np.empty(len(periods), np.int64)
    profile = np.empty(len(values))
    for trial, period in enumerate(periods):
        season.period, season.phase, season.cycles, season.level, season.spread = period, 0, 1.0, 0.0, 0.0
        profile[0] = 0.0
        for phase in range(period):
            profile[phase] = values[phase]
        held = settled = mean = values[0] if period == 0 else 0.0
        holding = settling = 0
        for row in range(period, len(values)):
            rest = values[row] - profile[season.phase]
            mean += 0.1 * (rest - mean)
            counted = 2 * row >= len(values)
            missed = abs(rest - held) > bound
            held, holding = rest if missed else held, holding + (missed & counted)
            missed = abs(rest - settled) > bound
            settled, settling = mean if missed else settled, settling + (missed & counted)
            if period:
                expected, before = profile[season.phase], values[row - period]
                profile[season.phase] = learn_season(season, expected, values[row], before, bound)
                next_phase(season)
        messages[trial] = min(holding, settling)
    return messages
