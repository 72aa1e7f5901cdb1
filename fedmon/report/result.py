"""What a finished monitoring job hands over for its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class StreamScore:
    """What only the client can tell, since it alone has the true readings."""

    max_error: float
    mean_error: float
    """Over the readings that are not gaps."""
    deadband_messages: int
    model: str
    """The model that served the most readings."""
    winner: str | None = None
    """The forecaster family that tuning chose for this stream, if it was tuned."""
    switch_messages: int = 0
    """Messages from the receiver back to the sender, which only FEDAMON's policy has."""


@dataclass(frozen=True)
class RunResult:
    wire: bytes
    """The content of wire.bin."""
    plan: bytes
    """The content of plan.json."""
    scores: Mapping[str, StreamScore]
    """One for each stream in `wire`, by name."""
    tuning_bytes: int
    policy: str
    left_out: Mapping[str, str] = field(default_factory=dict)
    """Streams or clients that are missing or incomplete, and why."""
    notes: Sequence[str] = ()
    """Sentences that the user should see, such as that a stream started cold."""
    details: Mapping[str, object] = field(default_factory=dict)
    """More fields for report.json: settings, round trips, the recommendation, the trials."""
