"""One group on the agent: its ticks' way into the history, past the detectors, and on to its wire."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from client.agent.groups.assembly import Assembler, tables
from client.agent.groups.roster import Roster
from client.agent.groups.watch import GroupWatch
from client.agent.groups.wire import OutgoingWire
from client.agent.options import Profile, Source
from client.agent.session.cadence import CadenceMonitor
from client.agent.session.context import Context
from client.agent.session.outage import RECENT_ROWS, OutageCheck
from client.agent.session.placement import LiveColumns
from client.agent.storage import journal
from client.agent.storage.journal import GroupEntry, GroupExtras, MemberEntry
from client.agent.storage.ticks import TickHistory, Ticks
from fedmon.core.arrays import Ints
from fedmon.core.markers import is_absent
from fedmon.core.stream import Clock
from fedmon.link.groups import MAX_FRAME_VALUES, GroupEnd, GroupPart, dump_part
from fedmon.link.records import CONFIRM_ROWS, LostReadings, Note, OpenGroup, Record, clock_kind, pack, unpack
from fedmon.protocol.bounds import DEFAULT_WINDOW
from fedmon.protocol.bounds.wild import wild_warning

_WILD_WARNINGS = 2
"""For one group in one run. More would only repeat the advice."""
_FLOOR = np.dtype([("number", "<i8"), ("view", "<f8")])


class AgentGroup:
    """Writes to the journal whatever a restart needs, and its records to the outbox of its shard.

    A wire that is opened at an earlier tick catches up from the history, a little at each `step`.
    """

    is_single = False

    def __init__(self, state: GroupEntry, extras: GroupExtras, roster: Roster, context: Context) -> None:
        self.state, self._roster, self._context = state, roster, context
        self.shard = context.shards[state.shard]
        self.numbers = np.empty(0, np.int64)
        """Its members now."""
        self.history = TickHistory(context.journal, state.number)
        self.recording: tuple[int, Ticks] | None = None
        """What is being played, and the row of its first tick. It has what the history has let go."""
        self.assembler, self.cadence = Assembler(extras.lingering), CadenceMonitor()
        self.watch = GroupWatch(state, self.member, context.profiles, context.journal)
        self.wire: OutgoingWire | None = None
        self.confirmed_at = -math.inf
        self.events: list[Record] = unpack(extras.events, limit=math.inf)
        """They wait for the next frame."""
        self.recent_times: deque[int] = deque(maxlen=RECENT_ROWS)
        for ticks in self.history.read(self.rows - RECENT_ROWS, self.rows):
            self.recent_times += ticks.times.tolist()
        self._outage = OutageCheck(np.array([] if self.is_recorded else self.recent_times, np.int64))
        self._counted = self.rows
        """Ticks before this one have been counted, and are only sent again."""
        self._readings = self._deadband = 0
        self._wild_warnings = _WILD_WARNINGS
        self._floors = dict(np.frombuffer(extras.floors, _FLOOR).tolist())
        self._former: dict[int, MemberEntry] = {}
        self._lost: LostReadings | None = None
        self._is_changed = True

    @property
    def name(self) -> str:
        """How messages refer to it."""
        if not len(self.numbers):
            return "a group of streams"
        first, others = self.member(int(self.numbers[0])).name, len(self.numbers) - 1
        return f"{first} and {others:,} more" if others else first

    @property
    def clock(self) -> Clock:
        return self.state.clock

    @property
    def last_time(self) -> int | None:
        return self.recent_times[-1] if self.recent_times else None

    @property
    def rows(self) -> int:
        return self.history.rows

    @property
    def is_behind(self) -> bool:
        return self.wire is not None and self.wire.rows < self.rows

    @property
    def is_recorded(self) -> bool:
        return self.state.origin != self._context.agent

    @property
    def earliest(self) -> int:
        return min(self.history.oldest, self.recording[0]) if self.recording else self.history.oldest

    @property
    def former_names(self) -> list[str]:
        """Of the members that have left, those that the wire has lately had to name."""
        return [member.name for member in self._former.values()]

    def is_of(self, key: str, source: Source) -> bool:
        """Say whether new streams of a live source could join it."""
        state = self.state
        is_alike = (state.source, state.clock, state.adaptive) == (key, source.clock, source.adaptive)
        return is_alike and not self.is_recorded

    def attach(self, source: Source, now: float) -> None:
        """Say how the readings come in this run. Their times must be of the group's kind."""
        state = self.state
        self._wild_warnings *= source.may_have_codes
        self.cadence.pace = (
            source.pace if source.clock.spacing and not self._context.options.max_delay else 0.0
        )
        if (state.clock, state.adaptive) != (source.clock, source.adaptive):
            self.confirm(now)
            state.clock, state.adaptive = source.clock, source.adaptive
            self.watch = GroupWatch(state, self.member, self._context.profiles, self._context.journal)
            if self.wire is not None:
                self.rewind(self.wire.confirmed)

    def take(self, samples: LiveColumns, now: float, linger: float = 0.0) -> None:
        """Accept readings of its members, which the roster has noted."""
        self._report_loss()
        self._is_changed = True
        self.assembler.add(samples, now + linger)
        self._release(now, now)

    def take_ticks(self, ticks: Ticks, now: float) -> None:
        """Accept whole ticks."""
        if self.wire is None:
            self._open(self.rows)
        assert self.wire is not None
        was_behind, self.state.ended, self._is_changed = self.is_behind, False, True
        self.history.append(ticks)
        readings = int(np.count_nonzero(~is_absent(ticks.values)))
        self.state.readings, self._readings = self.state.readings + readings, self._readings + readings
        if not was_behind:
            self._push(ticks)
        self._detect(ticks)
        self.recent_times += ticks.times[-RECENT_ROWS:].tolist()
        self.wire.has_news |= self.cadence.took(self.rows, now)

    def drop(self, samples: LiveColumns, reason: str, now: float) -> None:
        """Count readings that cannot be kept. The first tick of them becomes a gap in the view."""
        times = np.unique(samples.times)
        if self._lost is None:
            self._release(math.inf, now)
            first = samples.only(samples.times == times[0])
            first.values[:] = np.nan
            self._roster.note(first, now)
            self.take_ticks(next(tables(first, self.numbers)), now)
            self.confirm(now)
            self._lost = LostReadings(0, int(times[0]), 0, reason)
        self._lost = replace(self._lost, readings=self._lost.readings + len(times), time=int(times[-1]))

    def step(self, now: float) -> None:
        """Release ticks that have lingered, catch up, and make a frame if the view needs one."""
        self._release(now, now)
        if (wire := self.wire) is None:
            return
        if self.is_behind:
            self._push(
                next(self.recall(wire.rows, self._counted if wire.rows < self._counted else self.rows))
            )
            self.confirm(now)
        elif wire.has_news and wire.rows - wire.confirmed > self._context.options.max_delay:
            self.confirm(now)
        if self.state.ended and not self.is_behind and not (self.events and self.shard.is_recovering):
            self.confirm(now)
            self._send(GroupEnd())
            self._retire_wire()

    def confirm(self, now: float) -> None:
        """Settle the view of every tick that the wire has taken, and send the events along."""
        self.confirmed_at = now
        if self.wire is not None:
            self.wire.flush()
        # The coordinator drops the events of a stream that it does not know yet.
        if self.events and not self.is_behind and not self.shard.is_recovering:
            self.shard.outbox += self.events
            self.events, self._is_changed = [], True

    def update(self, number: int, old: Profile, new: Profile) -> None:
        """Take up a member's new profile, from the next tick on."""
        self.watch.configure(number, old, new)
        if self.wire is not None:
            self.wire.update(number, old, new)

    def dismiss(self, numbers: Ints, now: float) -> None:
        """Let those of these streams go that are members. With the last one, the group ends."""
        if np.isin(self.assembler.waiting.streams, numbers).any():
            self._release(math.inf, now)
        self.confirm(now)
        self.numbers = np.setdiff1d(self.numbers, numbers)
        self.watch.keep_only(self.numbers)
        if self.wire is not None and not self.is_behind:
            self.wire.seat(self.numbers)
        self.state.ended |= not len(self.numbers)
        self._is_changed = True

    def remember(self, member: MemberEntry) -> None:
        """Keep a member that has left, for as long as it is in the history."""
        self._former[member.number] = member
        journal.save_member(self._context.journal, member, self.rows)

    def take_counts(self) -> tuple[int, int]:
        """Count the readings since the last call, and those of them that a deadband would have sent."""
        if self.is_behind:
            return 0, 0
        counts, self._readings, self._deadband = (self._readings, self._deadband), 0, 0
        return counts

    def finish(self, end: bool, now: float) -> None:
        """Stop waiting for anything. With `end`, the members are over."""
        self._release(math.inf, now)
        self._report_loss()
        if end and not self.state.ended:
            self.state.ended = self._is_changed = True
        self.confirm(now)
        self.step(now)

    def resume(self) -> None:
        """Go on after a restart, from the last tick that is in a frame."""
        if not self.state.ended or self.state.confirmed < self.rows:
            self.rewind(self.state.confirmed)

    def rewind(self, row: int, after: int | None = None) -> int:
        """Start a new wire at `row`, or as near to it as is possible. Returns where it does start.

        `after` is of no use to a group: the coordinator itself passes over what each member has.
        """
        start = min(max(row, self.earliest), self.rows)
        self._retire_wire()
        if start != self.state.confirmed:
            self._floors = {}
        if self.rows:
            self._open(start)
        return start

    def recall(self, start: int, stop: int) -> Iterator[Ticks]:
        """Read past ticks, in pieces that fit a frame."""
        first, recorded = self.recording or (stop, None)
        for ticks in self.history.read(start, min(stop, first)):
            yield from ticks.pieces(MAX_FRAME_VALUES, CONFIRM_ROWS)
        if recorded is not None and stop > first:
            yield from recorded.rows(max(start - first, 0), stop - first).pieces(
                MAX_FRAME_VALUES, CONFIRM_ROWS
            )

    def member(self, number: int) -> MemberEntry:
        """Look up a stream that is in this group, or was."""
        if (member := self._roster.by_number.get(number)) is not None:
            return member
        if number not in self._former:
            former = journal.load_former_members(self._context.journal, self.state.number)
            self._former |= {member.number: member for member in former}
        return self._former[number]

    def note(self, note: Note) -> None:
        self.shard.outbox.append((self.state.number, note))

    def save(self) -> None:
        """Write what has changed, for the next commit."""
        if self._former and not self.is_behind and not self._context.journal.dirty:
            self._former = {}
        if not self._is_changed:
            return
        self._is_changed, state, database = False, self.state, self._context.journal
        if self.wire is not None:
            state.confirmed = self.wire.confirmed
        keep_from = min(self.rows - self._context.options.keep, state.confirmed)
        if self.shard.has_met and self.history.forget_before(keep_from):
            journal.forget_former_members(database, state.number, self.history.oldest)
        floors = np.array(list((self.wire.floors() if self.wire else self._floors).items()), _FLOOR)
        extras = GroupExtras(self.assembler.dump(), floors.tobytes(), b"".join(pack(self.events)))
        journal.save_group(database, state, extras)

    def _push(self, ticks: Ticks) -> None:
        assert self.wire is not None
        deadband = self.wire.push(ticks)
        if self.wire.rows > self._counted:
            self._counted, self._deadband = self.wire.rows, self._deadband + deadband
            if self._wild_warnings and (wild := self.wire.take_wild()):
                self._wild_warnings -= 1
                name = self.member(wild[0][0]).name + (f" and {len(wild) - 1:,} more" if wild[1:] else "")
                self._context.report(wild_warning(name, [reading for _, reading in wild]))

    def _release(self, due: float, now: float) -> None:
        if due < self.assembler.deadline or self.assembler.deadline == math.inf:
            return
        self._is_changed = True
        for ticks in self.assembler.release(self.numbers, due):
            self.take_ticks(ticks, now)

    def _detect(self, ticks: Ticks) -> None:
        outage = self._outage.events(ticks.times, ticks.values)
        if self._context.profiles.defaults.detect.gap.enabled:
            self.events += [(self.state.number, event) for event in outage]
        self.events += [found for found in self.watch.update(ticks) if not self._outage.explains(found[1])]

    def _open(self, row: int) -> None:
        state, clock, profiles = self.state, self.state.clock, self._context.profiles
        self.wire = OutgoingWire(row, clock.spacing, profiles, self.member, self._send, self._floors)
        bounds = (profiles.of(self.member(number)).bound for number in self.numbers.tolist())
        window = max((bound.window or DEFAULT_WINDOW for bound in bounds if bound.relative), default=0)
        previous = None
        for ticks in self.recall(max(row - max(window, 1), self.earliest), row):
            if window:
                self.wire.learn(ticks)
            previous = int(ticks.times[-1])
        kind = clock_kind(clock.unit, clock.utc, clock.epoch)
        self.note(OpenGroup(state.origin, row, previous, kind, clock.spacing, state.adaptive))
        if not self.is_behind:
            self.wire.seat(self.numbers)
        self.cadence.opened()
        self._is_changed = True

    def _retire_wire(self) -> None:
        if self.wire is not None:
            self.state.confirmed, self._floors = self.wire.confirmed, self.wire.floors()
            self.wire, self._is_changed = None, True

    def _send(self, part: GroupPart) -> None:
        self.shard.outbox.append((self.state.number, dump_part(part)))
        self.cadence.spoke = self._is_changed = True

    def _report_loss(self) -> None:
        if self._lost is not None:
            self.note(self._lost)
            self._lost = None
