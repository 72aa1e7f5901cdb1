"""Names and other small texts in few bytes."""

import zlib
from collections.abc import Sequence

import cramjam

from fedmon.core.errors import InputError, WireError
from fedmon.core.varints import read_varint, varint

MAX_BYTES = 1 << 26
"""The most that is unpacked, unless the caller says otherwise."""

_STORED, _DEFLATE, _BROTLI = range(3)
_THOROUGH_BYTES = 1 << 17
"""Brotli's best level takes about a second for a megabyte, so longer texts get a quick one."""
_END = b"\xff"
"""No UTF-8 text has this byte."""


def compress(data: bytes) -> bytes:
    """Pack bytes in the shortest of three ways."""
    ways = {_STORED: data}
    if len(data) <= _THOROUGH_BYTES:
        ways[_DEFLATE] = zlib.compress(data, 9, wbits=-15)
    ways[_BROTLI] = bytes(cramjam.brotli.compress(data, level=11 if len(data) <= _THOROUGH_BYTES else 5))
    way = min(ways, key=lambda way: len(ways[way]))
    return varint(4 * len(data) + way) + ways[way]


def decompress(packed: bytes, limit: int = MAX_BYTES) -> bytes:
    """Unpack what `compress` made. Damage, or more than `limit` bytes, raises `WireError`."""
    head, at = read_varint(packed, 0)
    (size, way), body = divmod(head, 4), bytes(packed[at:])
    if size > limit:
        raise WireError(f"packed text would take {size:,} bytes, and the limit is {limit:,}")
    try:
        if way == _DEFLATE:
            body = zlib.decompressobj(wbits=-15).decompress(body, size + 1)
        elif way == _BROTLI:
            room = bytearray(size)
            body = bytes(room[: cramjam.brotli.decompress_into(body, room)])
    except (zlib.error, cramjam.DecompressionError) as error:
        raise WireError(f"packed text is damaged: {error}") from None
    if way > _BROTLI or len(body) != size:
        raise WireError("packed text is damaged or cut off")
    return body


def pack_names(names: Sequence[str]) -> bytes:
    """Compress texts, such as the names of a group's streams, in their order.

    >>> unpack_names(pack_names(["web-1/cpu", "web-2/cpu"]))
    ['web-1/cpu', 'web-2/cpu']
    """
    try:
        return compress(b"".join(name.encode() + _END for name in names))
    except UnicodeEncodeError as error:
        raise InputError(f"the name {error.object!r} is not valid Unicode") from None


def unpack_names(packed: bytes, limit: int = MAX_BYTES) -> list[str]:
    """Read what `pack_names` made. Damage, or more than `limit` bytes of text, raises `WireError`."""
    *names, rest = decompress(packed, limit).split(_END)
    if rest:
        raise WireError("packed names are cut off")
    try:
        return [name.decode() for name in names]
    except UnicodeDecodeError:
        raise WireError("packed names are damaged") from None
