"""An encoder's or a decoder's state as bytes: JSON, then its binary parts, then a CRC-32."""

import json
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fedmon.core.errors import InputError

VERSION = 1

_PREFIX = struct.Struct("<4sBI")
_MARKS = {"encoder": b"FMSE", "decoder": b"FMSD"}
_BYTES = "$bytes"


def dump_snapshot(kind: str, state: dict[str, Any]) -> bytes:
    binary = bytearray()

    def set_aside(part: bytes | np.generic) -> object:
        if isinstance(part, np.generic):  # a setting that the caller gave as a numpy number
            return part.item()
        binary.extend(part)
        return {_BYTES: [len(binary) - len(part), len(binary)]}

    text = json.dumps(state, default=set_aside, separators=(",", ":")).encode()
    body = _PREFIX.pack(_MARKS[kind], VERSION, len(text)) + text + binary
    return body + zlib.crc32(body).to_bytes(4, "little")


@contextmanager
def parse_snapshot(kind: str, snapshot: bytes) -> Iterator[dict[str, Any]]:
    """Yield the state. A field that the block trips over becomes an `InputError`."""
    if len(snapshot) < _PREFIX.size or snapshot[:4] != _MARKS[kind]:
        raise InputError(f"not a snapshot of a fedmon {kind}")
    _, version, length = _PREFIX.unpack_from(snapshot)
    if version != VERSION:
        raise InputError(f"the {kind} snapshot has version {version}; this fedmon reads version {VERSION}")
    if zlib.crc32(snapshot[:-4]).to_bytes(4, "little") != snapshot[-4:]:
        raise InputError(f"the {kind} snapshot is damaged or cut off")
    text, binary = snapshot[_PREFIX.size :][:length], bytes(snapshot[_PREFIX.size + length : -4])

    def put_back(fields: dict[str, Any]) -> Any:
        return binary[slice(*fields[_BYTES])] if _BYTES in fields else fields

    try:
        yield json.loads(text, object_hook=put_back)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"the {kind} snapshot is damaged: {error!r}") from None


def array_from(saved: bytes, dtype: DTypeLike) -> np.ndarray:
    """A writable array, from what `tobytes` gave."""
    return np.frombuffer(saved, dtype).copy()
