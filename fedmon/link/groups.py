"""A group's wire: the parts that follow its `OpenGroup`. docs/internals/link.md specifies their bytes.

A part may be longer than a record. It then takes several, of which only the last is marked as checked.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.link.codec import Int, LinkError, deflate, dump_json, inflate, load_json
from fedmon.link.records import Wire

MAX_MEMBERS = 16_384
"""Of one group. More streams that are read together make several groups."""
MAX_FRAME_VALUES = 2**18
"""Ticks times slots, in one frame. With `CONFIRM_ROWS`, this bounds the time that one takes to decode."""
MAX_JOINS = 1024
"""In one part."""
MAX_PART_BYTES = 32 * 1024 * 1024

_FRAME, _MEMBERS, _END = range(3)
_CHECK_BYTES = 2
_Sparse = list[tuple[Int, dict[str, Any]]]
_MembersArray = tuple[list[Int], list[Int], list[Int], list[str], _Sparse, _Sparse]


class Member(NamedTuple):
    """A stream that takes a slot of the group's coder."""

    slot: int
    number: int
    """By which notes and commands name it."""
    name: str
    metadata: dict[str, Any]
    """From `Metadata.differences`."""
    settings: dict[str, Any] = {}  # noqa: RUF012 (never changed)
    """Where its settings differ from the agent's."""


@dataclass(frozen=True)
class Members:
    """From the next frame on, the streams in the slots `left` are gone, and those in `joined` are there."""

    left: Sequence[int] = ()
    joined: Sequence[Member] = ()


@dataclass(frozen=True)
class GroupFrame:
    """One frame of the group's coder."""

    data: bytes
    checksum: int
    """What `view_checksum` gives after this frame. Only its lowest 16 bits travel."""

    def agrees_with(self, checksum: int) -> bool:
        """Say whether a decoder that has come to this checksum has the encoder's view."""
        return (checksum ^ self.checksum) % 256**_CHECK_BYTES == 0


@dataclass(frozen=True)
class GroupEnd:
    """The group's source has ended in good order, and so have its members."""


GroupPart = Members | GroupFrame | GroupEnd


def view_checksum(earlier: int, times: Ints, views: Floats) -> int:
    """Carry a CRC-32 on over one frame's times and views. It starts from 0 at `OpenGroup`."""
    earlier = zlib.crc32(np.ascontiguousarray(times, "<i8").data, earlier)
    return zlib.crc32(np.ascontiguousarray(views, "<f8").reshape(-1).data, earlier)


def dump_part(part: GroupPart) -> Wire:
    """Write a part as the content of a record."""
    match part:
        case GroupFrame(data, checksum):
            body = bytes([_FRAME]) + data + checksum.to_bytes(4, "little")[:_CHECK_BYTES]
        case Members(left, joined):
            slots, numbers = _steps([each.slot for each in joined]), _steps([each.number for each in joined])
            described = _sparse([each.metadata for each in joined])
            configured = _sparse([each.settings for each in joined])
            columns = _steps(left), slots, numbers, [each.name for each in joined], described, configured
            body = bytes([_MEMBERS]) + deflate(dump_json(columns))
        case GroupEnd():
            body = bytes([_END])
    return Wire(body, True)


class PartReader:
    """Puts one group's parts together again from its records. Make a new one at each `OpenGroup`."""

    def __init__(self, pending: bytes = b"") -> None:
        self.pending = bytearray(pending)
        """The start of a part whose last record has not come. It may span frames, and so a restart."""

    def feed(self, wire: Wire) -> GroupPart | None:
        """Take a record, and return the part that it completes. Raises `LinkError` on damage."""
        self.pending += wire.data
        if len(self.pending) > MAX_PART_BYTES:
            raise LinkError(f"a part of a group's wire may have at most {MAX_PART_BYTES:,} bytes")
        if not wire.checked or not self.pending:
            return None
        tag, body = self.pending[0], bytes(self.pending[1:])
        self.pending.clear()
        if tag == _FRAME:
            return GroupFrame(body[:-_CHECK_BYTES], int.from_bytes(body[-_CHECK_BYTES:], "little"))
        if tag == _MEMBERS:
            return _load_members(body)
        return GroupEnd() if tag == _END else None


def _load_members(body: bytes) -> Members:
    try:
        columns = msgspec.convert(load_json(inflate(body, MAX_PART_BYTES)), _MembersArray)
        left, slots, numbers = (list(accumulate(steps)) for steps in columns[:3])
        rows = list(zip(slots, numbers, columns[3], strict=True))
    except (msgspec.ValidationError, ValueError) as error:
        raise LinkError(f"a group's members are damaged: {error}") from None
    if not all(0 <= slot < MAX_MEMBERS for slot in left + slots) or not all(0 < n < 2**63 for n in numbers):
        raise LinkError("a group's member has a slot or a number that is out of range")
    described, configured = dict(columns[4]), dict(columns[5])
    return Members(
        left, [Member(*row, described.get(at, {}), configured.get(at, {})) for at, row in enumerate(rows)]
    )


def _sparse(tables: Sequence[dict[str, Any]]) -> _Sparse:
    return [(place, table) for place, table in enumerate(tables) if table]


def _steps(numbers: Sequence[int]) -> list[int]:
    """Take differences, since numbers that count up then compress to almost nothing."""
    return [later - earlier for earlier, later in pairwise([0, *numbers])]
