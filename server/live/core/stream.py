"""One stream at the coordinator, whether it comes in a group or on a wire of its own."""

import json
import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, get_args

import msgspec

from fedmon.core.convert import to_plain
from fedmon.core.markers import is_stale
from fedmon.core.metadata import Metadata
from fedmon.core.stream import Clock, Unit
from fedmon.link.settings import Changes
from server.live.core.drift import Drift
from server.live.core.table import NOBODY, Progress
from server.live.options import DriftSettings
from server.live.storage.segments import Span

if TYPE_CHECKING:
    from server.live.core.fleet import LiveFleet
    from server.live.core.group import LiveGroup
    from server.live.core.wire import StreamWire

_NO_PROGRESS = Progress()
_ENCODER = msgspec.json.Encoder(enc_hook=to_plain)
_UNITS = get_args(Unit)


@dataclass(slots=True)
class StreamState:
    """What the store keeps of a stream. Replaying its open block or its group gives the rest."""

    id: int
    name: str
    agent: str
    number: int
    """By which its agent knows it, or 0."""
    origin: str
    clock_kind: str
    clock: Clock = field(default_factory=Clock)
    metadata: dict[str, Any] | None = None
    """Where the metadata differs from what the name tells."""
    block: int | None = None
    """The block that its own wire is being written to."""
    block_opened_at: float = 0.0
    span: Span | None = None
    """Its place in a group, while it is in one."""
    start: Progress = _NO_PROGRESS
    """Its progress when the block or the span began, or the last one ended."""
    ended: bool = False
    transient: bool = False
    """It is a live source's series in a group. Those come and go, so it may be archived once it ends."""
    quiet_at: int = -1
    """Its count of readings when its source stopped. It is stale until there is another."""
    pace: float = 0.0
    adaptive: bool = False
    model: str | None = None
    guaranteed: bool = True
    lost: int = 0
    voided: tuple[tuple[int, int], ...] = ()
    """Pairs of an id and a time: in blocks and spans up to that id, later readings had a wrong date."""
    changes: Changes = field(default_factory=dict)
    changed_at_row: int = 0
    plans: int = 0
    drift: Drift = field(default_factory=Drift)


class LiveStream:
    """Joins a stream's stored state, its row of the fleet's table, and whatever decodes it."""

    __slots__ = ("_fleet", "group", "index", "metadata", "state", "wire")

    def __init__(self, state: StreamState, fleet: "LiveFleet", index: int) -> None:
        self.state, self._fleet = state, fleet
        self.index = index
        """Its row in the fleet's table, or -1 if it is not in the fleet. Rows are reused."""
        self.wire: StreamWire | None = None
        self.group: LiveGroup | None = None
        self.metadata: Metadata
        self.describe()

    @property
    def name(self) -> str:
        return self.state.name

    @property
    def progress(self) -> Progress:
        """Its counts, and its last confirmed reading."""
        return self.state.start if self.index < 0 else self._fleet.table.read(self.index)

    @progress.setter
    def progress(self, progress: Progress) -> None:
        self._fleet.table.write(self.index, progress)

    @property
    def is_written(self) -> bool:
        """Whether an agent has it open, and its group's source has not stopped."""
        if self.group is not None:
            return not self.group.state.quiet
        return bool(self.state.number) and self.wire is not None

    def measure_drift(self, settings: DriftSettings) -> None:
        """Close the window over which the share of messages is measured, if it is full."""
        drift = self.state.drift
        if drift.update(self.progress, settings):
            self.save()
        self._fleet.table.flags["window_end"][self.index] = drift.start[0] + settings.window

    def rest(self) -> None:
        """Keep its progress in `state`, once nothing writes it."""
        start = self.state.start = self.progress
        self.state.ended |= bool(is_stale(start.value))  # JSON would turn the marker into any other NaN.

    def describe(self) -> None:
        """Derive `metadata`. A stream that names no host has its agent's."""
        metadata = Metadata.of(self.state.name, **self.state.metadata or {})
        agent = self._fleet.agents.get(self.state.agent)
        self.metadata = metadata if metadata.host or agent is None else replace(metadata, host=agent.label)

    def save(self) -> None:
        """Store a change of `state`, and show it in the fleet's table."""
        state, start = self.state, self.state.start
        # msgspec is many times faster, and has no way to write NaN or an infinity.
        is_finite = math.isfinite(start.value + start.bound)
        text = _ENCODER.encode(state).decode() if is_finite else json.dumps(to_plain(state))
        self._fleet.store.save_stream(state.id, text)
        self.show()

    def show(self) -> None:
        """Copy what the fleet's questions need from `state` to the table."""
        state, fleet = self.state, self._fleet
        writer = fleet.agents[state.agent].serial if self.is_written else NOBODY
        marks = state.ended, state.guaranteed, state.adaptive, state.drift.drifted
        clock = 4 * _UNITS.index(state.clock.unit) + 2 * state.clock.utc + state.clock.epoch
        peeks = self.wire is not None and state.pace > 0
        fleet.table.flags[self.index] = (writer, state.quiet_at, state.lost, 0, clock, *marks, peeks)
        fleet.table.changed[self.index] = True
