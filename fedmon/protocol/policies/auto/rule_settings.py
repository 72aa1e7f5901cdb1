"""The settings of `auto`'s rules that a plan can change. Only the sender uses them."""

from collections.abc import Mapping
from typing import NamedTuple

from fedmon.core.errors import InputError


class Setting(NamedTuple):
    default: float
    others: tuple[float, ...]
    """The values that tuning tries."""


SETTINGS = {
    # In readings: how far back the two levels, the running mean and the level under a profile look.
    "recent_memory": Setting(1.5, (0.6, 4.0, 8.0)),
    "usual_memory": Setting(50.0, (20.0, 200.0)),
    "mean_memory": Setting(50.0, (16.0, 160.0)),
    "level_memory": Setting(16.0, (3.0, 6.0, 50.0)),
    # In readings, among the wire's time constants: how soon a trend fades, and a stream returns to its mean.
    "damping": Setting(48.0, (4.0, 16.0, 128.0)),
    "return_time": Setting(8.0, (4.0, 16.0, 48.0)),
    # In bounds: how far the cautious trend goes.
    "lean": Setting(0.8, (0.65, 0.95)),
}

PLAIN_RULES = ("recent_level", "usual_level", "lean", "damped_trend", "line", "long_trend", "return")
"""The rules that can have a head start, in the order in which they follow the deadband."""
LONGEST_HEAD_START = 100.0
"""In messages: about as many as a sender's own evidence covers."""


def check_rules(settings: Mapping[str, float], head_starts: Mapping[str, float]) -> None:
    """Raise `InputError` for a name that is unknown, or a value outside its range."""
    ranges = {
        name: (min(default, *others), max(default, *others)) for name, (default, others) in SETTINGS.items()
    }
    _check("setting", settings, ranges)
    _check("head start", head_starts, dict.fromkeys(PLAIN_RULES, (0.0, LONGEST_HEAD_START)))


def _check(kind: str, values: Mapping[str, float], ranges: Mapping[str, tuple[float, float]]) -> None:
    for name, value in values.items():
        if name not in ranges:
            raise InputError(f"there is no {kind} {name!r}; these are: {', '.join(ranges)}")
        low, high = ranges[name]
        if not low <= value <= high:
            raise InputError(f"the {kind} {name!r} is from {low:g} to {high:g}, unlike {value}")
