"""One stream on the agent: its history, its encoder and its detector."""

import math

import numpy as np
from msgspec.structs import replace

from client.agent.options import AgentOptions, Source
from client.agent.session.cadence import CadenceMonitor
from client.agent.storage import journal
from client.agent.storage.history import History
from client.agent.storage.journal import JournalEntry
from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import InputError
from fedmon.core.stream import Stream
from fedmon.detect import Detector, DetectorSettings
from fedmon.link.messages import CONFIRM_HEARTBEATS
from fedmon.link.records import (
    CONFIRM_ROWS,
    Configured,
    DetectedEvent,
    LostReadings,
    Note,
    Open,
    Record,
    TrafficCounts,
    Wire,
    clock_kind,
)
from fedmon.link.settings import Changes, StreamSettings, merged
from fedmon.protocol import Encoder, ErrorBound, NodePlan
from fedmon.storage.database import Database

_CHEAP_ROWS = 64
"""One confirmation for this many readings costs too little to put off."""
_LEARN_ROWS = 20_000
"""A new wire's encoder learns from at most this many of the readings before it."""


class AgentStream:
    """Turns readings into records in `outbox`, and writes to the journal whatever a restart needs."""

    def __init__(
        self,
        state: JournalEntry,
        database: Database,
        outbox: list[Record],
        options: AgentOptions,
        defaults: StreamSettings,
    ) -> None:
        self.state, self.source = state, Source(state.clock)
        self.history = History(database, state.number, state.oldest, state.confirmed)
        last = self.history.read(self.rows - 1, self.rows)[0]
        self.last_time: int | None = int(last[0]) if len(last) else None
        self.settings = defaults.changed(state.changes)
        self.cadence = CadenceMonitor()
        self._database, self._outbox, self._options = database, outbox, options
        given = options.plan.nodes.get(state.name) if options.plan else None
        tuned = journal.load_plan(database, state.number)
        self._plan = NodePlan.from_json(tuned) if tuned else given
        self._range = given.value_range if given else None
        self._encoder: Encoder | None = None
        self._detector: Detector | None = None
        self._not_before: float = -math.inf
        self._lost: LostReadings | None = None
        self._uncounted = self._deadband = self._deadband_seen = 0

    @property
    def rows(self) -> int:
        return self.history.rows

    def attach(self, source: Source) -> None:
        """Say where the readings come from in this run."""
        old, new = self.state.clock, source.clock
        if clock_kind(old.unit, old.utc, old.epoch) != clock_kind(new.unit, new.utc, new.epoch):
            raise InputError(
                f"{self.state.name}: its times were in the unit {old.unit!r} earlier and are of another "
                "kind now; give the stream another name"
            )
        changed = new != old or source.adaptive != self.source.adaptive
        self.source, self.state.clock = source, new
        self.cadence.pace = source.pace if new.spacing and not self._options.max_delay else 0.0
        if changed and self._encoder is not None:
            self.confirm()
            self._encoder = None

    def take(self, times: Ints, values: Floats, now: float) -> None:
        """Accept readings that are later than all before them."""
        self._report_loss()
        self._accept(times, values, now)

    def drop(self, times: Ints, reason: str, now: float) -> None:
        """Count readings that cannot be kept. The first becomes a gap in the view."""
        if self._lost is None:
            self._accept(times[:1], np.full(1, np.nan), now)
            self.confirm()
            self._lost = LostReadings(0, int(times[0]), 0, reason)
        self._lost = replace(self._lost, readings=self._lost.readings + len(times), time=int(times[-1]))

    def go_back(self) -> None:
        """Let the next reading be earlier than the last, which came from a wrong clock."""
        self.confirm()
        self._encoder, self._detector, self.state.since = None, None, self.rows
        journal.delete_detector(self._database, self.state.number)
        journal.save_stream(self._database, self.state)

    def confirm(self) -> None:
        """Settle the view up to the last reading."""
        if self.state.confirmed < self.rows:
            self._send(self._encoder.flush() if self._encoder else b"")
            self._mark_confirmed()

    def beat(self, count: int) -> None:
        """A confirmation costs some 8 bytes, so a stream that the coordinator can predict skips most."""
        is_turn = (count + self.state.number) % CONFIRM_HEARTBEATS == 0
        if is_turn or not self.cadence.is_predicted or self.rows - self.state.confirmed >= _CHEAP_ROWS:
            self.confirm()

    def end(self) -> None:
        self._report_loss()
        if self._encoder is not None:
            self._send(self._encoder.close())
            self._count_deadband()
        self._encoder, self.state.ended = None, True
        self._mark_confirmed()

    def rewind(self, row: int, after: int | None = None) -> int:
        """Start a new wire at `row`, or as near to it as is possible. Returns where it does start."""
        start = min(max(row, self._earliest()), self.rows)
        self._encoder = None
        self._not_before = -math.inf if after is None else after + 1
        if start == self.rows and self.last_time is not None and self.last_time >= self._not_before:
            self._open(start, self.last_time)
        for first in range(start, self.rows, CONFIRM_ROWS):
            self._encode(*self._recall(first, min(first + CONFIRM_ROWS, self.rows)), first)
            self._send(self._encoder.flush() if self._encoder else b"")
        if self._encoder is not None:
            self._deadband_seen = self._encoder.traffic.deadband_messages
        if self.state.ended:
            self.end()
        self._mark_confirmed()
        return start

    def configure(self, defaults: StreamSettings, changes: Changes) -> None:
        """New settings hold from the next reading on. The wire itself says where a new ε starts."""
        own = merged(self.state.changes, changes)
        settings = defaults.changed(own)
        if settings == self.settings and own == self.state.changes:
            return
        self.confirm()
        self.settings, self.state.changes = settings, own
        if self._encoder is not None:
            self._encoder.set_error_bound(self.error_bound())
        if self._detector is not None:
            self._detector.settings = self._detector_settings()
        self.note(Configured(own, self.rows, "settings"))
        journal.save_stream(self._database, self.state)

    def set_plan(self, plan: NodePlan) -> None:
        if self._encoder is not None:
            self._encoder.set_plan(plan)
        self._plan = plan
        self.note(Configured(self.state.changes, self.rows, "plan"))
        journal.save_plan(self._database, self.state.number, plan.to_json())

    def recent(self) -> Stream:
        """The history that tuning may use."""
        readings = self.history.read(self.rows - self._options.keep, self.rows)
        return Stream(self.state.name, *readings, self.state.clock)

    def take_counts(self) -> TrafficCounts:
        self._count_deadband()
        counts = TrafficCounts(self._uncounted, self._deadband)
        self._uncounted = self._deadband = 0
        return counts

    def save_detector(self) -> None:
        if self._detector is not None:
            journal.save_detector(self._database, self.state.number, self._detector.snapshot())

    def note(self, note: Note) -> None:
        self._outbox.append((self.state.number, note))

    def _accept(self, times: Ints, values: Floats, now: float) -> None:
        if self.state.ended or not self.rows:
            self.state.ended = False
            journal.save_stream(self._database, self.state)
        while len(times):
            room = max(CONFIRM_ROWS - (self.rows - self.state.confirmed), 1)
            first = self.rows
            self.history.append(times[:room], values[:room])
            self._watch_and_encode(times[:room], values[:room], first)
            self.last_time = int(times[:room][-1])
            self._uncounted += self.rows - first
            if self.rows - self.state.confirmed >= CONFIRM_ROWS:
                self.confirm()
            times, values = times[room:], values[room:]
        if self.cadence.took(self.rows, now):
            self.confirm()

    def _watch_and_encode(self, times: Ints, values: Floats, first: int) -> None:
        if self._detector is None:
            self._detector = self._make_detector()
        events = self._detector.feed(values, times).events
        done = 0
        for event in events:
            if event.kind == "shift":
                cut = int(np.searchsorted(times, event.time, side="right"))
                self._encode(times[done:cut], values[done:cut], first + done)
                done = max(cut, done)
                if self._encoder is not None:
                    self._encoder.reselect()
        self._encode(times[done:], values[done:], first + done)
        if self._encoder is not None:
            for event in events:
                self.note(DetectedEvent.of(event))

    def _make_detector(self) -> Detector:
        if snapshot := journal.load_detector(self._database, self.state.number):
            try:
                detector = Detector.restore(snapshot)
            except InputError:
                pass  # From another version of fedmon. A new detector only has to learn again.
            else:
                detector.settings = self._detector_settings()
                return detector
        return Detector(self.state.name, self.state.clock, self._detector_settings())

    def _detector_settings(self) -> DetectorSettings:
        """Under adaptive sampling, a long wait for a reading is no gap."""
        return self.settings.detect.changed({"gap": {"absent_rows": False}} if self.source.adaptive else {})

    def _encode(self, times: Ints, values: Floats, row: int) -> None:
        if self._encoder is None:
            early = sum(time < self._not_before for time in times.tolist())
            if early == len(times):
                return
            times, values = times[early:], values[early:]
            self._open(row + early, int(times[0]))
        if self._encoder is not None and len(times):
            self._send(self._encoder.feed(values, times), checked=False)

    def _open(self, row: int, time: int) -> None:
        state, clock, options = self.state, self.state.clock, self._options
        before = Stream("", *self._recall(max(row - _LEARN_ROWS, self._earliest()), row), clock)
        setup = self.error_bound(), self._plan, options.policy, options.max_delay
        self._encoder = Encoder("", clock, *setup, history=before if len(before) else None)
        self._deadband_seen = 0
        previous = int(before.times[-1]) if len(before) and self._not_before == -math.inf else None
        kind = clock_kind(clock.unit, clock.utc, clock.epoch)
        self.note(
            Open(state.name, state.origin, row, time, previous, kind, self.source.adaptive, state.metadata)
        )
        if state.changes:
            self.note(Configured(state.changes, row, ""))
        self.cadence.opened()

    def error_bound(self) -> ErrorBound:
        """A share means the same after a restart as before: history that has piled up does not change it."""
        return self.settings.error_bound.given_range(self._range)

    def _earliest(self) -> int:
        played = self.source.recording is not None
        oldest = min(self.history.oldest, self.source.first_row) if played else self.history.oldest
        return max(oldest, self.state.since)

    def _recall(self, start: int, stop: int) -> tuple[Ints, Floats]:
        """Past readings. A recording still has those that the history has let go."""
        recording, first = self.source.recording, self.source.first_row
        if recording is None or start < first:
            return self.history.read(start, stop)
        return recording.times[start - first : stop - first], recording.values[start - first : stop - first]

    def _send(self, wire: bytes, checked: bool = True) -> None:
        if wire:
            self._outbox.append((self.state.number, Wire(wire, checked)))
            self.cadence.spoke = True

    def _mark_confirmed(self) -> None:
        self.history.forget_before(self.rows - self._options.keep)
        self.state.confirmed, self.state.oldest = self.rows, self.history.oldest
        journal.save_stream(self._database, self.state)

    def _count_deadband(self) -> None:
        if self._encoder is not None:
            seen = self._encoder.traffic.deadband_messages
            self._deadband += seen - self._deadband_seen
            self._deadband_seen = seen

    def _report_loss(self) -> None:
        if self._lost is not None:
            self.note(self._lost)
            self._lost = None
