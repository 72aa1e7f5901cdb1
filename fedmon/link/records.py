"""What a frame holds: records for many streams. A record is a piece of one stream's wire, or a note."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self
from zlib import crc32

from fedmon.core.convert import check_value
from fedmon.core.errors import InputError
from fedmon.core.stream import MAX_NAME_LENGTH, Clock, Unit
from fedmon.core.varints import read_varint, varint
from fedmon.detect.events import KINDS, Event
from fedmon.link.codec import (
    Array,
    Int,
    LinkError,
    dump_array,
    dump_json,
    dump_signed,
    from_decimal,
    load_array,
    load_signed,
    to_decimal,
)
from fedmon.link.messages import Thresholds

AGENT = 0
"""The stream number of notes about the agent itself."""
FRAME_BYTES = 32 * 1024
"""A frame is closed once it passes this size, and no record is longer."""
FRAME_RECORDS = 256
"""The most that a frame may hold. With `CONFIRM_ROWS`, this bounds the time that one takes to apply."""
CONFIRM_ROWS = 4096
"""An agent confirms a stream after at most this many readings, so no record may hold more."""
MAX_STREAMS = 250_000
"""That one agent holds at a time."""
MAX_METADATA_BYTES = 16 * 1024
"""Of one stream, as JSON."""

_KINDS = 3
_WIRE, _CHECKED_WIRE, _NOTE = range(_KINDS)
_SURPRISE_DIGITS = 4


class Wire(NamedTuple):
    """The next bytes from a stream's encoder."""

    data: bytes
    checked: bool
    """They end on a checksum, so a decoder that takes them agrees with the encoder on all before."""


class Open(Array, tag="open"):
    """A new wire starts here, for readings from number `row` on. Those already stored are passed over."""

    name: str
    origin: str
    """Equal origins count the same readings in the same way. A live source has the agent's id."""
    row: Int
    time: Int
    """Of the first reading in this wire; or of the last one before it, if none is in it yet."""
    previous: Int | None
    """The time of the reading before `row`. None if the agent cannot start from any earlier reading."""
    clock: str
    """From `clock_kind`."""
    adaptive: bool
    """The source is sampled adaptively, so the bound covers only the readings taken."""
    metadata: dict[str, Any] = {}  # noqa: RUF012 (msgspec copies it)
    """From `Metadata.differences`."""


class OpenGroup(Array, tag="group"):
    """A group's new wire starts here, with no members, at the tick `row`. The fields are as in `Open`."""

    origin: str
    row: Int
    previous: Int | None
    """The time of the tick before `row`. None if the agent cannot start from any earlier tick."""
    clock: str
    spacing: Int
    adaptive: bool


class Pace(Array, tag="pace"):
    """The stream gets a reading every `seconds`, so silence speaks for the present. With 0 it does not."""

    seconds: float


class Quiet(Array, tag="quiet"):
    """The stream's source has stopped giving readings. It is stale until its wire goes on."""


@dataclass(frozen=True)
class DetectedEvent:
    """A detector's `Event`, less what the stream already says. It is frequent, so it is not sent as JSON."""

    kind: str
    time: int
    since: int
    spacing: int
    size: float = 0.0
    value: float | None = None
    expected: float | None = None

    @classmethod
    def of(cls, event: Event) -> Self:
        """Convert an event. The estimates are rounded, since their last digits are noise."""
        value, expected = event.value, event.expected
        if value is not None and expected is not None and 0 < (surprise := abs(value - expected)) < 1e300:
            expected = round(expected, _SURPRISE_DIGITS - math.ceil(math.log10(surprise)))
        return cls(
            event.kind, event.time, event.since, event.clock.spacing, round(event.size, 2), value, expected
        )

    def dump(self) -> bytes:
        motion = () if self.value is None or self.expected is None else (self.size, self.value, self.expected)
        digits = (part for number in motion for part in to_decimal(number))
        place = (KINDS.index(self.kind), self.time, self.time - self.since, self.spacing)
        return dump_signed([*place, *digits])

    @classmethod
    def load(cls, data: bytes) -> Self | None:
        """Read an event. Returns None if it is of a kind from a later version."""
        match load_signed(data):
            case [kind, time, age, spacing, *digits] if 0 <= kind < len(KINDS):
                motion = map(from_decimal, digits[0:6:2], digits[1:6:2])
                return cls(KINDS[kind], time, time - age, spacing, *motion)
        return None


