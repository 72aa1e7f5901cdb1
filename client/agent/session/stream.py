"""One stream on the agent: its history, its encoder and its detector."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from client.agent.options import Profile, Source
from client.agent.session.cadence import CadenceMonitor
from client.agent.session.context import Context
from client.agent.session.outage import RECENT_ROWS, OutageCheck
from client.agent.storage import journal
from client.agent.storage.history import History
from client.agent.storage.journal import JournalEntry
from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import InputError
from fedmon.core.stream import Clock, Stream
from fedmon.detect import Detector
from fedmon.link.messages import CONFIRM_HEARTBEATS
from fedmon.link.records import (
    CONFIRM_ROWS,
    Configured,
    DetectedEvent,
    LostReadings,
    Note,
    Open,
    Wire,
    clock_kind,
)
from fedmon.protocol import Encoder, NodePlan

_CHEAP_ROWS = 64
"""One confirmation for this many readings costs too little to put off."""
_LEARN_ROWS = 20_000
"""A new wire's encoder learns from at most this many of the readings before it."""


def check_clocks(name: str, old: Clock, new: Clock) -> None:
    """Refuse readings whose times are of another kind than the stream's earlier ones."""
    if clock_kind(old.unit, old.utc, old.epoch) != clock_kind(new.unit, new.utc, new.epoch):
        raise InputError(
            f"{name}: its times were in the unit {old.unit!r} earlier and are of another "
            "kind now; give the stream another name"
        )


