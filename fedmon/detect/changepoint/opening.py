"""A break among a stream's first readings, which come before the CUSUM has a baseline.

Two lines are fitted on either side of each possible break. It is one if they leave little of what a
single line leaves unexplained, and also of what a parabola does, so that a smooth bend is none.
"""

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.kernels import Record, kernel

READINGS = 48

OPENING = np.dtype([("count", "i8"), ("values", "f8", READINGS), ("times", "i8", READINGS), ("noise", "f8")])
"""`noise` is σ around the two lines."""

_LEAST_READINGS = 16
_LEAST_ON_A_SIDE = 4
_LEFT_OF_LINE = 0.1
_LEFT_OF_PARABOLA = 0.3
_ROUNDING = 1e-9
"""What a line leaves of readings that are scaled to 1 is rounding, if it is less than this."""


@kernel
def update_opening(opening: Record, value: float, time: int) -> int:
    """Take in a reading. Returns the number of the first one after a break, or 0. Only one is found."""
    if opening.count >= READINGS:
        return 0
    opening.values[opening.count], opening.times[opening.count] = value, time
    opening.count += 1
    values, count, scale = opening.values[: opening.count], opening.count, 0.0
    for earlier in values:
        scale = max(scale, abs(earlier - values[0]))
    if count < _LEAST_READINGS or not scale:
        return 0
    least, best = np.inf, 0
    for cut in range(_LEAST_ON_A_SIDE, count - _LEAST_ON_A_SIDE + 1):
        left = _unexplained(values[:cut], scale)[0] + _unexplained(values[cut:], scale)[0]
        if left < least:
            least, best = left, cut
    by_line, by_parabola = _unexplained(values, scale)
    # At the last place that is tried, the true break may be later still.
    if best == count - _LEAST_ON_A_SIDE or by_line < _ROUNDING:
        return 0
    if least >= min(_LEFT_OF_LINE * by_line, _LEFT_OF_PARABOLA * by_parabola):
        return 0
    opening.count, opening.noise = READINGS, scale * np.sqrt(max(least, _ROUNDING) / count)
    return best


@kernel
def _unexplained(values: Floats, scale: float) -> tuple[float, float]:
    """Sum the squares that a fitted line leaves, and a fitted parabola, by orthogonal polynomials."""
    count = len(values)
    total = squares = on_slope = slope_norm = on_bend = bend_norm = 0.0
    for row in range(count):
        value, slope = (values[row] - values[0]) / scale, row - (count - 1) / 2
        bend = slope * slope - (count * count - 1) / 12
        total, squares = total + value, squares + value * value
        on_slope, slope_norm = on_slope + slope * value, slope_norm + slope * slope
        on_bend, bend_norm = on_bend + bend * value, bend_norm + bend * bend
    by_line = squares - total * total / count - on_slope * on_slope / slope_norm
    return by_line, by_line - on_bend * on_bend / bend_norm
