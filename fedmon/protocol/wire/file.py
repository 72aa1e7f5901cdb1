"""wire.bin: the bytes of many streams in one checksummed file."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from fedmon.core.errors import WireError
from fedmon.core.ordering import in_order
from fedmon.core.stream import Clock
from fedmon.core.varints import CutOffError, read_varint, varint
from fedmon.protocol.decoder import MAX_READINGS, Decoder, View

VERSION = 1
GROUP_MARK = b"\xf2"
"""A group's first byte. A single stream's is 0xF1."""

_MARK = b"FMW"
_CRC_BYTES = 4


class DecodedStream(NamedTuple):
    name: str
    clock: Clock
    view: View
    policy: str
    guaranteed: bool


def pack_wire(streams: Iterable[bytes]) -> bytes:
    """Make one file of parts: each a stream's bytes, from its header to its end mark, or a group's."""
    streams = list(streams)
    parts = [_MARK, bytes([VERSION]), varint(len(streams))]
    for stream in streams:
        parts += [varint(len(stream)), stream]
    body = b"".join(parts)
    return body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")


def unpack_wire(wire: bytes, source: object = "wire") -> list[bytes]:
    """List each stream's or group's bytes, once the whole file has proved sound. Errors name `source`."""
    if not wire or not _MARK.startswith(wire[: len(_MARK)]):
        raise WireError(f"{source}: not a fedmon wire file" + ("" if wire else ": it is empty"))
    streams = []
    try:
        version = wire[len(_MARK)]
        if version != VERSION:
            raise WireError(
                f"wire version {version} is unknown to this fedmon, which reads version {VERSION}"
            )
        count, at = read_varint(wire, len(_MARK) + 1)
        for _ in range(count):
            length, start = read_varint(wire, at)
            at = start + length
            streams.append(wire[start:at])
        wire[at + _CRC_BYTES - 1]
    except (IndexError, CutOffError):
        raise WireError(
            f"{source}: the file is cut off or damaged: it ends early, at byte {len(wire):,}"
        ) from None
    except WireError as error:
        raise WireError(f"{source}: {error}") from None
    if zlib.crc32(memoryview(wire)[:at]).to_bytes(_CRC_BYTES, "little") != wire[at:]:
        raise WireError(f"{source}: the file is damaged: its checksum does not match")
    return streams


def decode_wire(
    wire: bytes, source: object = "wire", *, predictors: Sequence[Any] = (), limit: int = MAX_READINGS
) -> Iterator[DecodedStream]:
    """Decode one stream at a time, each of at most `limit` readings. The checksum is tested first.

    Groups, each of at most `limit` readings too, come last. Their streams are in the order of their names.
    """
    parts = unpack_wire(wire, source)
    singles = (_decode_stream(part, source, predictors, limit) for part in parts if not is_group(part))
    return chain(singles, _decode_groups([part for part in parts if is_group(part)], source, limit))


def is_group(part: bytes) -> bool:
    """Whether a part of wire.bin is a group, and not a single stream."""
    return part[:1] == GROUP_MARK


def _decode_groups(parts: Sequence[bytes], source: object, limit: int) -> Iterator[DecodedStream]:
    if not parts:
        return
    from fedmon.protocol.policies.compact.file import decode_group

    try:
        streams = [stream for part in parts for stream in decode_group(part, limit)]
    except WireError as error:
        raise WireError(f"{source}: {error}") from None
    rank = {name: place for place, name in enumerate(in_order(stream.name for stream in streams))}
    for stream in sorted(streams, key=lambda stream: rank[stream.name]):
        yield DecodedStream(stream.name, stream.clock, stream.view, "compact", True)


def _decode_stream(stream: bytes, source: object, predictors: Sequence[Any], limit: int) -> DecodedStream:
    decoder = Decoder(predictors=predictors)
    try:
        view = decoder.feed(stream, limit)
        decoder.finish()
    except WireError as error:
        raise WireError(f"{source}: {error}") from None
    assert decoder.name is not None and decoder.clock and decoder.policy
    return DecodedStream(decoder.name, decoder.clock, view, decoder.policy, decoder.guaranteed)
