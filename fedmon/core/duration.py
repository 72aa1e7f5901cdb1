"""Lengths of time, as users write them."""

import re

from fedmon.core.errors import InputError

_SECONDS = {"w": 604_800, "d": 86_400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}
_PART = r"(\d{1,12}(?:\.\d+)?)\s*(ms|[smhdw]|$)\s*"


def parse_duration(text: object, name: str) -> float:
    """Read seconds from a number, or from text such as `90s` or `1h30m`. Errors name `name`."""
    spelled = str(text).strip().lower()
    if not re.fullmatch(f"(?:{_PART})+", spelled):
        raise InputError(f"{name} must be a duration such as 90s, 12h or 30d, not {text!r}")
    return sum(float(amount) * _SECONDS[unit or "s"] for amount, unit in re.findall(_PART, spelled))
