"""What the detectors report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

from fedmon.core.convert import Finite, Int64, from_plain, to_plain
from fedmon.core.stream import Clock

EventKind = Literal["increase", "decrease", "shift", "gap"]
Scope = Literal["isolated", "massive", "unresolved"]

KINDS: tuple[EventKind, ...] = get_args(EventKind)
SCOPES: tuple[Scope, ...] = get_args(Scope)

_STEPS = Clock()


@dataclass(frozen=True)
class Event:
    """Something that happened to one stream. Times are ticks of `clock`."""

    node: str
    time: Int64
    """The reading at which it was found."""
    kind: EventKind
    since: Int64
    """When it began."""
    value: Finite | None = None
    """The true reading. A gap has none."""
    expected: Finite | None = None
    size: Finite = 0.0
    """`value - expected`, in units of the stream's own noise."""
    clock: Clock = _STEPS
    """Its spacing is the stream's usual step at the time."""
    scope: Scope | None = None
    """Known once the event has been compared with the rest of the fleet's."""

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain data."""
        return to_plain(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_dict` gave. Every field is checked, since events come over the network."""
        return from_plain(cls, data, "not an event: it")
