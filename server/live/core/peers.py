"""The coordinator's side of its agents: what it remembers of each, and the connection to one."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import count
from typing import TYPE_CHECKING, Any, Self, TypeVar

from msgspec.structs import astuple

from fedmon.core.convert import from_plain, to_plain
from fedmon.link.billing import billed_bytes
from fedmon.link.codec import dump_json
from fedmon.link.messages import FEATURES, HEARTBEATS_UNTIL_STALE, Ack, Command, Hello, ResyncRequest
from fedmon.link.settings import AgentSettings
from server.live.core.access import Grant
from server.live.core.stream import LiveStream

if TYPE_CHECKING:
    from server.live.core.group import LiveGroup

Item = TypeVar("Item")

BYTES_PER_ACK = 32 * 1024
"""For its requests, and as many for its commands. Only a command that is longer by itself goes past this."""
_RESEND_COMMANDS_SECONDS = 5.0
_BURST_SECONDS = 4
_MQTT_BYTES = 80
"""What a message costs more through a broker: its topic, and a packet for its PUBACK."""
_SERIALS = count(1)


@dataclass
class TokenBucket:
    """Limits a rate, and allows bursts of a few seconds' worth."""

    _left: float = 0.0
    _filled_at: float = -math.inf

    def wait_time(self, rate: float, now: float) -> float:
        """Seconds until the spending is under this rate again; 0 if it is now."""
        self._left = min(self._left + (now - self._filled_at) * rate, _BURST_SECONDS * rate)
        self._filled_at = now
        return max(-self._left / rate, 0.0)

    def charge(self, amount: int) -> None:
        self._left -= amount


@dataclass
class LinkTraffic:
    """The link's messages to and from one agent, and their bytes."""

    received: int = 0
    sent: int = 0
    messages: int = 0
    tls: bool = False
    is_brokered: bool = False

    def count(self, received: int = 0, sent: int = 0) -> None:
        """Count one message."""
        self.received, self.sent, self.messages = (
            self.received + received,
            self.sent + sent,
            self.messages + 1,
        )

    @property
    def billed(self) -> int:
        """An estimate of the bytes at the agent's network interface, both ways."""
        more = self.messages * _MQTT_BYTES if self.is_brokered else 0
        return billed_bytes(self.received + self.sent, self.messages, self.tls) + more


@dataclass(eq=False)
class Peer:
    """One connection. A transport makes it, and hands the coordinator what comes over it."""

    send: Callable[[bytes], None]
    close: Callable[[], None] = lambda: None
    agent_id: str | None = None
    """Of the only agent that may speak here: the first that did, or the one that a broker's topic names."""
    agent: "RemoteAgent | None" = None
    grant: Grant | None = None
    heard_at: float = 0.0
    tls: bool = False
    is_brokered: bool = False


