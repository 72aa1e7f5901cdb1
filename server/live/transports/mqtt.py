"""The coordinator's end of the link through an MQTT broker.

Each connection gets a new client. After a reconnect, paho would send again what was not acknowledged, so
a message that makes the broker hang up would do so for ever. The link above repeats what matters.

A broker that hangs, or whose access list drops messages, says nothing. So while no message comes, the
coordinator sends itself a probe, and the broker counts as working only once something has come through.
"""

import asyncio
import secrets
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from fedmon.core.errors import InputError
from fedmon.link.broker import KEEPALIVE_SECONDS, QOS, Broker, trust, why_unreachable
from fedmon.link.messages import Again, encode
from server.live.core.coordinator import Coordinator
from server.live.core.peers import Peer

if TYPE_CHECKING:
    from paho.mqtt.client import Client

PROBE_SECONDS = 3.0
_PROBES_UNTIL_FAILURE = 3
_PROBE = b'["probe"]'
_RECONNECT_SECONDS = 1.0
_MAX_QUEUED = 60_000
_MAX_WAITING = 4096
"""Messages from one agent: twice what its window holds. Older ones are lost, which the link survives."""


class BrokerLink:
    """Carries agents' sessions and other shards' messages, and keeps `coordinator.broker_failure` true."""

    def __init__(self, coordinator: Coordinator, address: str) -> None:
        self._coordinator, self._broker, options = coordinator, Broker.parse(address), coordinator.options
        if options.cert is not None and not self._broker.tls:
            raise InputError("--cert needs a --broker that starts with mqtts://")
        self._tls = trust(options.ca, options.cert, options.key) if self._broker.tls else None
        self._shard = options.shard
        self._client: Client | None = None
        self._peers: dict[str, Peer] = {}
        self._waiting: dict[str, deque[bytes]] = {}
        self._silent_turns = 0
        self._has_heard_agents = self._has_heard_peers = False
        self.on_peer_message: Callable[[bytes], None] = lambda _: None

    async def run(self) -> None:
        """Stay connected until cancelled."""
        while True:
            self._ended: asyncio.Future[str] = asyncio.Future()
            self._silent_turns, self._has_heard_agents, self._has_heard_peers = 0, False, False
            self._client = client = self._connect()
            try:
                while not (await asyncio.wait([self._ended], timeout=PROBE_SECONDS))[0]:
                    self._probe()
            finally:
                self._client = None
                client.disconnect()
                threading.Thread(target=client.loop_stop, daemon=True).start()  # It may be in a handshake.
            self._fail(self._ended.result())
            self._drop_sessions()
            await asyncio.sleep(_RECONNECT_SECONDS)

    def tell_peer(self, shard: int, data: bytes) -> None:
        """Send a message to a coordinator. It may be lost."""
        self._publish(self._broker.peer(shard), data)

    def _connect(self) -> "Client":
        """Start a client. It has a thread of its own, and hands all that it hears to the event loop."""
        broker, loop = self._broker, asyncio.get_running_loop()
        client = broker.client(f"fedmon-{secrets.token_hex(8)}", self._tls)

        def if_current(function: Callable[..., None], *arguments: Any) -> None:
            if client is self._client:
                function(*arguments)

        def soon(function: Callable[..., None], *arguments: Any) -> None:
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(if_current, function, *arguments)

        client.on_connect = lambda _client, _data, _flags, outcome, _more: soon(self._subscribe, outcome)
        client.on_subscribe = lambda _client, _data, _id, outcomes, _more: soon(self._announce, outcomes)
        client.on_message = lambda _client, _data, message: soon(self._hear, message.topic, message.payload)
        # paho does not pass the error, but is handling it.
        client.on_connect_fail = lambda *_: soon(self._end, why_unreachable(sys.exception()))
        client.on_disconnect = lambda *_: soon(self._hang_up)
        client.max_queued_messages_set(_MAX_QUEUED)
        client.connect_async(broker.host, broker.port, KEEPALIVE_SECONDS)
        client.loop_start()
        return client

    def _subscribe(self, outcome: Any) -> None:
        assert self._client is not None
        if outcome.is_failure:
            return self._end(f"it says: {outcome}")
        self._client.subscribe([(topic, QOS) for topic in self._topics])

    @property
    def _topics(self) -> tuple[str, str]:
        return self._broker.up(self._shard, "+"), self._broker.peer(self._shard)

    def _announce(self, outcomes: list[Any]) -> None:
        # A coordinator that has no other shard needs its peer topic only for probes.
        needed = self._topics[: 1 + (self._coordinator.options.shards > 1)]
        for topic, outcome in zip(needed, outcomes, strict=False):
            if outcome.is_failure:
                return self._end(f"it refuses the subscription to {topic}; see its access list")
        self._publish(self._broker.everyone(self._shard), encode(Again()))
        self.tell_peer(self._shard, _PROBE)

    def _probe(self) -> None:
        if self._has_heard_agents and not self._has_heard_peers:
            return  # The access list lets agents through, and no probe.
        if self._silent_turns >= _PROBES_UNTIL_FAILURE:
            self._fail(
                f"no message comes through it: it hangs, or its access list bars {self._broker.prefix}/#"
            )
        if self._silent_turns:
            self.tell_peer(self._shard, _PROBE)
        self._silent_turns += 1

    def _hang_up(self) -> None:
        wants_certificate = self._tls and not self._has_heard_peers and not self._coordinator.options.cert
        self._end("the connection broke" + ("; it may want --cert and --key" if wants_certificate else ""))

    def _end(self, reason: str) -> None:
        if not self._ended.done():
            self._ended.set_result(reason)

    def _fail(self, reason: str) -> None:
        if not self._coordinator.broker_failure:
            self._coordinator.report(f"cannot reach {self._broker} ({reason}); trying again")
        self._coordinator.broker_failure = reason

    def _drop_sessions(self) -> None:
        for waiting in self._waiting.values():
            waiting.clear()
        while self._peers:
            self._coordinator.sessions.drop(self._peers.popitem()[1])

    def _hear(self, topic: str, data: bytes) -> None:
        self._silent_turns, self._coordinator.broker_failure = 0, ""
        if topic == self._broker.peer(self._shard):
            self._has_heard_peers = True
            return None if data == _PROBE else self.on_peer_message(data)
        self._has_heard_agents, agent = True, topic.rpartition("/")[2]
        if agent not in self._waiting:
            self._waiting[agent] = deque(maxlen=_MAX_WAITING)
            asyncio.get_running_loop().call_soon(self._take_turn, agent)
        self._waiting[agent].append(data)

    def _take_turn(self, agent: str) -> None:
        """Handle one message, and then let the others: an agent with a backlog must not hold them up."""
        if not self._waiting[agent]:
            del self._waiting[agent]
            return
        asyncio.get_running_loop().call_soon(self._take_turn, agent)
        peer = self._peers.pop(agent, None) or Peer(
            partial(self._publish, self._broker.down(self._shard, agent)),
            agent_id=agent,
            tls=self._broker.tls,
            is_brokered=True,
        )
        self._coordinator.sessions.receive(peer, self._waiting[agent].popleft(), time.monotonic())
        if peer.agent is not None:
            self._peers[agent] = peer

    def _publish(self, topic: str, data: bytes) -> None:
        if self._client is not None and self._client.is_connected():
            self._client.publish(topic, data, QOS)
