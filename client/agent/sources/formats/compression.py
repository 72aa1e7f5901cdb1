"""Decompressing an HTTP body, without ever holding more than a limit."""

import zlib

import cramjam

from fedmon.core.errors import InputError

MAX_BODY_BYTES = 16 * 2**20
"""Both as it is sent, and decompressed."""

_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32


class TooLargeError(InputError):
    """A body is over one of the limits."""

    def __init__(self, limit: str = f"{MAX_BODY_BYTES // 2**20} MiB, also when decompressed") -> None:
        super().__init__(f"a body may have at most {limit}")


class UnsupportedError(InputError):
    """A body has a content type or an encoding that is not understood."""


def decompress(body: bytes, encoding: str) -> bytes:
    """Undo a `Content-Encoding`. Snappy is its block format, as remote write has it."""
    try:
        match encoding.strip().lower():
            case "" | "identity":
                return body
            case "gzip" | "x-gzip" | "deflate":
                return _inflate(body)
            case "snappy":
                if cramjam.snappy.decompress_raw_len(body) > MAX_BODY_BYTES:
                    raise TooLargeError
                return bytes(cramjam.snappy.decompress_raw(body))
    except (zlib.error, cramjam.DecompressionError) as error:
        raise InputError(f"the body is not valid {encoding}: {error}") from None
    raise UnsupportedError(f"the encoding {encoding!r:.40} is not supported; use gzip, snappy or none")


def _inflate(body: bytes) -> bytes:
    inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
    plain = inflater.decompress(body, MAX_BODY_BYTES + 1)
    if len(plain) > MAX_BODY_BYTES:
        raise TooLargeError
    if not inflater.eof or inflater.unused_data:
        raise zlib.error("it is cut off, or goes on after its end")
    return plain
