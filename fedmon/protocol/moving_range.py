"""Dynamic ε: a bound that follows the range of recent readings.

The bound in force is never above its share of that range, nor below `SLACK` of it. It depends on
the readings alone, so every policy works to the same bounds. Each change costs a message.
"""

import math
import sys

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.kernels import kernel
from fedmon.core.snapshot import Stateful
from fedmon.protocol.wire.numbers import MAX_PLACES, from_decimal, shift_point

SLACK = 0.8
_ROOM_TO_SHRINK = 0.9
_LARGEST = sys.float_info.max

_WINDOW = np.dtype([("at", "<i8"), ("low", "<f8"), ("high", "<f8"), ("bound", "<f8")])


class RecentRange(Stateful):
    """A sliding minimum and maximum in constant time a reading, by van Herk's two-block method."""

    saved = ("state", "lows", "highs")

    def __init__(self, share: float, window: int) -> None:
        self.share = share
        self.state = np.array([(0, math.inf, -math.inf, 0.0)], _WINDOW)
        # Before `at`: this block's readings. From `at` on: the last block's extremes from there to its end.
        self.lows = np.full(window + 1, math.inf)
        self.highs = np.full(window + 1, -math.inf)

    def bounds(self, values: Floats) -> Floats:
        """The bound in force at each of the next readings."""
        bounds = np.empty(len(values))
        _follow_range(self.state, self.lows, self.highs, self.share, values, bounds)
        return bounds


@kernel
def _round_down(bound: float) -> float:
    """Three significant digits, which are short on the wire."""
    if bound <= 0.0:
        return 0.0
    places = 2 - math.floor(math.log10(bound))
    if abs(places) > MAX_PLACES:
        return bound
    return min(bound, from_decimal(places, math.floor(shift_point(bound, places))))


@kernel
def _follow_range(
    state: np.ndarray, lows: Floats, highs: Floats, share: float, values: Floats, bounds: Floats
) -> None:
    now = state[0]
    window = len(lows) - 1
    for row in range(len(values)):
        value = values[row]
        if not math.isnan(value):
            lows[now.at] = highs[now.at] = value
            now.low, now.high = min(now.low, value), max(now.high, value)
            now.at += 1
            span = max(now.high, highs[now.at]) - min(now.low, lows[now.at])
            allowed = min(share * min(span, _LARGEST), _LARGEST)
            if now.bound > allowed:
                now.bound = _round_down(_ROOM_TO_SHRINK * allowed)
            elif now.bound < SLACK * allowed:
                now.bound = _round_down(allowed)
            if now.at == window:
                for back in range(window - 2, -1, -1):
                    lows[back] = min(lows[back], lows[back + 1])
                    highs[back] = max(highs[back], highs[back + 1])
                now.at, now.low, now.high = 0, math.inf, -math.inf
        bounds[row] = now.bound
