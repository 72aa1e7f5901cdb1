"""The first bytes of a stream: whose it is, and how to read the rest."""

from dataclasses import dataclass
from typing import get_args

from fedmon.core.errors import InputError, WireError
from fedmon.core.stream import Clock, Unit
from fedmon.core.varints import CutOffError, read_varint, varint

VERSION = 1
MAX_NAME_BYTES = 1024

_MARK = 0xF0
_UNITS: tuple[Unit, ...] = get_args(Unit)


@dataclass(frozen=True)
class Header:
    name: str
    clock: Clock
    codec: int
    max_delay: int


def write_header(header: Header) -> bytes:
    try:
        name = header.name.encode()
    except UnicodeEncodeError:
        raise InputError(f"the stream name {header.name!r} is not valid Unicode") from None
    if len(name) > MAX_NAME_BYTES:
        raise InputError(f"the stream name {header.name[:40]!r}... is longer than {MAX_NAME_BYTES} bytes")
    clock = header.clock
    if clock.unit not in _UNITS or not 0 <= clock.spacing < 2**63:
        raise InputError(f"{header.name}: {clock} needs a unit out of {_UNITS} and a spacing of 0 or more")
    kind = 4 * _UNITS.index(clock.unit) + 2 * clock.epoch + clock.utc
    fields = (header.codec, header.max_delay, kind, clock.spacing, len(name))
    return bytes([_MARK | VERSION]) + b"".join(varint(int(field)) for field in fields) + name


def read_header(data: bytes) -> tuple[Header, int] | None:
    """The header and its length, or None if more bytes are needed."""
    if not data:
        return None
    if data[0] & 0xF0 != _MARK:
        raise WireError("these bytes are not the start of a fedmon stream")
    if data[0] != _MARK | VERSION:
        raise WireError(f"the stream has wire version {data[0] & 0x0F}; this fedmon reads version {VERSION}")
    fields, at = [], 1
    try:
        for _ in range(5):
            field, at = read_varint(data, at)
            fields.append(field)
    except CutOffError:
        return None
    codec, max_delay, kind, spacing, length = fields
    if kind >= 4 * len(_UNITS) or length > MAX_NAME_BYTES:
        raise WireError("the stream's header is damaged")
    if len(data) < at + length:
        return None
    try:
        name = data[at : at + length].decode()
    except UnicodeDecodeError:
        raise WireError("the stream's name is damaged") from None
    clock = Clock(_UNITS[kind // 4], spacing, utc=bool(kind & 1), epoch=bool(kind & 2))
    return Header(name, clock, codec, max_delay), at + length
