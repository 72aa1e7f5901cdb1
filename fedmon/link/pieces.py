"""Cutting a long message into pieces that any broker carries, and joining them again.

Nothing here resends. If a piece is lost, so is its message, and the link repeats messages that matter.
"""

import struct
from zlib import crc32

from fedmon.link.codec import LinkError
from fedmon.link.messages import MAX_REPLY_BYTES, MAX_SENT_BYTES, PIECE

_HEAD = struct.Struct("<BIHH")
"""The tag, the whole message's CRC-32, this piece's index, and the number of pieces."""
_PIECE_BYTES = 64 * 1024
_OPEN_MESSAGES = 4


def split(message: bytes) -> list[bytes]:
    """Cut a message that is longer than `MAX_SENT_BYTES`. A shorter one stays as it is."""
    if len(message) <= MAX_SENT_BYTES:
        return [message]
    starts, checksum = range(0, len(message), _PIECE_BYTES), crc32(message)
    return [
        _HEAD.pack(PIECE, checksum, index, len(starts)) + message[start : start + _PIECE_BYTES]
        for index, start in enumerate(starts)
    ]


class Reassembler:
    """Joins pieces, in any order. Pieces from several sendings of one message add up."""

    def __init__(self) -> None:
        self._open: dict[tuple[int, int], dict[int, bytes]] = {}

    def feed(self, data: bytes) -> bytes | None:
        """Take whatever came, and return the whole message that it is or completes."""
        if not data or data[0] != PIECE:
            return data
        if not _HEAD.size < len(data) <= _HEAD.size + _PIECE_BYTES:
            raise LinkError("a piece of a message has a wrong size")
        _, checksum, index, count = _HEAD.unpack_from(data)
        if not index < count <= MAX_REPLY_BYTES // _PIECE_BYTES:
            raise LinkError(f"a message may have at most {MAX_REPLY_BYTES:,} bytes")
        pieces = self._open.pop((checksum, count), {})
        pieces[index] = data[_HEAD.size :]
        if len(pieces) == count:
            message = b"".join(pieces[place] for place in range(count))
            return message if crc32(message) == checksum else None
        self._open[checksum, count] = pieces
        if len(self._open) > _OPEN_MESSAGES:
            del self._open[next(iter(self._open))]
        return None
