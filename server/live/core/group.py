"""A group at the coordinator: its members, its decoder, and the segment that is being written."""

import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.convert import to_plain
from fedmon.core.stream import Clock
from fedmon.link.records import Wire
from server.live.core.extension import Update
from server.live.core.group_wire import DecodedTicks, GroupWire, SegmentStart, log_entry
from server.live.core.stream import LiveStream
from server.live.core.table import NEVER, NOBODY
from server.live.options import DriftSettings
from server.live.storage.segments import Segment, Span, ticks_per_segment
from server.live.storage.tiles import BYTES_PER_READING

if TYPE_CHECKING:
    from server.live.core.fleet import LiveFleet

_GOLDEN = 0.618034
_WINDOWS_AT_ONCE = 512


@dataclass(slots=True)
class GroupState:
    """What the store keeps of a group. Replaying its log brings `row` and `latest` up to date."""

    id: int
    """New for each `OpenGroup`."""
    agent: str
    number: int
    origin: str
    clock_kind: str
    clock: Clock
    adaptive: bool
    first: int
    """The tick at which it was opened."""
    row: int
    """The next tick."""
    highest: int
    """The furthest that earlier wires of this group came. Ticks before it are repeats."""
    latest: int = NEVER
    """The latest time of any tick."""
    lost: int = 0
    """Ticks that were missed just before `first`."""
    closed_at: float | None = None
    pace: float = 0.0
    quiet: bool = False
    refused: dict[int, str] = field(default_factory=dict)
    """By slot, the names of the streams that were not taken."""
    refused_at: int = 0
    """The tick from which the first of those was refused."""


