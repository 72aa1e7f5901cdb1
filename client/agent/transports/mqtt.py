"""The link through an MQTT broker, at QoS 1. The agent's last will tells the coordinator that it is gone."""

import ssl
import sys
from contextlib import suppress
from typing import Any

from client.agent.transports.base import Down, Listener, TlsFiles, Up
from fedmon.link.broker import KEEPALIVE_SECONDS, QOS, Broker, trust, why_unreachable
from fedmon.link.messages import MAX_SENT_BYTES, Bye, encode

_CLOSE_SECONDS = 1.0
_MAX_QUEUED = 4096
_LONG_BYTES = 8 * 1024
"""Some brokers are set to hang up on messages that are longer."""


class MqttTransport:
    def __init__(self, address: str, tls: TlsFiles, shard: int) -> None:
        self._broker, self._shard = Broker.parse(address), shard
        self._tls = trust(*tls) if self._broker.tls else None
        self._may_lack_certificate, self._longest = self._broker.tls and not tls.cert, 0

    def __str__(self) -> str:
        return str(self._broker)

    def start(self, agent: str, listener: Listener) -> None:
        broker, shard = self._broker, self._shard
        self._topic = broker.up(shard, agent)
        self._client = client = broker.client(f"{agent}.{shard}", self._tls)
        self._listener, topics = listener, (broker.down(shard, agent), broker.everyone(shard))

        def on_connect(_client: Any, _data: Any, _flags: Any, outcome: Any, _properties: Any) -> None:
            self._may_lack_certificate = False
            if outcome.is_failure:
                listener(Down(f"the broker says: {outcome}", final=outcome.getName() != "Server unavailable"))
            else:
                client.subscribe([(topic, QOS) for topic in topics])

        def on_subscribe(_client: Any, _data: Any, _id: Any, outcomes: Any, _properties: Any) -> None:
            refused = [topic for topic, outcome in zip(topics, outcomes, strict=False) if outcome.is_failure]
            if refused:
                reason = f"the broker refuses the subscription to {refused[0]}; allow it in the broker's ACL"
                listener(Down(reason, final=True))
            else:
                listener(Up())

        def on_connect_fail(*_: Any) -> None:
            error = sys.exception()  # paho does not pass it, but is handling it.
            listener(Down(why_unreachable(error), final=isinstance(error, ssl.SSLCertVerificationError)))

        client.on_connect = on_connect
        client.on_subscribe = on_subscribe
        client.on_message = lambda _client, _data, message: listener(bytes(message.payload))
        client.on_connect_fail = on_connect_fail
        client.on_disconnect = lambda *_: listener(Down(self._why_broken()))
        client.max_queued_messages_set(_MAX_QUEUED)
        client.will_set(self._topic, encode(Bye()), QOS)
        client.connect_async(broker.host, broker.port, KEEPALIVE_SECONDS)
        client.loop_start()

    def send(self, message: bytes) -> None:
        if self._client.is_connected():
            self._longest = max(self._longest, len(message))
            self._client.publish(self._topic, message, QOS)

    def reconnect(self) -> None:
        """MQTT's keep-alive watches the way to the broker, so only the coordinator is greeted anew."""
        if self._client.is_connected():
            self._listener(Down(f"coordinator {self._shard} does not answer through the broker"))
            self._listener(Up())

    def close(self) -> None:
        with suppress(RuntimeError, ValueError):
            self._client.publish(self._topic, encode(Bye()), QOS).wait_for_publish(_CLOSE_SECONDS)
        self._client.disconnect()
        self._client.loop_stop()

    def _why_broken(self) -> str:
        """A broker gives no reason for hanging up, so name the likely one."""
        reason, longest, self._longest = "the connection to the broker broke", self._longest, 0
        if self._may_lack_certificate:
            return f"{reason}; it may want --cert and --key"
        if longest > _LONG_BYTES:
            return (
                f"{reason}; if it does so again, check that it takes messages of {MAX_SENT_BYTES // 1024} KiB"
            )
        return reason
