"""Finding the ticks that need no frame yet: those at which every member's last view still holds."""

from collections.abc import Sequence

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import Record, kernel
from fedmon.core.markers import ABSENT_BITS

_SLOT = np.dtype(
    [
        ("shown", "<f8"),
        ("bound", "<f8"),
        ("reading", "<f8"),
        ("deadband", "<f8"),
        ("of_reading", "<f8"),
        ("is_counter", "?"),
    ],
    align=True,
)


class SilenceTest:
    """Knows the latest tick that the coordinator has, by slot. It also counts what a deadband would send."""

    def __init__(self) -> None:
        self._slots = np.zeros(0, _SLOT)
        self._thresholds = np.zeros((0, 0))

    def join(self, slot: int, of_reading: float, is_counter: bool) -> None:
        if slot >= len(self._slots):
            more = max(slot + 1, len(self._slots) // 4)
            self._slots = np.concatenate([self._slots, np.zeros(more, _SLOT)])
            self._thresholds = np.pad(self._thresholds, ((0, more), (0, 0)), constant_values=np.nan)
        self._slots[slot] = (np.nan, 0.0, np.nan, np.nan, of_reading, is_counter)

    def set_thresholds(self, slot: int, thresholds: Sequence[float]) -> None:
        if (more := len(thresholds) - self._thresholds.shape[1]) > 0:
            self._thresholds = np.pad(self._thresholds, ((0, 0), (0, more)), constant_values=np.nan)
        self._thresholds[slot] = np.nan
        self._thresholds[slot, : len(thresholds)] = thresholds

    def sent(self, views: Floats, bounds: Floats) -> None:
        """Note the last tick of a frame."""
        self._slots["shown"][: len(views)], self._slots["bound"][: len(views)] = views, bounds

    def scan(self, values: Floats, bounds: Floats) -> tuple[bool, int]:
        """Look at further ticks. Returns whether the view holds, and a deadband's messages."""
        view_bits = self._slots["shown"].copy().view(np.int64)
        return _scan(self._slots, view_bits, self._thresholds, values, values.view(np.int64), bounds)


@kernel
def _scan(
    slots: np.ndarray, view_bits: Ints, thresholds: Floats, values: Floats, bits: Ints, bounds: Floats
) -> tuple[bool, int]:
    holds, messages = True, 0
    for tick in range(len(values)):
        for at in range(values.shape[1]):
            slot, value, bound = slots[at], values[tick, at], bounds[tick, at]
            if holds and bits[tick, at] != view_bits[at]:
                holds = _holds(slot, thresholds[at], value, bound)
            if bits[tick, at] == ABSENT_BITS:
                continue
            holds = holds and not (slot.is_counter and value < slot.reading)
            is_same = value == slot.deadband or (np.isnan(value) and np.isnan(slot.deadband))
            if not is_same and not abs(value - slot.deadband) <= max(bound, slot.of_reading * abs(value)):
                slot.deadband = value
                messages += 1
            slot.reading = value
    return holds, messages


@kernel
def _holds(slot: Record, thresholds: Floats, value: float, bound: float) -> bool:
    """The view must be within the bound in force, and within the one that the coordinator shows."""
    for threshold in thresholds:
        if (value > threshold) != (slot.shown > threshold) or (value < threshold) != (slot.shown < threshold):
            return False
    allowed = min(max(bound, slot.of_reading * abs(value)), slot.bound)
    return allowed > 0 and abs(value - slot.shown) <= allowed
