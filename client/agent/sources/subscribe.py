"""Readings from the messages of an MQTT topic, as zigbee2mqtt and Tasmota publish them."""

import re
import secrets
import ssl
import sys
import threading
from contextlib import suppress
from queue import Empty, Full, Queue
from typing import Any, NamedTuple
from urllib.parse import unquote
from zlib import crc32

from client.agent.runner import Runner
from client.agent.session.intake import Intake
from fedmon.core.errors import InputError
from fedmon.link.broker import KEEPALIVE_SECONDS, QOS, Broker, trust, why_unreachable
from fedmon.series.lines.documents import has_readings, message_records
from fedmon.series.lines.parser import FIELD_FLAGS, line_encoding
from fedmon.series.lines.reader import RecordReader
from fedmon.series.lines.record import LineRecord, Parsed
from fedmon.series.options import ReadOptions

MAX_PAYLOAD_BYTES = 256 * 1024
_MAX_WAITING = 1000
_MAX_TOPICS = 200_000
_WATCH_SECONDS = 0.2
_FILTER = re.compile(r"(?:(?:[^/+#\0]*|\+)/)*(?:[^/+#\0]*|\+|#)")


class Message(NamedTuple):
    topic: str
    payload: bytes
    is_retained: bool = False
    """The broker kept it from before this subscription."""


class Subscription:
    """One topic filter on one broker, given as `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]/TOPIC`."""

    def __init__(self, url: str, options: ReadOptions, tls: ssl.SSLContext | None = None) -> None:
        found = re.fullmatch(r"([^/]*//[^/]*)/(.+)", url)
        if found is None or not _FILTER.fullmatch(unquote(found[2])):
            raise InputError(
                "--subscribe must look like mqtt://HOST:1883/TOPIC, where + stands for one level of the "
                "topic, and a last # for the rest"
            )
        options.refuse("--subscribe", but=FIELD_FLAGS)
        self._broker, self._filter = Broker.parse(found[1]), unquote(found[2])
        self._tls = (tls or trust(None)) if self._broker.tls else None
        self._encoding = line_encoding(options)
        self._reader = RecordReader(str(self._broker), "value", options, {})
        self._checksums: dict[str, int] = {}
        self.is_subscribed = threading.Event()

    def read(self, runner: Runner, intake: Intake, stop: threading.Event) -> None:
        """Give the agent each message's readings until `stop`. Raises `InputError` if the broker refuses."""
        inbox: Queue[Message | InputError] = Queue(_MAX_WAITING)
        leaving = threading.Event()
        client = self._connect(runner, inbox, leaving)
        try:
            while not stop.is_set():
                if messages := _take_all(inbox):
                    self._take(runner, intake, self.parse(messages))
        finally:
            leaving.set()
            client.disconnect()
            client.loop_stop()

    def parse(self, messages: list[Message]) -> Parsed:
        """Read messages that arrived together."""
        parsed, records = Parsed(), list[LineRecord]()
        for message in filter(self._is_news, messages):
            place = f"topic {message.topic!r:.200}"
            try:
                records += self._records(place, message)
            except (ValueError, RecursionError) as error:
                cause = f"it is not {self._encoding} text" if isinstance(error, UnicodeError) else error
                parsed.problems.append(f"{place}: {cause}")
        self._reader.read(records, parsed)
        parsed.warnings += self._reader.losses.warnings()
        return parsed

    def _is_news(self, message: Message) -> bool:
        """Say whether a message is to be read. After a reconnect, the broker repeats the retained ones."""
        if len(self._checksums) > _MAX_TOPICS:
            self._checksums.clear()
        checksum, before = crc32(message.payload), self._checksums.get(message.topic)
        self._checksums[message.topic] = checksum
        return has_readings(message.topic) and not (message.is_retained and checksum == before)

    def _records(self, place: str, message: Message) -> list[LineRecord]:
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            raise ValueError(f"it is longer than {MAX_PAYLOAD_BYTES:,} bytes")
        return message_records(place, message.topic, message.payload.decode(self._encoding).strip("\0 \r\n"))

    def _take(self, runner: Runner, intake: Intake, parsed: Parsed) -> None:
        with runner.using() as core:
            refused = intake.take(core, parsed.readings)
        for warning in parsed.warnings:
            runner.report(warning)
        for problem in [f"{self._broker}, {problem}" for problem in parsed.problems] + refused:
            runner.report(f"{problem}; skipped")

    def _connect(self, runner: Runner, inbox: "Queue[Message | InputError]", leaving: threading.Event) -> Any:
        client = self._broker.client(f"fedmon-{secrets.token_hex(6)}", self._tls)

        def put(item: Message | InputError) -> None:
            # While this waits, the message is not acknowledged, so the broker holds back the next ones.
            while not leaving.is_set():
                with suppress(Full):
                    return inbox.put(item, timeout=_WATCH_SECONDS)

        def fail(cause: str, is_final: bool) -> None:
            self.is_subscribed.clear()
            if is_final:
                put(InputError(f"cannot subscribe to {self._filter!r} at {self._broker}: {cause}"))
            elif not leaving.is_set():
                runner.report(
                    f"cannot reach {self._broker} ({cause}); its messages are missed until it is back"
                )

        def on_connect(_client: Any, _data: Any, _flags: Any, outcome: Any, _properties: Any) -> None:
            if outcome.is_failure:
                fail(f"the broker says: {outcome}", outcome.getName() != "Server unavailable")
            else:
                client.subscribe(self._filter, QOS)

        def on_subscribe(_client: Any, _data: Any, _id: int, outcomes: Any, _properties: Any) -> None:
            if outcomes[0].is_failure:
                fail("the broker refuses it; check its access rules", True)
            else:
                self.is_subscribed.set()

        def on_connect_fail(*_: Any) -> None:
            error = sys.exception()  # paho does not pass it, but is handling it.
            fail(why_unreachable(error), isinstance(error, ssl.SSLCertVerificationError))

        client.on_connect, client.on_subscribe, client.on_connect_fail = (
            on_connect,
            on_subscribe,
            on_connect_fail,
        )
        client.on_message = lambda _client, _data, got: put(
            Message(got.topic, bytes(got.payload), bool(got.retain))
        )
        client.on_disconnect = lambda *_: fail("the connection broke", False)
        client.connect_async(self._broker.host, self._broker.port, KEEPALIVE_SECONDS)
        client.loop_start()
        return client


def _take_all(inbox: "Queue[Message | InputError]") -> list[Message]:
    """Wait a moment for a message, and take those behind it too."""
    items = []
    with suppress(Empty):
        items.append(inbox.get(timeout=_WATCH_SECONDS))
        while len(items) < _MAX_WAITING:
            items.append(inbox.get_nowait())
    for item in items:
        if isinstance(item, InputError):
            raise item
    return [item for item in items if isinstance(item, Message)]
