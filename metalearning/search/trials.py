"""What goes into a search, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from fedmon.core.convert import from_plain, to_plain
from fedmon.forecast.training.families import Candidate


class Trial(NamedTuple):
    """A candidate, and its loss over the fleet: infinite if it failed."""

    candidate: Candidate
    loss: float


@dataclass(frozen=True)
class Recommendation:
    """Where the meta-model would search."""

    families: tuple[str, ...]
    """The likeliest winner first."""
    starts: tuple[Candidate, ...] = ()
    """The best settings of the nearest records, in the order to try them."""
    passed_over: tuple[str, ...] = ()
    """The families that the model knows well and left out. Any other family is still searched."""
    gain: float | None = None
    """The share of the messages or bytes that a search is expected to save, if the model can tell."""

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data."""
        return to_plain(self)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_json` made."""
        return from_plain(cls, data, "a recommendation")