class LiveGroup:
    """Takes one wire of a group. Once it is closed, it only remembers how far that came."""

    def __init__(self, state: GroupState, fleet: "LiveFleet") -> None:
        self.state, self._fleet, self._store = state, fleet, fleet.store
        self.wire: GroupWire | None = None
        self.segment: Segment | None = None
        self.heard_at: float | None = None
        """When the last frame came, if that was in this process."""
        self.stride = state.clock.spacing
        """The time from one tick to the next, as far as it is known."""
        self.doubted: set[int] = set()
        """Slots whose next reading may not be able to follow the history that their stream has."""
        self.refusal = ""
        """Why a member was last refused."""
        self.retry_at = 0.0
        self._members: list[LiveStream | None] = []
        self._columns: tuple[LiveStream | None, ...] | None = None
        self._indexes, self._after = np.zeros(0, np.int64), np.zeros(0, np.int64)
        fleet.agents[state.agent].groups[state.number] = self

    @property
    def members(self) -> list[LiveStream]:
        return [stream for stream in self._members if stream is not None]

    def member(self, slot: int) -> LiveStream | None:
        return self._members[slot] if slot < len(self._members) else None

    def open(self) -> None:
        """Start the wire."""
        self.wire = GroupWire(self.state.row, self.state.latest)
        self._begin_segment()
        self.save()

    def join(self, stream: LiveStream, slot: int, after: int) -> None:
        """Have a slot's readings that are later than `after` go to a stream, from the next tick on."""
        state = stream.state
        state.span, state.start = (
            Span(self._store.new_id(), self.state.id, slot, self.state.row, after),
            stream.progress,
        )
        self.seat(stream)
        stream.save()

    def seat(self, stream: LiveStream) -> None:
        """Put a stream into the slot that its span names."""
        span = stream.state.span
        assert span is not None
        self._widen(span.slot + 1)
        self._members[span.slot], self._columns, stream.group = stream, None, self
        self._indexes[span.slot], self._after[span.slot] = stream.index, span.after

    def leave(self, stream: LiveStream) -> None:
        """Empty a member's slot. The caller saves the stream."""
        state, span = stream.state, stream.state.span
        assert span is not None
        if self.state.row > span.first:
            self._store.segments.close_span(state.id, span._replace(end=self.state.row))
        self._members[span.slot], self._indexes[span.slot], self._columns = None, NOBODY, None
        self.doubted.discard(span.slot)
        state.span, stream.group = None, None
        stream.rest()
        self._fleet.mark_gone(stream)

    def log(self, record: Wire) -> None:
        """Store a record that the wire has taken."""
        assert self.segment is not None
        self._store.segments.log(self.segment, log_entry(record))

    def take(self, frame: DecodedTicks, now: float) -> tuple[Update, int]:
        """Add a logged frame to the history and to the fleet's table. Returns it, and its readings."""
        assert self.segment is not None
        ticks = ticks_per_segment(len(self._fleet.streams))
        self.segment.table.append(*frame.decoded, ticks)
        readings = self.record(frame)
        self.heard_at = now
        if self.state.quiet:
            self.set_quiet(False)
        if self._is_full(ticks):
            self.cut_segment()
        if self._columns is None or len(self._columns) != frame.slots:
            self._columns = tuple(self._members[: frame.slots])
        times, views, bounds, _ = frame.decoded
        return Update(
            self._columns, self._indexes[: frame.slots], self.state.clock, times, views, bounds
        ), readings

    def record(self, frame: DecodedTicks) -> int:
        """Bring the members' rows of the fleet's table up to date. Returns how many readings are new."""
        state, times = self.state, frame.decoded.times
        self._widen(frame.slots)
        if not state.clock.spacing and (len(times) > 1 or state.latest != NEVER):
            self.stride = max(int(times[-1]) - (int(times[-2]) if len(times) > 1 else state.latest), 0)
        state.row, state.latest = frame.row + len(times), frame.latest
        return self._fleet.table.record(self._indexes[: frame.slots], self._after, *frame.decoded, frame.size)

    def measure_drift(self, settings: DriftSettings) -> None:
        """Close the windows of some of the members whose windows are full."""
        table, rows = self._fleet.table, self._rows()
        due = rows[table.progress["readings"][rows] >= table.flags["window_end"][rows]]
        for index in due[:_WINDOWS_AT_ONCE].tolist():
            self._fleet.at(index).measure_drift(settings)

    def set_quiet(self, quiet: bool) -> None:
        """Say whether the group's source has stopped. While it has, all members are stale."""
        self.state.quiet = quiet
        flags, rows = self._fleet.table.flags, self._rows()
        flags["writer"][rows] = NOBODY if quiet else self._fleet.agents[self.state.agent].serial
        self._fleet.table.changed[rows] = True
        self.save()

    def cut_segment(self) -> None:
        """Finish the segment and begin another, if it has a tick and the wire is between two parts."""
        if self.wire and self.segment and self.segment.table.ticks and self.wire.is_between_parts:
            self._store.segments.finish(self.segment, is_last=False)
            self._begin_segment()

    def close(self, ended: bool = False) -> None:
        """Stop taking the wire. With `ended`, its source has ended in good order."""
        if self.state.closed_at is not None:
            return
        for stream in self.members:
            self.leave(stream)
            stream.state.ended |= ended
            stream.save()
            if ended:
                self._fleet.on_change(stream, "ended")
        if self.segment is not None:
            self._store.segments.finish(self.segment, is_last=True)
        self.wire = self.segment = None
        self._members, self._indexes, self._after = [], np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.state.closed_at, self.state.refused = time.time(), {}
        self.save()

    def forget_progress(self) -> None:
        """Close the group, and have it sent from its first tick when it is next opened."""
        self.close()
        self.state.row, self.state.highest = 0, max(self.state.row, self.state.highest)
        self.save()

    def delete(self) -> None:
        """Close the group and forget it. Its history stays."""
        self.close()
        del self._fleet.agents[self.state.agent].groups[self.state.number]
        self._store.delete_group(self.state.id)

    def save(self) -> None:
        self._store.save_group(self.state.id, to_plain(self.state))

    def _rows(self) -> Ints:
        return self._indexes[self._indexes != NOBODY]

    def _is_full(self, ticks: int) -> bool:
        assert self.segment is not None
        if self.segment.first == self.state.first:
            # Groups that began together would otherwise all be sealed in one second.
            ticks = round(ticks * (0.25 + 0.75 * (self.state.id * _GOLDEN % 1)))
        table = self.segment.table
        return table.ticks >= ticks or table.size >= 1.5 * ticks * max(table.slots, 1) * BYTES_PER_READING

    def _begin_segment(self) -> None:
        assert self.wire is not None
        self.segment = Segment(self._store.new_id(), self.state.id, self.state.row, time.time())
        ids = np.array([stream.state.id for stream in self.members], np.int64)
        checkpoint = SegmentStart(self.wire, ids, self._fleet.table.progress[self._rows()])
        self._store.segments.begin(self.segment, checkpoint.dump())

    def _widen(self, slots: int) -> None:
        if slots > len(self._members):
            more = max(slots - len(self._members), len(self._members) // 4)
            self._members += [None] * more
            self._indexes = np.append(self._indexes, np.full(more, NOBODY))
            self._after = np.append(self._after, np.zeros(more, np.int64))
