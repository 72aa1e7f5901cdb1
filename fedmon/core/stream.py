"""A stream of readings, and the clock that its times are on."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple, Self

from fedmon.core.arrays import Floats, Ints
from fedmon.core.convert import between
from fedmon.core.metadata import Metadata

Unit = Literal["step", "s", "ms", "us", "ns"]

TICKS_PER_SECOND: dict[str, int] = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

MAX_NAME_LENGTH = 1024
"""Characters in a stream's name."""


@dataclass(frozen=True)
class Clock:
    """What a stream's integer times mean."""

    unit: Unit = "step"
    """One tick: a plain integer step, or this much time since 1970-01-01."""
    spacing: Annotated[int, between(0, 2**63 - 1)] = 1
    """Ticks between readings where they lie on a grid, else 0."""
    utc: bool = False
    """The times came with a zone and are held in UTC. Otherwise they are wall-clock times."""
    epoch: bool = False
    """The times came as numbers since 1970, and are written as those numbers."""


@dataclass(frozen=True, eq=False)
class Stream:
    """One stream's readings, oldest first. Times never decrease. NaN is a gap; no value is infinite."""

    name: str
    times: Ints
    values: Floats
    clock: Clock = Clock()
    metadata: Metadata | None = None
    """With None, it is what the name tells."""

    @property
    def described(self) -> Metadata:
        """The stream's metadata, given or derived."""
        return self.metadata or Metadata.of(self.name)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> Self:
        return replace(self, times=self.times[rows], values=self.values[rows])


class Reading(NamedTuple):
    """One live reading, before it is put on its stream's clock."""

    name: str
    value: float
    time: int | None = None
    """Nanoseconds since 1970, or a plain count if `is_step`. With None, the moment it arrives."""
    is_step: bool = False
    metadata: Metadata | None = None
    """With None, it is what the name tells."""
