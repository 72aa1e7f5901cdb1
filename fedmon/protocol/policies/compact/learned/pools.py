"""Room for the streams' profiles and tuned models, in two arrays for the whole group."""

from typing import Any, NamedTuple, Self

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.errors import WireError
from fedmon.models.program import CELL, Program
from fedmon.protocol.policies.auto.tuned_model import MAX_BYTES, NO_PROGRAM, fits_a_server, load_model

MAX_POOL_BYTES = 1 << 25
"""What the plans of one group may take."""


class Room(NamedTuple):
    """What one stream's plan needs."""

    program: Program
    ring_size: int
    period: int

    @classmethod
    def of(cls, model: bytes, period: int) -> Self:
        """Unpack a plan. A model that is damaged, or too costly to run, raises `WireError`."""
        if not model:
            return cls(NO_PROGRAM, 0, period)
        if len(model) <= MAX_BYTES:
            program, ring = load_model(model)
            if fits_a_server(model, program):
                return cls(program, len(ring), period)
        raise WireError("a stream's tuned model is too large to run")

    @property
    def size(self) -> int:
        """In bytes."""
        return self.program.nbytes + 8 * (self.ring_size + _profile_size(self.period))


def _profile_size(period: Any) -> Any:
    return 2 * period + (period > 0)


class Pools:
    """The arrays, into which the streams' records point."""

    def __init__(self, programs: Program = NO_PROGRAM, memory: Floats | None = None) -> None:
        self.programs = programs
        self.memory = np.zeros(0) if memory is None else memory
        self._fresh: dict[int, Program] = {}
        self._is_stale = False

    def assign(self, streams: np.ndarray, first: int, count: int, room: Room) -> None:
        """Give a run of slots a new plan, which may be none. `arrange` must follow."""
        run = streams[first : first + count]
        if not (room.size or run["period"].any() or run["has_model"].any()):
            return
        run["has_model"], run["program_size"] = len(room.program) > 0, len(room.program)
        run["ring_size"], run["period"], run["followed"], run["advice"] = room.ring_size, room.period, 0, 0
        self._fresh |= dict.fromkeys(range(first, first + count), room.program)
        self._is_stale = True

    def arrange(self, streams: np.ndarray) -> None:
        """Lay the arrays out anew if plans have changed, with no room left over from earlier ones."""
        if not self._is_stale:
            return
        sizes = streams["ring_size"].astype(np.int64) + _profile_size(streams["period"].astype(np.int64))
        if 8 * sizes.sum() + CELL.itemsize * streams["program_size"].sum(dtype=np.int64) > MAX_POOL_BYTES:
            raise WireError(f"a group's plans would take more than {MAX_POOL_BYTES:,} bytes")
        programs, memory, program_at, ring_at = [NO_PROGRAM], np.zeros(sizes.sum()), 0, 0
        for slot in np.flatnonzero(sizes).tolist():
            stream, size = streams[slot], sizes[slot]
            if slot in self._fresh:
                programs.append(self._fresh[slot])
            else:
                programs.append(self.programs[stream["program_at"] :][: stream["program_size"]])
                memory[ring_at : ring_at + size] = self.memory[stream["ring_at"] :][:size]
            stream["program_at"], stream["ring_at"] = program_at, ring_at
            stream["profile_at"] = ring_at + stream["ring_size"]
            program_at, ring_at = program_at + len(programs[-1]), ring_at + size
        self.programs, self.memory = np.concatenate(programs), memory
        self._fresh, self._is_stale = {}, False
