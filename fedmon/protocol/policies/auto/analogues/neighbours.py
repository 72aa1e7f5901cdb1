"""Finding the moments of a stream's past that are most like the present."""

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.protocol.policies.auto.analogues.settings import DISTANCE_BINS

SHORT_WINDOW, WINDOW, LONG_WINDOW = 4, 16, 64
"""In readings: the present is compared with the means of so many before it."""
_CALM_WINDOW = 8
_FARTHEST = 1e6
"""In steps. Readings further from the present count as this far, so that squares fit a float32."""
_NEAREST = 2.0**-12
_BIN_SHIFT = 19
"""Without these low bits, a float32 is its logarithm in sixteenths."""
_FIRST_BIN = int(np.float32(_NEAREST).view(np.int32)) >> _BIN_SHIFT
_AGE_READINGS = 1000.0
_LEVEL_BOUNDS = 4.0
"""An age or a difference of level of this size counts as 1, before its weight."""


@lean_kernel
def load_series(
    space: Record, ring: Floats, row: int, count: int, profile: Floats, phase: int, step: float, origin: float
) -> None:
    """Fill the series with the readings up to `row`, less any `profile`, in steps from `origin`.

    `count` readings are taken, after `LONG_WINDOW` copies of the first, so that every window is whole.
    """
    series, per_step, mask = space.series, 1.0 / step, len(ring) - 1
    for back in range(count):
        value = ring[(row - back) & mask]
        if len(profile):
            value -= profile[phase]
            phase = (phase or len(profile)) - 1
        series[LONG_WINDOW + count - 1 - back] = min(max(value * per_step - origin, -_FARTHEST), _FARTHEST)
    for at in range(LONG_WINDOW):
        series[at] = series[LONG_WINDOW]
    total, travel, before = 0.0, 0.0, series[0]
    for at in range(LONG_WINDOW + count):
        total, travel, before = total + series[at], travel + abs(series[at] - before), series[at]
        space.sums[at], space.travels[at] = total, travel


@step_kernel
def above_mean(space: Record, at: int, window: int) -> np.float32:
    """Tell how far the value at `at` is above the mean of the `window` values that end there."""
    total = space.sums[np.uint64(at)] - space.sums[np.uint64(at - window)]
    return space.series[np.uint64(at)] - np.float32(total * (1.0 / window))


@step_kernel
def change_at(space: Record, at: int) -> np.float32:
    """Give the change that led to the value at `at`."""
    return space.series[np.uint64(at)] - space.series[np.uint64(at - 1)]


@step_kernel
def _unrest(space: Record, at: int) -> np.float32:
    travel = space.travels[np.uint64(at)] - space.travels[np.uint64(at - _CALM_WINDOW)]
    return np.sqrt(np.float32(travel))


@step_kernel
def _term(then: np.float32, now: np.float32, reach: np.float32) -> np.float32:
    """A squared difference in bounds, which counts for less where the present is itself far out."""
    difference = (then - now) * (np.float32(1.0) / (reach + abs(now)))
    return difference * difference


@lean_kernel
def _measure_distances(space: Record, now: int, stop: int, reach: np.float32, period: float) -> None:
    """Fill in how unlike the present each moment before `stop` is. The loop is written to be vectorised."""
    settings, one, level = space.settings, np.float32(1.0), space.series[now]
    change, earlier, unrest = change_at(space, now), change_at(space, now - 1), _unrest(space, now)
    short, middle = above_mean(space, now, SHORT_WINDOW), above_mean(space, now, WINDOW)
    long = above_mean(space, now, LONG_WINDOW)
    per_unrest = np.float32(4.0 / (_CALM_WINDOW * reach))
    per_level = np.float32(settings.level_weight / (_LEVEL_BOUNDS * reach) ** 2)
    per_age = np.float32(settings.age_weight / _AGE_READINGS**2)
    per_phase = np.float32(64.0 * settings.phase_weight)
    frequency = np.float32(1.0 / period if period else 0.0)
    for place in range(stop - LONG_WINDOW):
        at = place + LONG_WINDOW
        age = np.float32(np.int32(now - at))
        turn = abs(age * frequency - np.rint(age * frequency))
        chord = turn * (one - turn)  # Nearly an eighth of the distance between two points of a circle.
        rise, calm = space.series[np.uint64(at)] - level, _unrest(space, at) - unrest
        space.distances[np.uint64(at)] = (
            np.float32(_NEAREST)
            + _term(change_at(space, at), change, reach)
            + _term(change_at(space, at - 1), earlier, reach) * np.float32(0.3)
            + _term(above_mean(space, at, SHORT_WINDOW), short, reach)
            + _term(above_mean(space, at, WINDOW), middle, reach) * np.float32(0.8)
            + _term(above_mean(space, at, LONG_WINDOW), long, reach) * np.float32(0.3)
            + (per_unrest * calm * calm + per_level * rise * rise)
            + (per_age * age * age + per_phase * chord * chord)
        )


@step_kernel
def _bin(distance: np.float32) -> int:
    return min(int(np.float32(distance).view(np.int32) >> _BIN_SHIFT) - _FIRST_BIN, DISTANCE_BINS - 1)


@lean_kernel
def _take_nearest(space: Record, stop: int, wanted: int) -> None:
    """Fill in the `wanted` nearest moments, by counting, not sorting. Of near equals, the later are taken."""
    counts, distances = space.counts, space.distances
    for place in range(DISTANCE_BINS):
        counts[place] = 0
    for at in range(LONG_WINDOW, stop):
        counts[np.uint64(_bin(distances[np.uint64(at)]))] += 1
    last_bin, spare = 0, wanted
    while counts[last_bin] < spare:
        spare -= counts[last_bin]
        last_bin += 1
    taken, at = 0, stop
    while taken < wanted:
        at -= 1
        own_bin = _bin(distances[np.uint64(at)])
        if own_bin <= last_bin and (own_bin < last_bin or spare > 0):
            space.moments[taken] = at
            spare -= own_bin == last_bin
            taken += 1


@lean_kernel
def find_neighbours(space: Record, count: int, reach: float, period: float) -> int:
    """Fill in the nearest moments and their weights, and count them. `reach` is ε in steps."""
    now = LONG_WINDOW + count - 1
    stop, wanted = now - 2, min(int(space.settings.neighbours), count // 3)
    _measure_distances(space, now, stop, np.float32(reach), period)
    _take_nearest(space, stop, wanted)
    farthest = np.float32(0.0)
    for neighbour in range(wanted):
        farthest = max(farthest, space.distances[space.moments[neighbour]])
    for neighbour in range(wanted):
        space.weights[neighbour] = 1.1 - space.distances[space.moments[neighbour]] / farthest
    return wanted
