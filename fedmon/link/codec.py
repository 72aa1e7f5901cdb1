"""The two encodings of the link: variable-length numbers for what is frequent, JSON arrays for the rest."""

import json
from collections.abc import Iterable
from dataclasses import fields
from decimal import Decimal
from typing import Any, Generic, TypeVar, get_args, get_origin

from fedmon.core.errors import WireError
from fedmon.core.varints import read_signed_varint, signed_varint

Item = TypeVar("Item")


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
    """The fewest digits, and their power of ten, that read back as this finite number."""
    sign, digits, power = Decimal(repr(number)).as_tuple()
    return int("-" * sign + "".join(map(str, digits))), int(power)


def from_decimal(digits: int, power: int) -> float:
    return float(f"{digits}e{power}")


def dump_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()


def load_json(data: bytes) -> Any:
    """Strict JSON: no NaN and no infinity, which could not be written again."""
    try:
        value = json.loads(data)
        json.dumps(value, allow_nan=False, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise LinkError(f"not valid JSON: {error}") from None
    return value


class Arrays(Generic[Item]):
    """Writes dataclasses as `["kind", field, ...]`, and checks each field's type on reading.

    Later versions may add kinds, and fields at the end. Both are passed over.
    """

    def __init__(self, kinds: dict[str, Any]) -> None:
        self._kinds = kinds
        self._tags = {kind: tag for tag, kind in kinds.items()}

    def dump(self, item: Any) -> bytes:
        return dump_json([self._tags[type(item)], *(getattr(item, spec.name) for spec in fields(item))])

    def load(self, data: bytes) -> Item | None:
        array = load_json(data)
        if not isinstance(array, list) or not array or not isinstance(array[0], str):
            raise LinkError("expected an array that starts with its kind")
        kind = self._kinds.get(array[0])
        return None if kind is None else from_array(kind, array[1:])


def from_array(kind: type[Item], values: object) -> Item:
    """The dataclass `kind`, from its fields' values in order."""
    specs: Any = fields(kind)  # type: ignore[arg-type]
    if not isinstance(values, list) or len(values) < len(specs):
        raise LinkError(f"{kind.__name__} needs {len(specs)} fields")
    for spec, value in zip(specs, values, strict=False):
        wanted = get_origin(spec.type) if get_origin(spec.type) in (list, dict) else spec.type
        if type(value) is int and float in (wanted, *get_args(wanted)):
            wanted = int
        if not isinstance(value, wanted) or (isinstance(value, int) and not -(2**63) <= value < 2**63):
            raise LinkError(f"{kind.__name__}.{spec.name} has the wrong type or size")
    return kind(*values[: len(specs)])