class LostReadings(Array, tag="lost"):
    """Readings that the agent had to drop."""

    readings: Int
    since: Int
    time: Int
    reason: str


class Configured(Array, tag="configured"):
    """For the agent, all its settings. For a stream, where its own differ, from the reading `row` on."""

    settings: dict[str, Any]
    row: Int
    cause: str
    """`settings` or `plan` if the agent has just taken up new ones; nothing if it only repeats itself."""


class TrafficCounts(Array, tag="tally"):
    """Counts since the last of these: readings taken, and how many of them a deadband would have sent."""

    readings: Int
    deadband: Int


class CommandResult(Array, tag="obeyed"):
    """Commands up to this id are done with. `failure` says why this one could not be carried out."""

    command: Int
    failure: str


class Finished(Array, tag="finished"):
    """The agent stops in good order. This holds until it announces its settings again."""


class ThresholdsKept(Array, tag="kept"):
    """The wires that follow keep to the thresholds that have this `thresholds_checksum`."""

    checksum: Int


class TaskReply(Array, tag="answer"):
    """One part of the reply to a tuning task."""

    task: str
    text: str
    last: bool
    failure: str


Note = (
    Open
    | OpenGroup
    | Finished
    | Pace
    | Quiet
    | DetectedEvent
    | LostReadings
    | Configured
    | TrafficCounts
    | CommandResult
    | ThresholdsKept
    | TaskReply
)
Record = tuple[int, Wire | Note]


def pack(records: Iterable[Record]) -> Iterator[bytes]:
    """Put records into the payloads of as few frames as hold them."""
    payload, count = bytearray(), 0
    for stream, content in records:
        for kind, piece in _pieces(content):
            payload += varint(stream) + varint(len(piece) * _KINDS + kind) + piece
            if (count := count + 1) == FRAME_RECORDS or len(payload) >= FRAME_BYTES:
                yield bytes(payload)
                payload, count = bytearray(), 0
    if payload:
        yield bytes(payload)


def unpack(payload: bytes, limit: float = FRAME_RECORDS) -> list[Record]:
    """Read the records of a payload, which may have at most `limit`."""
    records: list[Record] = []
    at = count = 0
    while at < len(payload):
        if (count := count + 1) > limit:
            raise LinkError(f"a frame may have at most {limit} records")
        stream, at = read_varint(payload, at)
        head, start = read_varint(payload, at)
        size, kind = divmod(head, _KINDS)
        at = start + size
        if at > len(payload):
            raise LinkError("a record is cut off")
        if kind != _NOTE:
            records.append((stream, Wire(payload[start:at], kind == _CHECKED_WIRE)))
        elif (note := _load_note(payload[start:at])) is not None:
            records.append((stream, note))
    return records


def _load_note(data: bytes) -> Note | None:
    return load_array(data, Note) if data.startswith(b"[") else DetectedEvent.load(data)


def _pieces(content: Wire | Note) -> Iterator[tuple[int, bytes]]:
    if not isinstance(content, Wire):
        yield _NOTE, content.dump() if isinstance(content, DetectedEvent) else dump_array(content)
        return
    for at in range(0, len(content.data), FRAME_BYTES):
        checked = content.checked and at + FRAME_BYTES >= len(content.data)
        yield _CHECKED_WIRE if checked else _WIRE, content.data[at : at + FRAME_BYTES]


def clock_kind(unit: str, utc: bool, epoch: bool) -> str:
    """Names what a stream's times mean, such as `msZ`. A name keeps one kind for all of its life."""
    return unit + ("Z" if utc else "") + ("#" if epoch else "")


def clock_of(kind: str, spacing: int) -> Clock:
    """Undo `clock_kind`. Raises `InputError` for a kind that it never gives."""
    unit = check_value(Unit, kind.rstrip("Z#"), "a clock's unit")
    return Clock(unit, max(spacing, 0), "Z" in kind, "#" in kind)


def thresholds_checksum(thresholds: Thresholds) -> int:
    """Name a set of thresholds. With none, it is 0."""
    return crc32(dump_json(thresholds)) if thresholds else 0


def shard_of(name: str, shards: int) -> int:
    """Find the coordinator that owns a stream."""
    return crc32(name.encode()) % shards


def check_name(name: object) -> None:
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"a stream's name must be text of 1 to {MAX_NAME_LENGTH} characters: {name!r:.80}")
    try:
        name.encode()
    except UnicodeEncodeError:
        raise InputError(f"the stream name {name!r} is not valid Unicode") from None
