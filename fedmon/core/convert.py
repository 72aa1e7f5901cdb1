"""Checking dataclasses against their annotations, and converting them to and from plain data.

msgspec does the work. This module words its errors for users. A field states its limits in its type,
as in `Annotated[int, between(1, 1024)]`.
"""

import re
import sys
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Annotated, Any, TypeVar, get_type_hints

import msgspec
from msgspec import inspect

from fedmon.core.errors import InputError

Item = TypeVar("Item")

_LARGEST = 10**15
_NOUNS = {
    inspect.BoolType: "true or false",
    inspect.StrType: "text",
    inspect.IntType: "a whole number",
    inspect.FloatType: "a number",
    inspect.DataclassType: "a group of settings",
    inspect.DictType: "a table of names and values",
    inspect.ListType: "a list",
    inspect.VarTupleType: "a list",
}
_PLACE = re.compile(r"(.*) - at (?:`key` in )?`\$\.?(.*)`", re.DOTALL)

FINITE = msgspec.Meta(ge=-sys.float_info.max, le=sys.float_info.max)
"""Limits a float to neither NaN nor an infinity."""

Finite = Annotated[float, FINITE]
Int64 = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]


def between(low: float, high: float = _LARGEST) -> msgspec.Meta:
    """Limit a number to the range from `low` to `high`. NaN is in no range."""
    return msgspec.Meta(ge=low, le=high)


def to_plain(item: object) -> Any:
    """Convert dataclasses, tuples, enums and numpy's numbers to what JSON can hold."""
    return msgspec.to_builtins(item, enc_hook=_unwrap)


def from_plain(kind: type[Item], data: object, what: str, *, from_text: bool = False) -> Item:
    """Build a `kind` from plain data, or raise an `InputError` that names `what` and the wrong field.

    Unknown fields are passed over, and missing ones take their defaults, so that versions can differ.
    With `from_text`, numbers and booleans may be spelled as text.
    """
    try:
        return msgspec.convert(data, kind, strict=not from_text)
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        found = _PLACE.fullmatch(str(error))
        cause, place = (found[1], f", in {found[2]}") if found else (str(error), "")
        raise InputError(f"{what} is damaged{place}: {cause[0].lower()}{cause[1:]}") from None


def check_value(kind: Any, value: object, name: str) -> Any:
    """Return `value` as a `kind`, or raise an `InputError` that says what `name` must be."""
    try:
        return msgspec.convert(value.item() if _is_numpy_number(value) else value, kind)  # type: ignore[attr-defined]
    except msgspec.ValidationError as error:
        wanted = _describe(inspect.type_info(kind))
        raise InputError(
            f"{name} must be {wanted}, not {value!r:.60}" if wanted else f"{name} is wrong: {error}"
        ) from None


def check_fields(item: Any, spell: Callable[[str], str] = str) -> None:
    """Check the fields of a dataclass against their annotations. `spell` names a field in the error."""
    for name, kind in field_types(item).items():
        check_value(kind, getattr(item, name), spell(name))


def field_types(item: Any) -> dict[str, Any]:
    """Map the fields of a dataclass, or of an instance of one, to their annotations."""
    return _field_types(item if isinstance(item, type) else item.__class__)


@cache
def _field_types(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {spec.name: hints[spec.name] for spec in fields(kind)}


def as_flag(name: str) -> str:
    """Spell a field as the command line does: `max_delay` is `--max-delay`."""
    return "--" + name.replace("_", "-")


def rounded(value: float, digits: int) -> float:
    """Round to `digits` significant digits."""
    return float(f"{value:.{digits}g}")


def _describe(info: inspect.Type) -> str:
    if isinstance(info, inspect.UnionType):
        return " or ".join(filter(None, map(_describe, info.types)))
    if isinstance(info, inspect.LiteralType):
        return "one of " + ", ".join(str(value) for value in info.values if value != "")
    if isinstance(info, inspect.VarTupleType) and isinstance(info.item_type, inspect.LiteralType):
        return "a list, each " + _describe(info.item_type)
    noun = _NOUNS.get(type(info), "")
    if isinstance(info, inspect.IntType | inspect.FloatType) and info.ge is not None and info.le is not None:
        return "a finite number" if info.ge == FINITE.ge else f"{noun} from {info.ge:g} to {info.le:g}"
    return noun


def _is_numpy_number(value: object) -> bool:
    return getattr(value, "shape", None) == ()


def _unwrap(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise NotImplementedError(f"{type(value).__name__} has no plain form")
    return value.tolist()
