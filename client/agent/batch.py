"""Many live readings at once, in columns: what a source hands to an agent, and what it hears back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import FedmonError
from fedmon.core.metadata import Metadata

UNDATED = -(2**63)
"""In place of a time: the reading is of the moment at which it arrives."""

Describe = Callable[[str], Metadata | None]
"""Gives a stream's metadata by its name, or None if the name tells it all."""


class SpoolFullError(FedmonError):
    """The agent can keep no reading just now, and has taken none of the batch. Send it again later."""


@dataclass(frozen=True)
class Batch:
    """Readings of any streams and times. Each stream's own must be in order.

    Streams of one `source` whose first readings share a time become a group.
    """

    source: str
    names: Sequence[str]
    times: Ints
    """Nanoseconds since 1970, or `UNDATED`. They are kept to the millisecond."""
    values: Floats
    series: Ints | None = None
    """For each reading, its stream's place in `names`. With None, `names` has an entry for each reading."""
    describe: Describe | None = None
    """Asked only about names that the agent does not hold."""
    linger: float = 0.0
    """Seconds for which a tick that lacks some of its streams waits, on disk, for a later batch."""
    resent: bool = False
    """The sender repeats itself when in doubt, so a reading that is not later than the last is no loss."""
    together: bool = True
    """The source reads its streams together, so even one that comes alone is given a group."""
    interval: float | None = None
    """Seconds between readings. Times are snapped to this grid, and a missing reading is a gap."""
    adaptive: bool = False
    """Readings are taken only when the sampler asks for one."""
    is_step: bool = False
    """The times are plain counts."""


@dataclass
class Receipt:
    """What became of a batch's readings."""

    taken: int = 0
    repeated: int = 0
    """Passed over, in a batch that may have been `resent`."""
    problems: list[str] = field(default_factory=list)
    """For each reading that was skipped, the reason."""

    @property
    def skipped(self) -> int:
        return len(self.problems)