@dataclass(eq=False)
class RemoteAgent:
    """What the coordinator knows of one agent. The fields up to `groups` are stored."""

    id: str
    label: str = ""
    owner: str = ""
    """The name of the token that it first came with."""
    stored: int = 0
    checksum: int = 0
    settings: AgentSettings = field(default_factory=AgentSettings)
    readings: int = 0
    deadband: int = 0
    """Of those `readings`, how many a deadband would have sent."""
    last_command: int = 0
    failure: str = ""
    """Why its last command failed, if it did."""
    resyncs: dict[int, ResyncRequest] = field(default_factory=dict)
    commands: list[Command] = field(default_factory=list)
    finished: bool = False
    """It has stopped in good order."""
    kept_thresholds: int = 0
    """The checksum of the thresholds under which its latest frame was coded."""
    traffic: LinkTraffic = field(default_factory=LinkTraffic)
    first_seen: float = field(default_factory=time.time)
    last_seen: float | None = None
    """When it was last heard, as far as has been stored. Both are seconds since 1970."""
    streams: dict[int, LiveStream] = field(default_factory=dict)
    groups: dict[int, "LiveGroup"] = field(default_factory=dict)

    serial: int = field(default_factory=lambda: next(_SERIALS))
    """Stands for it in the fleet's table."""
    features: tuple[str, ...] = ()
    """Of the link, those that both ends have."""
    wanted_thresholds: int = 0
    saved_at: float = 0.0
    peer: Peer | None = None
    heard_at: float = -math.inf
    """When it last vouched for its streams."""
    sessions: int = 0
    behind: bool = True
    fault: str = ""
    was_live: bool = False
    rate: TokenBucket = field(default_factory=TokenBucket)
    greetings: TokenBucket = field(default_factory=TokenBucket)
    _offered: tuple[int, float] = (0, -math.inf)
    """The last command that was sent, and when."""

    @classmethod
    def from_state(cls, agent: str, stored: int, checksum: int, state: dict[str, Any]) -> Self:
        """Rebuild an agent from what `to_state` gave."""
        state["resyncs"] = {fields[0]: ResyncRequest(*fields) for fields in state.pop("wants")}
        state["settings"] = AgentSettings.from_dict(state["settings"])
        state["traffic"] = from_plain(LinkTraffic, state.get("traffic", {}), "an agent's stored traffic")
        return cls(agent, stored=stored, checksum=checksum, **state)

    def to_state(self) -> dict[str, Any]:
        plain = (
            "label",
            "owner",
            "readings",
            "deadband",
            "last_command",
            "failure",
            "finished",
            "first_seen",
            "kept_thresholds",
        )
        parts = {
            "settings": self.settings.to_dict(),
            "traffic": to_plain(self.traffic),
            "last_seen": self.seen(time.monotonic()),
            "wants": [astuple(request) for request in self.resyncs.values()],
        }
        return {name: getattr(self, name) for name in plain} | parts

    @property
    def keeps_thresholds(self) -> bool:
        """Whether the frame that is being applied was coded under the thresholds in force."""
        return self.kept_thresholds == self.wanted_thresholds

    def is_live(self, now: float) -> bool:
        return (
            self.peer is not None and now - self.heard_at <= HEARTBEATS_UNTIL_STALE * self.settings.heartbeat
        )

    def seen(self, now: float) -> float | None:
        """Say when it last vouched for its streams, in seconds since 1970."""
        return time.time() - (now - self.heard_at) if math.isfinite(self.heard_at) else self.last_seen

    def greet(self, peer: Peer, hello: Hello, now: float) -> None:
        """Start a session."""
        self.features = tuple(feature for feature in FEATURES if feature in hello.features)
        # The `Welcome` has the thresholds that are in force.
        self.commands = [command for command in self.commands if command.kind != "thresholds"]
        self.traffic.tls, self.traffic.is_brokered, self.saved_at = peer.tls, peer.is_brokered, now
        self.peer, self.behind, self._offered = peer, True, (0, -math.inf)
        self.sessions += 1

    def acknowledgement(self, now: float) -> Ack:
        """Build an `Ack`. Commands start at the first open one, so no loss makes the agent skip any."""
        commands: list[Command] = []
        offered, offered_at = self._offered
        waiting = self.commands and self.commands[0].id <= offered
        if not waiting or now - offered_at > _RESEND_COMMANDS_SECONDS:
            commands = _leading(self.commands)
            if commands:
                self._offered = commands[-1].id, now
        # Those that have waited longest come first, so that a few stuck streams do not starve the others.
        return Ack(self.stored, _leading(self.resyncs.values()), commands)


def _leading(items: Iterable[Item]) -> list[Item]:
    """Take the first item, and as many more as fit into an `Ack`."""
    taken: list[Item] = []
    size = 0
    for item in items:
        size += len(dump_json(to_plain(item)))
        if taken and size > BYTES_PER_ACK:
            break
        taken.append(item)
    return taken
