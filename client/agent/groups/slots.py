"""Keeping something that has a slot for each stream in step with a group's members."""

import heapq
from collections.abc import Callable

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.markers import ABSENT


class SlotMap:
    """Maps the columns of `Ticks` to slots. A new stream takes the lowest free one, as in the coder.

    Args:
        join: Called with a new stream's number and its slot.
        leave: Called with a slot that has become free.
    """

    def __init__(self, join: Callable[[int, int], None], leave: Callable[[int], None]) -> None:
        self._join, self._leave = join, leave
        self.numbers = self.slots = np.empty(0, np.int64)
        self.width = 0
        self._free: list[int] = []
        self._renewed: set[int] = set()

    def slot_of(self, number: int) -> int | None:
        column = int(np.searchsorted(self.numbers, number))
        is_there = column < len(self.numbers) and self.numbers[column] == number
        return int(self.slots[column]) if is_there else None

    def renew(self, number: int) -> None:
        """Have a stream leave and join again at the next `follow`."""
        if self.slot_of(number) is not None:
            self._renewed.add(number)

    def fits(self, numbers: Ints) -> bool:
        """Say whether `follow` would change nothing."""
        return not self._renewed and (numbers is self.numbers or np.array_equal(numbers, self.numbers))

    def follow(self, numbers: Ints) -> None:
        """Let the streams that are not among `numbers` leave, and the new ones join."""
        if self.fits(numbers):
            return
        stays = np.isin(self.numbers, numbers) & ~np.isin(self.numbers, list(self._renewed))
        for slot in self.slots[~stays].tolist():
            self._leave(slot)
            heapq.heappush(self._free, slot)
        slots, is_old = np.empty(len(numbers), np.int64), np.isin(numbers, self.numbers[stays])
        slots[is_old] = self.slots[stays]
        slots[~is_old] = [self._seat(number) for number in numbers[~is_old].tolist()]
        self.numbers, self.slots, self._renewed = numbers, slots, set()

    def spread(self, columns: Floats, filler: float = ABSENT) -> Floats:
        """Turn a table of ticks by members into one of ticks by slots."""
        table = np.full((len(columns), self.width), filler)
        table[:, self.slots] = columns
        return table

    def _seat(self, number: int) -> int:
        slot = heapq.heappop(self._free) if self._free else self.width
        self.width = max(self.width, slot + 1)
        self._join(number, slot)
        return slot
