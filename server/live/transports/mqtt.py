"""The coordinator's end of the link through an MQTT broker."""

import asyncio
import secrets
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from fedmon.link.broker import KEEPALIVE_SECONDS, QOS, Broker, trust, why_unreachable
from fedmon.link.messages import Again, encode
from server.live.core.coordinator import Coordinator
from server.live.core.peers import Peer

_MAX_QUEUED = 60_000
_MAX_WAITING = 4096
"""Messages from one agent: twice what its window holds. Older ones are lost, which the link survives."""


class BrokerLink:
    """paho runs a thread of its own; everything that it hears is handed to the event loop."""

    def __init__(self, coordinator: Coordinator, address: str) -> None:
        self._coordinator, self._broker = coordinator, Broker.parse(address)
        self._shard = coordinator.options.shard
        tls = trust(coordinator.options.ca) if self._broker.tls else None
        self._client = self._broker.client(f"fedmon-{secrets.token_hex(8)}", tls)
        self._peers: dict[str, Peer] = {}
        self._waiting: dict[str, deque[bytes]] = {}
        self._complained = False
        self.on_peer_message: Callable[[bytes], None] = lambda _: None

    def start(self) -> None:
        client, broker, loop = self._client, self._broker, asyncio.get_running_loop()

        def soon(function: Callable[..., None], *arguments: Any) -> None:
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(function, *arguments)

        def on_connect(_client: Any, _data: Any, _flags: Any, outcome: Any, _properties: Any) -> None:
            if outcome.is_failure:
                soon(self._lose, f"it says: {outcome}")
            else:
                client.subscribe([(broker.up(self._shard, "+"), QOS), (broker.peer(self._shard), QOS)])

        client.on_connect = on_connect
        client.on_subscribe = lambda *_: soon(self._announce)
        client.on_message = lambda _client, _data, message: soon(self._hear, message.topic, message.payload)
        # paho does not pass the error, but is handling it.
        client.on_connect_fail = lambda *_: soon(self._lose, why_unreachable(sys.exception()))
        client.on_disconnect = lambda *_: soon(self._lose, "the connection broke")
        client.max_queued_messages_set(_MAX_QUEUED)
        client.connect_async(broker.host, broker.port, KEEPALIVE_SECONDS)
        client.loop_start()

    def tell_peer(self, shard: int, data: bytes) -> None:
        self._publish(self._broker.peer(shard), data)

    def close(self) -> None:
        self._complained = True
        self._client.disconnect()
        self._client.loop_stop()

    def _announce(self) -> None:
        self._complained = False
        self._publish(self._broker.everyone(self._shard), encode(Again()))

    def _lose(self, reason: str) -> None:
        if not self._complained:
            self._coordinator.report(f"cannot reach {self._broker} ({reason}); trying again")
        self._complained = True
        for waiting in self._waiting.values():
            waiting.clear()
        while self._peers:
            self._coordinator.sessions.drop(self._peers.popitem()[1])

    def _hear(self, topic: str, data: bytes) -> None:
        if topic == self._broker.peer(self._shard):
            return self.on_peer_message(data)
        agent = topic.rpartition("/")[2]
        if agent not in self._waiting:
            self._waiting[agent] = deque(maxlen=_MAX_WAITING)
            asyncio.get_running_loop().call_soon(self._take_turn, agent)
        self._waiting[agent].append(data)

    def _take_turn(self, agent: str) -> None:
        """One message, and then the others' turns: an agent with a backlog must not hold them up."""
        if not self._waiting[agent]:
            del self._waiting[agent]
            return
        asyncio.get_running_loop().call_soon(self._take_turn, agent)
        peer = self._peers.pop(agent, None)
        peer = peer or Peer(partial(self._publish, self._broker.down(self._shard, agent)), agent_id=agent)
        self._coordinator.sessions.receive(peer, self._waiting[agent].popleft(), time.monotonic())
        if peer.agent is not None:
            self._peers[agent] = peer

    def _publish(self, topic: str, data: bytes) -> None:
        if self._client.is_connected():
            self._client.publish(topic, data, QOS)
