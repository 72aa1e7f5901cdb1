"""The coordinator's side of its agents: what it remembers of each, and the connection to one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

from msgspec.structs import astuple

from fedmon.link.codec import dump_json
from fedmon.link.messages import HEARTBEATS_UNTIL_STALE, Ack, Command, ResyncRequest
from fedmon.link.settings import AgentSettings
from server.live.core.access import Grant
from server.live.core.stream import LiveStream

_RESYNCS_PER_ACK = 500
_COMMAND_BYTES_PER_ACK = 256 * 1024
_RESEND_COMMANDS_SECONDS = 5.0
_BURST_SECONDS = 4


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


@dataclass(eq=False)
class RemoteAgent:
    """What the coordinator knows of one agent. The fields up to `streams` are stored."""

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
    streams: dict[int, LiveStream] = field(default_factory=dict)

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
        return cls(agent, stored=stored, checksum=checksum, **state)

    def to_state(self) -> dict[str, Any]:
        plain = ("label", "owner", "readings", "deadband", "last_command", "failure")
        parts = {
            "settings": self.settings.to_dict(),
            "wants": [astuple(request) for request in self.resyncs.values()],
        }
        return {name: getattr(self, name) for name in plain} | parts

    def is_live(self, now: float) -> bool:
        return (
            self.peer is not None and now - self.heard_at <= HEARTBEATS_UNTIL_STALE * self.settings.heartbeat
        )

    def greet(self, peer: Peer) -> None:
        self.peer, self.behind, self._offered = peer, True, (0, -math.inf)
        self.sessions += 1

    def acknowledgement(self, now: float) -> Ack:
        """Build an `Ack`. Commands start at the first open one, so no loss makes the agent skip any."""
        commands, size = [], 0
        offered, offered_at = self._offered
        waiting = self.commands and self.commands[0].id <= offered
        if not waiting or now - offered_at > _RESEND_COMMANDS_SECONDS:
            for command in self.commands:
                commands.append(command)
                self._offered = command.id, now
                if (size := size + len(dump_json(command.body))) > _COMMAND_BYTES_PER_ACK:
                    break
        # Those that have waited longest come first, so that a few stuck streams do not starve the others.
        return Ack(self.stored, list(self.resyncs.values())[:_RESYNCS_PER_ACK], commands)
