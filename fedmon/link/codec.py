"""The two encodings of the link: variable-length numbers for what is frequent, JSON arrays for the rest."""

import json
import zlib
from collections.abc import Iterable
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, get_args

import msgspec

from fedmon.core.errors import WireError
from fedmon.core.varints import read_signed_varint, signed_varint

Int = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
LinkError = WireError
"""The other end sent something that is not part of the link's protocol."""


def dump_signed(numbers: Iterable[int]) -> bytes:
    return b"".join(map(signed_varint, numbers))


def load_signed(data: bytes) -> list[int]:
    numbers, at = [], 0
    while at < len(data):
        number, at = read_signed_varint(data, at)
        numbers.append(number)
    return numbers


def to_decimal(number: float) -> tuple[int, int]:
    """Find the fewest digits, and their power of ten, that read back as this finite number."""
    sign, digits, power = Decimal(repr(number)).as_tuple()
    return int(("-" if sign else "") + "".join(map(str, digits))), int(power)


def from_decimal(digits: int, power: int) -> float:
    return float(f"{digits}e{power}")


def deflate(data: bytes) -> bytes:
    """Compress, with no header or trailer."""
    return zlib.compress(data, 9, -zlib.MAX_WBITS)


def inflate(data: bytes, limit: int) -> bytes:
    """Undo `deflate`, giving at most `limit` bytes."""
    reader = zlib.decompressobj(-zlib.MAX_WBITS)
    try:
        plain = reader.decompress(data, limit)
    except zlib.error as error:
        raise LinkError(f"compressed bytes are damaged: {error}") from None
    if not reader.eof:
        raise LinkError(f"compressed bytes are cut off, or hold more than {limit:,} bytes")
    return plain


def dump_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()


def load_json(data: bytes) -> Any:
    """Read strict JSON: no NaN and no infinity, which could not be written again."""
    try:
        value = json.loads(data)
        json.dumps(value, allow_nan=False, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise LinkError(f"not valid JSON: {error}") from None
    return value


class Array(msgspec.Struct, array_like=True):
    """The base of what travels as a JSON array: its tag, if it has one, and then its fields in order.

    Later versions may add fields at the end. Readers pass over those, and give missing ones their defaults.
    """


def dump_array(item: Array) -> bytes:
    return dump_json(msgspec.to_builtins(item))


def load_array(data: bytes, kinds: Any) -> Any:
    """Read one of the union `kinds` of `Array`s. Returns None for a tag from a later version."""
    array = load_json(data)
    if not isinstance(array, list) or not array or not isinstance(array[0], str):
        raise LinkError("expected an array that starts with its kind")
    try:
        return msgspec.convert(array, _by_tag(kinds)[array[0]]) if array[0] in _by_tag(kinds) else None
    except msgspec.ValidationError as error:
        raise LinkError(f"a wrong {array[0]!r}: {error}") from None


@cache
def _by_tag(kinds: Any) -> dict[str, type[Array]]:
    return {kind.__struct_config__.tag: kind for kind in get_args(kinds) if issubclass(kind, Array)}
