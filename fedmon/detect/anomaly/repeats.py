"""A stream compared with its own recent past, at every lag.

Averaged over many readings, the mismatch at each lag shows the stream's period. Averaged over a few,
its least value is the distance from the newest shape to the most similar earlier one: a left matrix
profile. The same distance between steps shows a jolt at whatever level.
"""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel
from fedmon.detect.anomaly.seasons import CYCLE, LENGTHS

LAGS = 1536
"""Enough for a day of minutes."""
LONGEST_PERIOD = LENGTHS[CYCLE]
SHAPE_READINGS = 16

REPEATS = np.dtype(
    [
        ("count", "i8"),
        *[(name, "f8") for name in ("last", "unit", "shape_distance", "step_distance")],
        *[(name, "f4", LAGS) for name in ("change", "shapes", "steps")],
        ("slow", "f4", LONGEST_PERIOD),
    ]
)
"""Entry i of each array is for the lag i + 1, and counts in `unit`s, so that single precision will do at any
scale. `change` is the last reading less an earlier one. The other three are running means of mismatches."""

_STEP_READINGS = 4
_PERIOD_READINGS = 500
_OVERLAP = 2 * SHAPE_READINGS
"""Shapes at shorter lags overlap the newest, and would always resemble it."""
_MOST_UNITS = 1e30
_UNIT_DRIFT = 1e6
_TINY = np.float32(1e-20)
"""Keeps a fading mean out of the subnormal numbers, which processors are slow at."""
_CLEAR_PERIOD = 0.75
_NEAR_BEST = 0.15
_FLAT = 1.05
_STAY = 0.998


@kernel
def remember(repeats: Record, value: float) -> None:
    """Take in a reading. The distances are NaN until there are earlier shapes to compare with."""
    step = value - repeats.last if repeats.count else 0.0
    repeats.last, repeats.unit = value, repeats.unit or abs(step)
    # A stream that has never changed costs no time, and its arrays' memory is never touched.
    if repeats.unit:
        _compare(repeats, np.float32(min(max(step / repeats.unit, -_MOST_UNITS), _MOST_UNITS)))
    lags = min(repeats.count - SHAPE_READINGS, LAGS)
    repeats.shape_distance = repeats.step_distance = 0.0 if lags > _OVERLAP else math.nan
    if repeats.unit and lags > _OVERLAP:
        repeats.shape_distance = _least(repeats.shapes[_OVERLAP:lags]) * repeats.unit
        repeats.step_distance = _least(repeats.steps[_OVERLAP:lags]) * repeats.unit
    repeats.count += 1


@kernel
def _compare(repeats: Record, step: np.float32) -> None:
    change, shapes, steps, slow = repeats.change, repeats.shapes, repeats.steps, repeats.slow
    nearer = np.float32(0)
    for i in range(LAGS):
        earlier, now = change[i], nearer + step
        change[i], nearer = now, earlier
        shapes[i] += (abs(now) - shapes[i]) * np.float32(1 / SHAPE_READINGS) + _TINY
        steps[i] += (abs(now - earlier) - steps[i]) * np.float32(1 / _STEP_READINGS) + _TINY
    for i in range(min(repeats.count, LONGEST_PERIOD)):
        slow[i] += (abs(change[i]) - slow[i]) / np.float32(min(repeats.count - i, _PERIOD_READINGS)) + _TINY


@kernel
def _least(distances: np.ndarray) -> float:
    """Find the least by its bits: positive floats sort as integers do, and only those are vectorised."""
    least = np.int32(2**31 - 1)
    for i in range(len(distances)):
        least = min(least, np.float32(distances[i]).view(np.int32))
    return float(np.int32(least).view(np.float32))


@kernel
def recall(repeats: Record, lag: int) -> float:
    """Give the reading that lies `lag` before the next one."""
    return repeats.last - (repeats.change[lag - 2] * repeats.unit if lag > 1 else 0.0)


@kernel
def fit_unit(repeats: Record, noise: float) -> None:
    """Count in units of `noise` from here on, if the present unit is far from it."""
    if not (repeats.unit and noise) or 1 / _UNIT_DRIFT < repeats.unit / noise < _UNIT_DRIFT:
        return
    factor = min(repeats.unit / noise, _MOST_UNITS)
    for values in (repeats.change[:], repeats.shapes[:], repeats.steps[:], repeats.slow[:]):
        for i in range(len(values)):
            values[i] = min(max(values[i] * factor, -_MOST_UNITS), _MOST_UNITS)
    repeats.unit = noise


@kernel
def find_period(repeats: Record, current: int) -> int:
    """Find the shortest lag at which the stream clearly repeats. `current` stays unless another is better."""
    slow, lags = repeats.slow, min(repeats.count * 2 // 3, LONGEST_PERIOD)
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
    """Find the middle of the dip near `start`. Where its floor is flat and noisy, its flanks decide."""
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
