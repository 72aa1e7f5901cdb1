"""A stream compared with its own recent past, at every lag.

Averaged over many readings, the mismatch at each lag shows the stream's period. Averaged over a few,
its least value is the distance from the newest shape to the most similar earlier one.
"""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel
from fedmon.detect.anomaly.seasons import MOST_PHASES

LAGS = MOST_PHASES
SHAPE_READINGS = 16

REPEATS = np.dtype([("count", "i8"), ("past", "f8", LAGS), ("slow", "f8", LAGS), ("fast", "f8", LAGS)])
"""Entry i of each array is for the lag i + 1."""

_PERIOD_READINGS = 500
_CLEAR_PERIOD = 0.75
_NEAR_BEST = 0.15
_FLAT = 1.05
_STAY = 0.998


@kernel
def remember(repeats: Record, value: float) -> None:
    past, slow, fast, count = repeats.past, repeats.slow, repeats.fast, repeats.count
    if count < LAGS + _PERIOD_READINGS:
        for i in range(min(count, LAGS)):
            slow[i] += (abs(value - past[i]) - slow[i]) / min(count - i, _PERIOD_READINGS)
    else:
        for i in range(LAGS):
            slow[i] += (abs(value - past[i]) - slow[i]) * (1 / _PERIOD_READINGS)
    for i in range(LAGS):
        fast[i] += (abs(value - past[i]) - fast[i]) * (1 / SHAPE_READINGS)
    for i in range(LAGS - 1, 0, -1):
        past[i] = past[i - 1]
    if count == 0:
        for i in range(LAGS):
            past[i], fast[i] = value, 0.0
    past[0] = value
    repeats.count += 1


@kernel
def shape_distance(repeats: Record) -> float:
    """NaN until the memory is full. Shapes that overlap the newest are left out."""
    if repeats.count < LAGS:
        return math.nan
    fast, least = repeats.fast, math.inf
    for i in range(2 * SHAPE_READINGS, LAGS):
        least = min(least, fast[i])
    return least


@kernel
def find_period(repeats: Record, current: int) -> int:
    """The shortest lag at which the stream clearly repeats. `current` stays unless another is better."""
    slow, lags = repeats.slow, min(repeats.count * 2 // 3, LAGS)
    mean = 0.0
    for i in range(lags):
        mean += slow[i] / lags
    # Any smooth stream matches itself at short lags. A period is a dip after the mismatch has risen.
    risen = 0
    while risen < lags and slow[risen] < mean:
        risen += 1
    best = mean
    for i in range(risen, lags):
        best = min(best, slow[i])
    good = best + _NEAR_BEST * min(mean - best, best + _NEAR_BEST * mean)
    if best >= _CLEAR_PERIOD * mean:
        return current
    if current and slow[current - 1] <= 2 * good - best:
        return _centre(repeats, current - 1, lags) + 1
    found = risen
    while slow[found] > good:
        found += 1
    for i in range(found, min(found + found // 4 + 1, lags)):
        if slow[i] < slow[found]:
            found = i
    return _centre(repeats, found, lags) + 1 if found + 1 < lags else current


@kernel
def _centre(repeats: Record, start: int, lags: int) -> int:
    """The middle of the dip near `start`. Where its floor is flat and noisy, its flanks decide."""
    slow, reach = repeats.slow, min(start // 16, (lags - 1 - start) // 2)
    floor = slow[start]
    for i in range(start - reach, start + reach + 1):
        floor = min(floor, slow[i])
    centre, least = start, math.inf
    for i in range(start - reach, start + reach + 1):
        if slow[i] > _FLAT * floor:
            continue
        mismatch = 0.0
        for offset in range(-reach, reach + 1):
            mismatch += slow[i + offset] * (reach + 1 - abs(offset))
        if i == start:
            mismatch *= _STAY
        if mismatch < least:
            centre, least = i, mismatch
    return centre
