"""Limits on a view beside its bound: a counter's, and those of thresholds.

A view stays on its reading's side of each threshold: above it, on it, or below it.

A counter's view is never above its reading. So the next reading is always a value to which the view can
rise, whatever the bound or the encoder becomes, and all that a sender must add is to start no path that
falls. At a reset, the view is pinned to a value below the lowest that it can have had before.

Only senders know of limits. To a decoder they look like any other reason to send an update.
"""

import math
from collections.abc import Iterable

import numpy as np

from fedmon.core.arrays import Bools, Floats
from fedmon.core.errors import InputError
from fedmon.core.kernels import kernel, step_kernel
from fedmon.core.snapshot import Stateful

NO_LIMITS = np.empty((0, 2))
"""Stands for the limits of any number of readings that have none."""

_COUNTER = np.dtype([("reading", "<f8"), ("lowest_view", "<f8"), ("shown", "<i8")])
"""Of a counter's last reading. `shown` is whether this wire has carried one."""


class Limiter(Stateful):
    """Works out the lowest and the highest view that each reading of one stream may have."""

    saved = ("_thresholds", "_last")

    def __init__(self, is_counter: bool) -> None:
        self._is_counter = is_counter
        self._thresholds: Floats = np.empty(0)
        self._last = np.array([(math.nan, math.nan, False)], _COUNTER)

    def set_thresholds(self, thresholds: Iterable[float]) -> None:
        """Replace the thresholds, from the next reading on."""
        try:
            ordered = np.unique(np.array(list(thresholds), np.float64))
        except (TypeError, ValueError, OverflowError):
            ordered = np.full(1, math.nan)
        if not np.isfinite(ordered).all():
            raise InputError(f"thresholds must be a list of finite numbers, not {thresholds!r:.60}")
        self._thresholds = ordered

    def start_over(self) -> None:
        """Make a counter's next view exact, so that it cannot lie below the last view of an earlier wire."""
        self._last["shown"] = False

    def limit(self, values: Floats, bounds: Floats, forced: Bools) -> tuple[Floats, Floats]:
        """Take in the next readings, and mark a counter's resets in `forced`.

        Returns:
            For each reading, a view that is always allowed, which is the reading itself but at some resets;
            and its lowest and highest view, as two columns, or `NO_LIMITS`.
        """
        if not (self._is_counter or len(self._thresholds)):
            return values, NO_LIMITS
        limits = _between_thresholds(self._thresholds, values)
        if self._is_counter:
            values = values.copy()
            _limit_counter(self._last, values, bounds, forced, limits)
        return values, limits


@step_kernel
def limits_at(limits: Floats, row: int) -> tuple[float, float]:
    """Look up the lowest and the highest view of a reading."""
    return (limits[row, 0], limits[row, 1]) if len(limits) else (-math.inf, math.inf)


@step_kernel
def is_off(view: float, value: float, bound: float, limits: tuple[float, float]) -> bool:
    """Say whether `view` will not do for the reading `value`. Any view does for a gap."""
    return not ((abs(view - value) <= bound and limits[0] <= view <= limits[1]) or math.isnan(value))


@step_kernel
def leeway(value: float, most: float, limits: tuple[float, float]) -> float:
    """Give how far `value` may be rounded, up to `most`, and stay well within its limits."""
    return max(min(most, (value - limits[0]) / 2, (limits[1] - value) / 2), 0.0)


@kernel
def _between_thresholds(thresholds: Floats, values: Floats) -> Floats:
    limits = np.empty((len(values), 2))
    for row, value in enumerate(values):
        above = np.searchsorted(thresholds, value)
        low = np.nextafter(thresholds[above - 1], math.inf) if above else -math.inf
        high = np.nextafter(thresholds[above], -math.inf) if above < len(thresholds) else math.inf
        limits[row, 0], limits[row, 1] = (value, value) if value > high else (low, high)
    return limits


@kernel
def _limit_counter(state: np.ndarray, values: Floats, bounds: Floats, forced: Bools, limits: Floats) -> None:
    last = state[0]
    for row, value in enumerate(values):
        if math.isnan(value):
            continue
        # The view keeps clear of 0 and of the threshold below, so that it has room to fall on the same side.
        floor = max(limits[row, 0], 0.0) if value >= 0 else limits[row, 0]
        low = min(max(value - bounds[row], floor / 2 + value / 2, limits[row, 0]), value)
        if value < last.reading:
            lower = low / 2 + last.lowest_view / 2
            if low <= lower < last.lowest_view <= value and abs(lower - value) <= bounds[row]:
                values[row] = lower
            forced[row], low = True, values[row]
        elif not last.shown:
            low = value
        else:
            low = max(low, last.lowest_view)
        limits[row, 0], limits[row, 1] = low, values[row]
        last.reading, last.lowest_view, last.shown = value, low, True
