"""How an agent is set up, and what it knows of each stream's source."""

import socket
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fedmon.core.errors import InputError
from fedmon.core.stream import Clock, Stream
from fedmon.link.settings import AgentSettings
from fedmon.protocol.policies.registry import check_policy

if TYPE_CHECKING:
    from fedmon.protocol.plan import Plan


@dataclass(frozen=True)
class AgentOptions:
    settings: AgentSettings
    plan: "Plan | None" = None
    policy: str = "auto"
    max_delay: int = 0
    keep: int = 20_000
    """Readings of history for each stream."""
    spool_bytes: float = 100e6
    shards: int = 1
    token: str = field(default="", repr=False)
    label: str = field(default_factory=socket.gethostname)
    tuning: bool = True
    """Whether a coordinator may run tuning tasks on the history."""

    def __post_init__(self) -> None:
        check_policy(self.policy, self.max_delay)
        if not (self.keep >= 1 and self.spool_bytes >= 1 and self.shards >= 1):
            raise InputError("the history, the spool and the number of shards must each be greater than 0")


@dataclass(frozen=True)
class Source:
    """What is known of a stream before its readings come."""

    clock: Clock
    pace: float = 0.0
    """Seconds from one reading to the next, if they come on time."""
    adaptive: bool = False
    """Readings are taken only when the sampler asks for one."""
    origin: str = ""
    """Identifies a recording. Any agent that plays the same one has the same readings."""
    recording: Stream | None = None
    first_row: int = 0
    """The number that the recording's first reading has in the stream."""
