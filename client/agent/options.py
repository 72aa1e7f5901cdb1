"""How an agent is set up, and what it knows of each stream's source."""

import socket
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from client.permissions import Permissions
from fedmon.core.errors import InputError
from fedmon.core.metadata import Kind
from fedmon.core.stream import Clock, Stream
from fedmon.detect.settings import DetectorSettings
from fedmon.link.settings import AgentSettings
from fedmon.protocol.bounds import ErrorBound
from fedmon.protocol.config import StreamOverride
from fedmon.protocol.policies.registry import check_policy

if TYPE_CHECKING:
    from fedmon.protocol.plan import Plan

MAX_LOSS_WINDOW = 3600


@dataclass(frozen=True)
class AgentOptions:
    """What the command line and the config file say of an agent."""

    settings: AgentSettings
    plan: "Plan | None" = None
    policy: str | None = None
    """With None, the state's own. A new state takes `compact` for streams that are read together."""
    max_delay: int = 0
    keep: int = 20_000
    """Readings of history for each stream."""
    spool_bytes: float = 100e6
    shards: int = 1
    token: str = field(default="", repr=False)
    label: str = field(default_factory=socket.gethostname)
    tuning: bool = True
    """Whether a coordinator may run tuning tasks on the history."""
    overrides: tuple[StreamOverride, ...] = ()
    permissions: Permissions = field(default_factory=Permissions)
    loss_window: float = 0.0
    """Seconds between commits. With 0, each frame is committed before it is sent."""

    def __post_init__(self) -> None:
        check_policy(self.single_policy, self.max_delay)
        if not (self.keep >= 1 and self.spool_bytes >= 1 and self.shards >= 1):
            raise InputError("the history, the spool and the number of shards must each be greater than 0")
        if not 0 <= self.loss_window <= MAX_LOSS_WINDOW:
            raise InputError(f"--loss-window must be from 0 to {MAX_LOSS_WINDOW:,} seconds")

    @property
    def single_policy(self) -> str:
        """The policy of the streams that are in no group."""
        return "auto" if self.policy is None or self.is_compact else self.policy

    @property
    def is_compact(self) -> bool:
        """Whether `compact` was asked for, so that even a stream which is read alone gets a group."""
        return self.policy == "compact"


@dataclass(frozen=True)
class Profile:
    """All that decides how one stream is encoded and watched."""

    kind: Kind
    coded_kind: Kind
    """`state` for whatever must be exact."""
    bound: ErrorBound
    detect: DetectorSettings
    thresholds: tuple[float, ...]

    @property
    def is_watched(self) -> bool:
        """Whether any detector is on."""
        return any(detector.enabled for detector in vars(self.detect).values())

    def detectors(self, is_adaptive: bool) -> DetectorSettings:
        """Give the detectors' settings. Under adaptive sampling, a long wait for a reading is no gap."""
        return self.detect.changed({"gap": {"absent_rows": False}}) if is_adaptive else self.detect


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
    may_have_codes: bool = True
    """A wild reading may stand for no reading, as a logger's -9999 does. An exporter's is only a spike."""
