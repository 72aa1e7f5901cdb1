"""What the detectors report."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self, get_args

from fedmon.core.errors import InputError
from fedmon.core.stream import Clock, Unit

Kind = Literal["increase", "decrease", "shift", "gap"]
Scope = Literal["isolated", "massive", "unresolved"]

KINDS: tuple[Kind, ...] = get_args(Kind)
SCOPES: tuple[Scope, ...] = get_args(Scope)

_STEPS = Clock()


@dataclass(frozen=True)
class Event:
    """Something that happened to one stream. Times are ticks of `clock`."""

    node: str
    time: int
    """The reading at which it was found."""
    kind: Kind
    since: int
    """When it began."""
    value: float | None = None
    """The true reading. A gap has none."""
    expected: float | None = None
    size: float = 0.0
    """`value - expected`, in units of the stream's own noise."""
    clock: Clock = _STEPS
    """Its spacing is the stream's usual step at the time."""
    scope: Scope | None = None
    """Known once the event has been compared with the rest of the fleet's."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Every field is checked, since events come over the network."""
        try:
            event = cls(**{**data, "clock": Clock(**data["clock"])})
            sound = event._is_sound()
        except (TypeError, KeyError, OverflowError) as error:
            raise InputError(f"not an event: {error}") from None
        if not sound:
            raise InputError(f"not an event: a field has the wrong type or range in {str(data)[:200]}")
        return event

    def _is_sound(self) -> bool:
        readings = [number for number in (self.value, self.expected) if number is not None]
        return (
            isinstance(self.node, str)
            and self.kind in KINDS
            and self.scope in (None, *SCOPES)
            and all(
                type(t) is int and -(2**63) <= t < 2**63 for t in (self.time, self.since, self.clock.spacing)
            )
            and all(math.isfinite(number) for number in (self.size, *readings))
            and self.clock.unit in get_args(Unit)
            and self.clock.spacing >= 0
            and isinstance(self.clock.utc, bool)
            and isinstance(self.clock.epoch, bool)
        )
