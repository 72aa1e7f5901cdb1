"""What an agent needs of a transport, and which one an address names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

from fedmon.core.errors import InputError


@dataclass(frozen=True)
class Up:
    """Messages can flow now."""


@dataclass(frozen=True)
class Down:
    reason: str
    final: bool = False
    """Trying again cannot help."""


Listener = Callable[[Up | Down | bytes], None]


class TlsFiles(NamedTuple):
    """The certificates to trust, and the agent's own with its key."""

    ca: Path | str | None = None
    cert: Path | str | None = None
    key: Path | str | None = None


class Transport(Protocol):
    """Carries whole messages to one coordinator and back. It may lose, repeat or reorder them.

    It connects by itself, again and again, and calls its listener from a thread of its own.
    """

    def start(self, agent: str, listener: Listener) -> None: ...

    def send(self, message: bytes) -> None:
        """Never blocks. While the transport is down, it drops the message."""

    def reconnect(self) -> None:
        """The other end has stopped answering."""

    def close(self) -> None: ...


def transports_for(
    addresses: Sequence[str],
    shards: int,
    ca: Path | str | None,
    cert: Path | str | None = None,
    key: Path | str | None = None,
) -> list[Transport]:
    """One for each shard: several WebSocket addresses in order, or one broker's for them all."""
    tls = TlsFiles(ca, cert, key)
    if (cert or key) and not all(address.startswith(("wss:", "https:", "mqtts:")) for address in addresses):
        raise InputError("--cert and --key need an address with TLS: wss:// or mqtts://")
    if len(addresses) == 1 and addresses[0].startswith("mqtt"):
        from client.agent.transports.mqtt import MqttTransport

        return list(map(partial(MqttTransport, addresses[0], tls), range(shards)))
    if not addresses or shards not in (1, len(addresses)):
        raise InputError("give one ws:// address for each shard, or one mqtt:// address for them all")
    from client.agent.transports.websocket import WebSocketTransport

    return [WebSocketTransport(address, tls) for address in addresses]
