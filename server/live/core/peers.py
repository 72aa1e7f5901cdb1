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

_WANTS_PER_ACK = 500
_COMMAND_BYTES_PER_ACK = 256 * 1024
_RESEND_COMMANDS_SECONDS = 5.0
_BURST_SECONDS = 4


@dataclass
class Allowance:
    """A token bucket, which holds what a few seconds at its rate bring."""

    _left: float = 0.0
    _filled_at: float = -math.inf

    def overdraft(self, rate: float, now: float) -> float:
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
    wants: dict[int, ResyncRequest] = field(default_factory=dict)
    commands: list[Command] = field(default_factory=list)
    streams: dict[int, LiveStream] = field(default_factory=dict)

    peer: Peer | None = None
    heard_at: float = -math.inf
    """When it last vouched for its streams."""
    sessions: int = 0
    behind: bool = True
    trouble: str = ""
    was_live: bool = False
    rate: Allowance = field(default_factory=Allowance)
    greetings: Allowance = field(default_factory=Allowance)
    _offered: tuple[int, float] = (0, -math.inf)
    """The last command that was sent, and when."""

    @classmethod
    def from_state(cls, agent: str, stored: int, checksum: int, state: dict[str, Any]) -> Self:
        wants = {want[0]: ResyncRequest(*want) for want in state["wants"]}
        parts: dict[str, Any] = {"settings": AgentSettings.from_dict(state["settings"]), "wants": wants}
        return cls(agent, stored=stored, checksum=checksum, **state | parts)

    def to_state(self) -> dict[str, Any]:
        plain = ("label", "owner", "readings", "deadband", "last_command", "failure")
        parts = {
            "settings": self.settings.to_dict(),
            "wants": [astuple(want) for want in self.wants.values()],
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
        """Commands always start at the first that is open, so no loss can make the agent skip one."""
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
        return Ack(self.stored, list(self.wants.values())[:_WANTS_PER_ACK], commands)
