"""A whole group as one part of wire.bin: its clock, names and metadata, its frames, and a checksum."""

import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, get_args

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import InputError, WireError
from fedmon.core.markers import ABSENT, is_absent
from fedmon.core.metadata import Metadata
from fedmon.core.stream import Clock, Stream, Unit
from fedmon.core.varints import read_varint, varint
from fedmon.protocol.decoder import MAX_READINGS, View
from fedmon.protocol.plan import NodePlan
from fedmon.protocol.policies.compact.group import Decoded, GroupDecoder, GroupEncoder
from fedmon.protocol.policies.compact.names import pack_names, unpack_names
from fedmon.protocol.policies.compact.table import align
from fedmon.protocol.wire.file import GROUP_MARK, is_group

_FRAME_READINGS = 1 << 20
_CRC_BYTES = 4
_UNITS: tuple[Unit, ...] = get_args(Unit)


@dataclass(frozen=True)
class FileMember:
    """One stream of a group, and what is promised for it."""

    stream: Stream
    bounds: float | Floats
    """Absolute: one for all readings, or one for each. A stream whose metadata says so is exact anyway."""
    of_reading: float = 0.0
    thresholds: Sequence[float] = ()
    plan: NodePlan = field(default_factory=NodePlan)
    first_row: int = 0
    """How many readings came before `stream`, as the plan's model counts them."""


class GroupStream(NamedTuple):
    """One stream of a decoded group."""

    name: str
    clock: Clock
    metadata: Metadata
    view: View


def encode_group(members: Sequence[FileMember], max_delay: int = 0, *, learned: bool = True) -> bytes:
    """Encode streams that have one clock, as a part for `pack_wire`.

    Each correction can be decoded from the bits of at most `max_delay` further ticks.
    """
    streams = [member.stream for member in members]
    if len({stream.clock for stream in streams}) != 1:
        raise InputError("a group needs at least one stream, and one clock for all: see form_groups")
    encoder = GroupEncoder(learned=learned, max_delay=max_delay)
    described = [stream.described for stream in streams]
    for member, metadata in zip(members, described, strict=True):
        slot = encoder.join(metadata.kind, 0.0 if metadata.is_exact else member.of_reading)
        if len(member.thresholds):
            encoder.set_thresholds(slot, member.thresholds)
    for slot, member in enumerate(members):  # Apart from the joins, so that equal changes form runs.
        encoder.set_plan(slot, member.plan, member.first_row)
    parts, checksum = [_header(streams, described)], 0
    for times, values, bounds in _tables(members, described):
        encoded = encoder.encode(times, values, bounds)
        parts.append(_sized(encoded.frame))
        checksum = zlib.crc32(encoded.views.data, checksum)
    return b"".join(parts) + checksum.to_bytes(_CRC_BYTES, "little")


def _sized(data: bytes) -> bytes:
    return varint(len(data)) + data


def _header(streams: Sequence[Stream], described: Sequence[Metadata]) -> bytes:
    clock, names = streams[0].clock, [stream.name for stream in streams]
    differences = [metadata.differences(name) for name, metadata in zip(names, described, strict=True)]
    notes = [json.dumps(each, separators=(",", ":")) if each else "" for each in differences]
    fields = (4 * _UNITS.index(clock.unit) + 2 * clock.epoch + clock.utc, clock.spacing, len(names))
    texts = pack_names(names + notes if any(notes) else names)
    return GROUP_MARK + b"".join(varint(int(number)) for number in fields) + _sized(texts)


def _tables(
    members: Sequence[FileMember], described: Sequence[Metadata]
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield the times, values and bounds of one frame after another."""
    times, ticks = align([member.stream for member in members])
    length = max(_FRAME_READINGS // len(members), 1)
    for start in range(0, len(times), length):
        shape = (len(members), len(times[start : start + length]))
        values, bounds = np.full(shape, ABSENT), np.zeros(shape)
        for slot, (member, own) in enumerate(zip(members, ticks, strict=True)):
            rows = slice(*np.searchsorted(own, (start, start + length)))
            places = slice(None) if len(own) == len(times) else own[rows] - start
            values[slot, places] = member.stream.values[rows]
            if not described[slot].is_exact:
                bounds[slot, places] = np.broadcast_to(member.bounds, len(own))[rows]
        yield times[start : start + length], values.T, bounds.T


def decode_group(part: bytes, limit: int = MAX_READINGS) -> list[GroupStream]:
    """Read what `encode_group` made. Damage, or more than `limit` ticks times streams, raises `WireError`."""
    if not is_group(part):
        raise WireError("these bytes are not the start of a fedmon group")
    body = part[:-_CRC_BYTES]
    clock, named, at = _read_header(body)
    decoder, frames, checksum = GroupDecoder(len(named)), [], 0
    while at < len(body):
        frame, at = _read_sized(body, at)
        frames.append(decoder.decode(frame, min(limit, _FRAME_READINGS)))
        limit -= frames[-1].views.size
        checksum = zlib.crc32(frames[-1].views.data, checksum)
        if decoder.slots != len(named):
            raise WireError("a group is damaged: its frames and its names do not match")
    if checksum.to_bytes(_CRC_BYTES, "little") != part[-_CRC_BYTES:]:
        raise WireError("a group is damaged: its views are not those that the encoder had")
    return [
        GroupStream(name, clock, metadata, View.join(_column(frame, slot) for frame in frames))
        for slot, (name, metadata) in enumerate(named)
    ]


def group_names(part: bytes) -> list[str]:
    """List a group's streams, without decoding them."""
    return [name for name, _ in _read_header(part)[1]]


def _column(frame: Decoded, slot: int) -> View:
    view = View(frame.times, frame.views[:, slot], frame.bounds[:, slot], frame.sent[:, slot])
    present = ~is_absent(view.values)
    return View(view.times[present], view.values[present], view.bounds[present], view.sent[present])


def _read_sized(data: bytes, at: int) -> tuple[bytes, int]:
    size, at = read_varint(data, at)
    if at + size > len(data):
        raise WireError("a group is damaged or cut off")
    return data[at : at + size], at + size


def _read_header(data: bytes) -> tuple[Clock, list[tuple[str, Metadata]], int]:
    kind, at = read_varint(data, len(GROUP_MARK))
    spacing, at = read_varint(data, at)
    count, at = read_varint(data, at)
    packed, at = _read_sized(data, at)
    texts = unpack_names(packed)
    if kind >= 4 * len(_UNITS) or not count or len(texts) not in (count, 2 * count):
        raise WireError("a group's header is damaged")
    try:
        named = [
            (name, Metadata.of(name, **json.loads(note or "{}")))
            for name, note in zip(texts[:count], texts[count:] or [""] * count, strict=True)
        ]
    except (ValueError, TypeError, RecursionError) as error:
        raise WireError(f"a group's metadata is damaged: {error}") from None
    return Clock(_UNITS[kind // 4], spacing, utc=bool(kind & 1), epoch=bool(kind & 2)), named, at
