"""Reading numbers out of JSON that came from a client or a file."""

from fedmon.core.errors import InputError


def number(value: object, name: str, low: float, high: float) -> float:
    """`value`, if it is a number in `low..high`. NaN is in no range."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r:.40}")
    return float(value)


def whole(value: object, name: str, low: int, high: int) -> int:
    """`value`, if it is a whole number in `low..high`."""
    if isinstance(value, bool) or not isinstance(value, int) or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r:.40}")
    return value


def items(value: object, name: str, most: int, least: int = 0) -> list:
    """`value`, if it is a list of `least..most` items."""
    if not isinstance(value, list | tuple) or not least <= len(value) <= most:
        raise InputError(f"{name} must be a list of {least} to {most} items, not {value!r:.40}")
    return list(value)
