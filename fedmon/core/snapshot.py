"""Snapshots: an object's state as versioned, checksummed bytes.

Everything is stored by name, the fields of structured arrays included, and is restored onto an object
that was just constructed. So a field that a snapshot lacks keeps the constructor's value, and one that
is no longer known is passed over. Only a field that is renamed, or changes its meaning, needs a migration.

The bytes are a mark, the version, the length of a JSON text; then, deflated, that text and the arrays
and byte strings that it points to; then a CRC-32. Version 1 was not deflated, and held arrays as bare bytes.
"""

import json
import struct
import zlib
from ast import literal_eval
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from fedmon.core.errors import InputError

VERSION = 2

State = dict[str, Any]
"""JSON values, bytes and numpy arrays, by name. It may nest."""

_PREFIX = struct.Struct("<4sBI")
_CRC_BYTES = 4
_MARKS = {"encoder": b"FMSE", "decoder": b"FMSD"}
_BYTES, _ARRAY = "$bytes", "$array"


class Stateful:
    """Saves and loads the attributes that `saved` names, each under its name less a leading underscore.

    An attribute is a JSON value, bytes, an array, another `Stateful`, or a list or tuple of these.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def save(self) -> State:
        """Collect the state. It shares arrays with this object, so dump it before going on."""
        return save_attributes(self, self.saved)

    def load(self, state: State) -> None:
        """Take up what `save` gave, on an object that was just constructed as the saved one was."""
        load_attributes(self, self.saved, state)


def save_attributes(owner: object, names: Iterable[str]) -> State:
    """Collect attributes as `Stateful` does, for a public class that should not gain its methods."""
    return {name.lstrip("_"): _collected(getattr(owner, name)) for name in names}


def load_attributes(owner: object, names: Iterable[str], state: State) -> None:
    """Set the attributes that `save_attributes` collected."""
    for name in names:
        if (key := name.lstrip("_")) in state:
            setattr(owner, name, restored(getattr(owner, name), state[key]))


def restored(fresh: Any, saved: Any) -> Any:
    """Give a saved value the type of `fresh`, which also supplies the fields that it lacks."""
    if saved is None:
        return None
    if isinstance(fresh, Stateful):
        fresh.load(saved)
        return fresh
    if isinstance(fresh, np.ndarray):
        return _restored_array(fresh, saved)
    if isinstance(fresh, list | tuple) and fresh and isinstance(fresh[0], Stateful | np.ndarray):
        return type(fresh)(restored(*pair) for pair in zip(fresh, saved, strict=True))
    return bytearray(saved) if isinstance(fresh, bytearray) else saved


def dump_snapshot(kind: str, state: State, *, compress: bool = False) -> bytes:
    """Turn the state of a `kind` of object, such as "encoder", into bytes."""
    binary = bytearray()

    def set_aside(part: Any) -> object:
        if isinstance(part, np.generic):  # a setting that the caller gave as a numpy number
            return part.item()
        start, is_array = len(binary), isinstance(part, np.ndarray)
        binary.extend(part.tobytes() if is_array else part)
        layout = {_ARRAY: [_describe(part.dtype), part.shape]} if is_array else {}
        return {_BYTES: [start, len(binary)], **layout}

    text = json.dumps(state, default=set_aside, separators=(",", ":")).encode()
    body = _PREFIX.pack(_mark(kind), VERSION, len(text)) + zlib.compress(text + binary, int(compress))
    return body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")


@contextmanager
def parse_snapshot(
    kind: str, snapshot: bytes, from_version_1: Callable[[State], State] = dict
) -> Iterator[State]:
    """Yield the state in a snapshot. Damage, or a field that the block trips over, is an `InputError`."""
    if len(snapshot) < _PREFIX.size or snapshot[:4] != _mark(kind):
        raise InputError(f"not a snapshot of a fedmon {kind}")
    _, version, length = _PREFIX.unpack_from(snapshot)
    if not 1 <= version <= VERSION:
        raise InputError(f"the {kind} snapshot has version {version}; this fedmon reads up to {VERSION}")
    if zlib.crc32(snapshot[:-_CRC_BYTES]).to_bytes(_CRC_BYTES, "little") != snapshot[-_CRC_BYTES:]:
        raise InputError(f"the {kind} snapshot is damaged or cut off")
    body = bytes(snapshot[_PREFIX.size : -_CRC_BYTES])
    try:
        yield from_version_1(_parse(body, length)) if version == 1 else _parse(zlib.decompress(body), length)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, SyntaxError, zlib.error) as error:
        raise InputError(f"the {kind} snapshot is damaged: {error!r}") from None


def _mark(kind: str) -> bytes:
    return _MARKS.get(kind) or b"FM" + zlib.crc32(kind.encode()).to_bytes(4, "little")[:2]


def _parse(body: bytes, length: int) -> State:
    def put_back(fields: State) -> Any:
        if _BYTES not in fields:
            return fields
        start, end = fields[_BYTES]
        part = body[length + start : length + end]
        if _ARRAY not in fields:
            return part
        description, shape = fields[_ARRAY]
        return np.frombuffer(part, _dtype(description)).reshape(shape)

    return json.loads(body[:length], object_hook=put_back)


@lru_cache(maxsize=64)
def _describe(dtype: np.dtype) -> str:
    """Spell a dtype as the .npy format does."""
    return repr(np.lib.format.dtype_to_descr(dtype))


@lru_cache(maxsize=64)
def _dtype(description: str) -> np.dtype:
    return np.lib.format.descr_to_dtype(literal_eval(description))


def _collected(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.save()
    return [_collected(item) for item in value] if isinstance(value, list | tuple) else value


def _restored_array(fresh: np.ndarray, saved: Any) -> np.ndarray:
    """The shape is the saved one. Where a new field has to be filled in, `fresh` is repeated to fit it."""
    saved = np.frombuffer(saved, fresh.dtype) if isinstance(saved, bytes) else np.asarray(saved)
    if fresh.dtype.names is None or saved.dtype == fresh.dtype:
        return saved.astype(fresh.dtype)
    array = np.resize(fresh, saved.shape)
    _copy_fields(array, saved)
    return array


def _copy_fields(target: np.ndarray, source: np.ndarray) -> None:
    """Copy the fields that both have. Of a field whose length has changed, copy the part that both have."""
    shared = tuple(slice(min(pair)) for pair in zip(target.shape, source.shape, strict=True))
    if target.dtype.names is None:
        target[shared] = source[shared]
        return
    for name in set(target.dtype.names) & set(source.dtype.names or ()):
        _copy_fields(target[shared][name], source[shared][name])