class AgentStream:
    """Turns readings into records for its shard, and writes to the journal whatever a restart needs."""

    is_single = True

    def __init__(self, state: JournalEntry, context: Context) -> None:
        self.state, self.source, self.shard = state, Source(state.clock), context.shard_of(state.name)
        self._database, self._options, self._profiles = context.journal, context.options, context.profiles
        self.history = History(self._database, state.number, state.oldest, state.confirmed)
        recent = self.history.read(max(self.rows - RECENT_ROWS, state.since), self.rows)[0]
        self.last_time: int | None = int(recent[-1]) if len(recent) else None
        self.cadence = CadenceMonitor()
        self.is_recorded = state.origin != context.agent
        self._outage = OutageCheck(recent[:0] if self.is_recorded else recent)
        self._encoder: Encoder | None = None
        self._detector: Detector | None = None
        self._may_restore = True
        self._not_before: float = -math.inf
        self._lost: LostReadings | None = None
        self._uncounted = self._deadband = self._deadband_seen = 0

    @property
    def name(self) -> str:
        return self.state.name

    @property
    def clock(self) -> Clock:
        return self.state.clock

    @property
    def rows(self) -> int:
        return self.history.rows

    @property
    def earliest(self) -> int:
        """The first row that can be sent again."""
        played = self.source.recording is not None
        oldest = min(self.history.oldest, self.source.first_row) if played else self.history.oldest
        return max(oldest, self.state.since)

    @cached_property
    def profile(self) -> Profile:
        """What it is encoded and watched by, until `refresh`."""
        return self._profiles.resolve(self.state)

    def last_value(self) -> float:
        return float(self.history.read(self.rows - 1, self.rows)[1][0])

    def attach(self, source: Source) -> None:
        """Say where the readings come from in this run."""
        old, new = self.state.clock, source.clock
        check_clocks(self.name, old, new)
        changed = new != old or source.adaptive != self.source.adaptive
        self.source, self.state.clock = source, new
        self.cadence.pace = source.pace if new.spacing and not self._options.max_delay else 0.0
        if changed:
            self.reopen()

    def reopen(self) -> None:
        """Start a new wire at the next reading."""
        if self._encoder is not None:
            self.confirm()
            self._count_deadband()
            self._encoder = None

    def take(self, times: Ints, values: Floats, now: float) -> None:
        """Accept readings that are later than all before them."""
        self._report_loss()
        outage = self._outage.events(times, values)
        self._accept(times, values, now)
        for event in outage if self.profile.detect.gap.enabled else ():
            self.note(event)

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
        self._encoder, self.state.since = None, self.rows
        self._forget_detector()
        journal.save_stream(self._database, self.state)

    def confirm(self) -> None:
        """Settle the view up to the last reading."""
        if self.state.confirmed < self.rows:
            self._send(self._encoder.flush() if self._encoder else b"")
            self._mark_confirmed()

    def beat(self, now: float, heartbeat: float, count: int | None, is_offline_turn: bool) -> None:
        """Confirm the view in its turn, and keep the pace true. `count` numbers a heartbeat that is due."""
        if self.state.ended or not self.rows:
            return
        if count is not None and self.shard.session.welcomed:
            # A confirmation costs some 8 bytes, so a stream that the coordinator can predict skips most.
            is_turn = (count + self.state.number) % CONFIRM_HEARTBEATS == 0
            if is_turn or not self.cadence.is_predicted or self.rows - self.state.confirmed >= _CHEAP_ROWS:
                self.confirm()
        elif is_offline_turn:
            self.confirm()
        if note := self.cadence.check(now, heartbeat):
            if not self.cadence.is_predicted:
                self.confirm()
            self.note(note)

    def end(self) -> None:
        self._report_loss()
        if self._encoder is not None:
            self._send(self._encoder.close())
            self._count_deadband()
        self._encoder, self.state.ended = None, True
        self._mark_confirmed()

    def rewind(self, row: int, after: int | None = None) -> int:
        """Start a new wire at `row`, or as near to it as is possible. Returns where it does start."""
        start = min(max(row, self.earliest), self.rows)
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

    def refresh(self, cause: str = "") -> None:
        """Work the profile out anew, for the next reading on. The wire itself says where a new ε starts."""
        old, new = vars(self).get("profile"), self._profiles.resolve(self.state)
        self.profile = new
        if old is None or (old == new and not cause):
            return
        self.confirm()
        if (old.kind, old.coded_kind) != (new.kind, new.coded_kind):
            self.reopen()
            self._forget_detector()
        if self._encoder is not None:
            self._encoder.set_error_bound(new.bound)
            self._encoder.set_thresholds(new.thresholds)
        if self._detector is not None:
            self._detector.settings = new.detectors(self.source.adaptive)
        if cause or (old.bound, old.detect) != (new.bound, new.detect):
            self.note(Configured(self._profiles.announcement(self.state)[1], self.rows, cause or "settings"))

    def set_plan(self, plan: NodePlan) -> None:
        if self._encoder is not None:
            self._encoder.set_plan(plan)

    def recent(self) -> Stream:
        """Read the history that tuning may use."""
        readings = self.history.read(max(self.rows - self._options.keep, self.state.since), self.rows)
        return Stream(self.name, *readings, self.clock, self._profiles.metadata(self.state))

    def take_counts(self) -> tuple[int, int]:
        """Count the readings since the last call, and those of them that a deadband would have sent."""
        self._count_deadband()
        counts, self._uncounted, self._deadband = (self._uncounted, self._deadband), 0, 0
        return counts

    def save_detector(self) -> None:
        if self._detector is not None:
            journal.save_detector(self._database, self.state.number, self._detector.snapshot())

    def note(self, note: Note) -> None:
        self.shard.outbox.append((self.state.number, note))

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
        if self._detector is None and self.profile.is_watched:
            self._detector = self._make_detector()
        events = self._detector.feed(values, times).events if self._detector else []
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
            for found in map(DetectedEvent.of, events):
                if not self._outage.explains(found):
                    self.note(found)

    def _make_detector(self) -> Detector:
        settings = self.profile.detectors(self.source.adaptive)
        if self._may_restore and (snapshot := journal.load_detector(self._database, self.state.number)):
            with suppress(InputError):  # From another version of fedmon. It only has to learn again.
                detector = Detector.restore(snapshot)
                detector.settings = settings
                return detector
        return Detector(self.name, self.clock, settings, self.profile.kind)

    def _forget_detector(self) -> None:
        self._detector, self._may_restore = None, False
        journal.delete_detector(self._database, self.state.number)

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
        state, clock, options, profile = self.state, self.clock, self._options, self.profile
        before = Stream(self.name, *self._recall(max(row - _LEARN_ROWS, self.earliest), row), clock)
        setup = profile.bound, self._profiles.plan(state), options.single_policy, options.max_delay
        self._encoder = Encoder(
            "", clock, *setup, history=before, kind=profile.coded_kind, thresholds=profile.thresholds
        )
        self._deadband_seen = 0
        previous = int(before.times[-1]) if len(before) and self._not_before == -math.inf else None
        kind = clock_kind(clock.unit, clock.utc, clock.epoch)
        metadata, changes = self._profiles.announcement(state)
        self.note(Open(state.name, state.origin, row, time, previous, kind, self.source.adaptive, metadata))
        if changes:
            self.note(Configured(changes, row, ""))
        self.cadence.opened()

    def _recall(self, start: int, stop: int) -> tuple[Ints, Floats]:
        """Past readings. A recording still has those that the history has let go."""
        recording, first = self.source.recording, self.source.first_row
        if recording is None or start < first:
            return self.history.read(start, stop)
        return recording.times[start - first : stop - first], recording.values[start - first : stop - first]

    def _send(self, wire: bytes, checked: bool = True) -> None:
        if wire:
            self.shard.outbox.append((self.state.number, Wire(wire, checked)))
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
