"""The latest state of every stream, in one array, so that no question about the fleet loops in Python."""

from typing import NamedTuple

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.kernels import lean_kernel
from fedmon.core.markers import ABSENT_BITS

NEVER = -(2**63)
"""The time of a stream that has no reading yet."""
NOBODY = -1

PROGRESS = np.dtype(
    [
        *((name, np.int64) for name in ("row", "position", "readings", "messages", "bytes", "time")),
        ("value", np.float64),
        ("bound", np.float64),
    ]
)
FLAGS = np.dtype(
    [
        ("writer", np.int64),  # The serial of the agent that is writing it, or NOBODY.
        ("quiet_at", np.int64),
        ("lost", np.int64),
        ("window_end", np.int64),  # The count of readings at which its drift is next measured.
        ("clock", np.uint8),  # Equal for streams whose times are spelled alike.
        *((name, np.bool_) for name in ("ended", "guaranteed", "adaptive", "drifted", "peeks")),
    ],
    align=True,
)
_FIRST_SIZE = 64
_SCRAMBLE = 2_654_435_761
"""Varies which streams get the bytes that are left over when a frame's are shared out."""


class Progress(NamedTuple):
    """How far a stream has come. `row` and `position` count as its origin does."""

    row: int = 0
    """Readings before this one are stored."""
    position: int = 0
    """The next reading in the wire. It is behind `row` while a new wire repeats what is stored."""
    readings: int = 0
    messages: int = 0
    bytes: int = 0
    time: int | None = None
    value: float = 0.0
    bound: float = 0.0


class FleetTable:
    """Has a row for each stream. The arrays are replaced as they grow, so keep no reference to them."""

    def __init__(self) -> None:
        self.progress = np.zeros(0, PROGRESS)
        self.flags = np.zeros(0, FLAGS)
        self.changed = np.zeros(0, np.bool_)
        """Streams with news, until someone collects them."""
        self._free: list[int] = []

    def __len__(self) -> int:
        return len(self.flags)

    def allocate(self) -> int:
        """Find an empty row, and return its index."""
        if not self._free:
            size = len(self)
            more = max(size // 2, _FIRST_SIZE)
            self.progress = np.append(self.progress, np.zeros(more, PROGRESS))
            self.flags = np.append(self.flags, np.zeros(more, FLAGS))
            self.changed = np.append(self.changed, np.zeros(more, np.bool_))
            self.progress["time"][size:] = NEVER
            self._free = list(reversed(range(size, size + more)))
        return self._free.pop()

    def free(self, index: int) -> None:
        self.write(index, Progress())
        self.flags[index] = 0
        self._free.append(index)

    def read(self, index: int) -> Progress:
        *counts, time, value, bound = self.progress.item(index)
        return Progress._make((*counts, None if time == NEVER else time, value, bound))

    def write(self, index: int, progress: Progress) -> None:
        *counts, time, value, bound = progress
        self.progress[index] = (*counts, NEVER if time is None else time, value, bound)

    def mark_changed(self, writers: list[int]) -> None:
        """Say that the streams of these agents have news."""
        self.changed |= np.isin(self.flags["writer"], writers)

    def record(
        self, indexes: Ints, after: Ints, times: Ints, views: Floats, bounds: Floats, sent: Bools, size: int
    ) -> int:
        """Take a group's frame of `size` bytes. Returns how many readings are new.

        A slot's readings belong to the row in `indexes`, if they are later than its time in `after`.
        All others become `ABSENT` in `views`.
        """
        bits = views.view(np.int64)
        return _record(
            self.progress, self.flags, self.changed, indexes, after, times, views, bits, bounds, sent, size
        )


@lean_kernel
def _record(
    progress: np.ndarray,
    flags: np.ndarray,
    changed: Bools,
    indexes: Ints,
    after: Ints,
    times: Ints,
    views: Floats,
    bits: Ints,
    bounds: Floats,
    sent: Bools,
    size: int,
) -> int:
    readings = messages = 0
    for tick in range(len(times)):
        for slot in range(len(indexes)):
            if indexes[slot] < 0 or times[tick] <= after[slot]:
                bits[tick, slot] = ABSENT_BITS
            elif bits[tick, slot] != ABSENT_BITS:
                readings += 1
                messages += sent[tick, slot]
    # The frame's bytes are shared among its corrections, or among its readings if it has none.
    sharers = max(messages or readings, 1)
    carry = abs(times[0] * _SCRAMBLE % sharers)
    for tick in range(len(times)):
        for slot in range(len(indexes)):
            if bits[tick, slot] == ABSENT_BITS:
                continue
            stream, spoke = progress[indexes[slot]], sent[tick, slot]
            if spoke or stream.readings == 0 or stream.readings == flags[indexes[slot]].quiet_at:
                changed[indexes[slot]] = True
            stream.row += 1
            stream.position = stream.row
            stream.readings += 1
            stream.messages += spoke
            if spoke or not messages:
                carry += size
                stream.bytes += carry // sharers
                carry %= sharers
            stream.time, stream.value, stream.bound = times[tick], views[tick, slot], bounds[tick, slot]
    return readings
