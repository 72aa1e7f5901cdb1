"""The levels of intervals, as users state them. Importable without numpy."""

from collections.abc import Iterable

from fedmon.core.errors import InputError

LEVEL = 0.9
"""The share of readings that an interval is meant to hold, unless another is asked for."""

_MOST_LEVELS = 20


def parse_levels(given: str | float | Iterable[str | float]) -> tuple[float, ...]:
    """Read levels as shares. Each is a percentage, or a share if it is below 1.

    >>> parse_levels("80, 95%"), parse_levels([0.5])
    ((0.8, 0.95), (0.5,))
    """
    parts = given if isinstance(given, Iterable) and not isinstance(given, str) else str(given).split(",")
    try:
        levels = tuple(dict.fromkeys(_share(str(part).strip()) for part in parts))
    except ValueError:
        levels = ()
    if not (0 < len(levels) <= _MOST_LEVELS and all(0 < level < 1 for level in levels)):
        raise InputError(f"levels {given!r}: give up to {_MOST_LEVELS} percentages below 100, such as 80,95")
    return levels


def level_name(level: float) -> str:
    """Spell a level as a percentage, without the sign."""
    return f"{100 * level:.10g}"


def _share(text: str) -> float:
    number = float(text.removesuffix("%"))
    return round(number / 100 if number >= 1 or text.endswith("%") else number, 10)
