"""Applying a group's records: its opening, its members, its frames, and notes on all of it."""

from typing import TYPE_CHECKING

import numpy as np

from fedmon.core.errors import WireError
from fedmon.core.markers import is_absent
from fedmon.core.stream import MAX_NAME_LENGTH
from fedmon.link import records
from fedmon.link.groups import MAX_MEMBERS, GroupEnd, Member, Members
from fedmon.link.records import DetectedEvent, LostReadings, Note, OpenGroup, Pace, Quiet, Wire
from fedmon.link.settings import known_only
from server.live.core import dates
from server.live.core.group import GroupState, LiveGroup
from server.live.core.group_wire import DecodedTicks
from server.live.core.stream import LiveStream
from server.live.core.table import NEVER
from server.live.spelling import spell_time

if TYPE_CHECKING:
    from server.live.core.ingest import Ingest

_FIRST_RETRY_SECONDS, _RETRY_SECONDS = 5.0, 30.0
_DRIFT_TICKS = 8
_MAX_WORK, _JOIN_WORK = 2**22, 64
"""In readings. A few bytes can stand for millions, so the rest of such a frame is asked for again."""
_MAX_SLOTS = 2 * records.MAX_STREAMS
"""In all groups of one agent. Slots that are free or refused take memory too."""


class _Refused(Exception):
    """The whole group cannot go on. It is asked for again from `row`."""

    def __init__(self, row: int, reason: str = "", after: int | None = None) -> None:
        self.row, self.reason, self.after = row, reason, after


class GroupIngest:
    """The part of an `Ingest` that deals with groups.

    A recording is taken whole or not at all. A live group goes on without the members that are refused.
    Once one of those can be taken, the group is asked for again from where it was refused.
    """

    def __init__(self, ingest: "Ingest") -> None:
        self._ingest, self._agent, self._fleet = ingest, ingest.agent, ingest.fleet

    def open(self, number: int, start: OpenGroup) -> None:
        """Start a group's new wire, if it follows what is stored."""
        clock, earlier = records.clock_of(start.clock, start.spacing), self._agent.groups.get(number)
        held = highest = 0
        latest = NEVER
        if earlier is not None:
            earlier.close()
            if earlier.state.origin == start.origin:
                held, latest = earlier.state.row, earlier.state.latest
                highest = max(held, earlier.state.highest)
        elif len(self._agent.groups) >= records.MAX_STREAMS:
            return self._ingest.request(number, 0, refusal="this agent has too many groups")
        if start.previous is not None and start.row > held:
            return self._ingest.request(number, held)
        if start.previous is not None and start.previous > latest:
            # The counts agree and the times do not: the agent has been restored from a backup.
            return self._ingest.request(number, 0)
        if earlier is not None:
            earlier.delete()
        source = self._agent.id, number, start.origin, start.clock, clock, start.adaptive
        state = GroupState(self._fleet.store.new_id(), *source, start.row, start.row, highest, latest)
        state.lost = max(start.row - highest, 0)
        LiveGroup(state, self._fleet).open()

    def feed(self, group: LiveGroup, record: Wire) -> None:
        """Take a record of a group's wire."""
        try:
            self._feed(group, record)
        except dates.WrongDate as error:
            self._stop(group, _Refused(group.state.row, str(error)))
        except WireError:
            self._ingest.resyncs += 1
            self._stop(group, _Refused(group.state.row))
        except _Refused as refused:
            self._stop(group, refused)

    def note(self, group: LiveGroup, note: Note) -> None:
        """Take a note that holds for all members."""
        members = group.members if isinstance(note, LostReadings | DetectedEvent) else []
        match note:
            case Pace(seconds):
                group.state.pace = max(seconds, 0.0)
                group.save()
            case Quiet():
                group.state.pace = 0.0
                group.set_quiet(True)
            case LostReadings() | DetectedEvent():
                for stream in members:
                    self._ingest.note_on_stream(stream, note)

    def _feed(self, group: LiveGroup, record: Wire) -> None:
        if group.wire is None:
            raise WireError("bytes follow the end of the group")
        if self._ingest.group_work > _MAX_WORK:
            raise _Refused(group.state.row)
        slots = group.wire.decoder.slots
        if isinstance(part := group.wire.feed(record), DecodedTicks):
            if part.slots > slots:
                self._check_size(group)
            self._check(group, part)
            self._ingest.group_work += len(part.decoded.times) * max(part.slots, 1)
        elif isinstance(part, Members) and len(part.joined) > MAX_MEMBERS:
            raise WireError(f"at most {MAX_MEMBERS:,} streams may join a group at once")
        group.log(record)
        match part:
            case DecodedTicks():
                update, readings = group.take(part, self._ingest.now)
                self._ingest.publish(update, readings)
                if group.state.row // _DRIFT_TICKS != part.row // _DRIFT_TICKS:
                    group.measure_drift(self._ingest.drift)
            case Members():
                self._change_members(group, part)
            case GroupEnd():
                group.close(ended=True)

    def _stop(self, group: LiveGroup, refused: _Refused) -> None:
        group.close()
        self._ingest.request(group.state.number, refused.row, refused.after, refused.reason)

    def _change_members(self, group: LiveGroup, change: Members) -> None:
        state, were_refused = group.state, bool(group.state.refused)
        self._ingest.group_work += _JOIN_WORK * len(change.joined)
        for slot in (*change.left, *(member.slot for member in change.joined)):
            state.refused.pop(slot, None)
            if (stream := group.member(slot)) is not None:
                self._fleet.release(stream)
                stream.save()
        for member in change.joined:
            if reason := self._ingest.admission.refusal(member.name, state.clock_kind, member.metadata):
                self._refuse(group, member, reason)
            elif group.member(member.slot) is None:
                self._join(group, member)
        if were_refused or state.refused:
            group.save()

    def _refuse(self, group: LiveGroup, member: Member, reason: str) -> None:
        state, text = group.state, f"{member.name:.200}: {reason}"
        if state.origin != state.agent:
            raise _Refused(state.row, text)
        if not state.refused:
            state.refused_at, group.refusal = state.row, ""
            group.retry_at = self._ingest.now + (
                _RETRY_SECONDS if state.row < state.highest else _FIRST_RETRY_SECONDS
            )
        state.refused[member.slot] = member.name[: MAX_NAME_LENGTH + 1]

    def _join(self, group: LiveGroup, member: Member) -> None:
        own = group.state
        stream = self._ingest.admission.admit(
            member.name, member.number, own.origin, own.clock_kind, member.metadata
        )
        state, last = stream.state, stream.progress.time
        state.clock, state.adaptive, state.guaranteed = own.clock, own.adaptive, True
        state.model, state.transient = "compact", own.origin == own.agent
        state.changes = known_only(member.settings, self._agent.settings.streams.to_dict())
        after = NEVER if last is None else last
        if last is None:
            state.origin = own.origin
        elif own.row == own.first == own.highest > 0 and state.origin == own.origin:
            after -= 1  # The wire goes on just where it stopped, so a reading at the same time is no repeat.
        if own.row == own.first:
            state.lost += own.lost
        group.join(stream, member.slot, after)
        if dates.needs_check(stream, own.origin):
            group.doubted.add(member.slot)
        self._fleet.on_change(stream, "opened")

    def _check_size(self, group: LiveGroup) -> None:
        if sum(each.wire.decoder.slots for each in self._agent.groups.values() if each.wire) > _MAX_SLOTS:
            raise _Refused(group.state.row, f"an agent's groups may have at most {_MAX_SLOTS:,} slots")

    def _check(self, group: LiveGroup, frame: DecodedTicks) -> None:
        """Do what must come before a frame is stored, and may keep it from being."""
        state, times = group.state, frame.decoded.times
        if state.origin == state.agent:
            dates.check_dates(times, None if state.latest == NEVER else state.latest, state.clock)
        if state.refused:
            self._retry_refused(group)
        if group.doubted:
            slots = np.array([slot for slot in group.doubted if slot < frame.slots], np.int64)
            present = ~is_absent(frame.decoded.views[:, slots])
            for place in np.flatnonzero(present.any(axis=0)).tolist():
                self._settle(group, int(slots[place]), times[present[:, place]].tolist())
        if state.lost and state.row == state.first:
            for stream in group.members:
                self._ingest.report_missed(stream, state.lost, int(times[0]))

    def _retry_refused(self, group: LiveGroup) -> None:
        state, now = group.state, self._ingest.now
        if group.refusal and now < group.retry_at:
            return
        reasons = {
            name: self._ingest.admission.refusal(name, state.clock_kind, {})
            for name in state.refused.values()
        }
        if not all(reasons.values()) and now >= group.retry_at:
            raise _Refused(state.refused_at)
        name, reason = next(((name, reason) for name, reason in reasons.items() if reason), ("", ""))
        text = (
            f"{name:.200}" + (f" and {len(reasons) - 1:,} more" if len(reasons) > 1 else "") + f": {reason}"
        )
        if not group.members:
            raise _Refused(state.refused_at, text)
        if reason and not group.refusal:
            self._ingest.notify(text)
        group.refusal = text if reason else ""
        if now >= group.retry_at:
            group.retry_at = now + _FIRST_RETRY_SECONDS

    def _settle(self, group: LiveGroup, slot: int, times: list[int]) -> None:
        """Decide how a member's first readings, at these times, follow the history that it has."""
        own, stream = group.state, group.member(slot)
        assert stream is not None
        if own.origin == own.agent and dates.was_ahead(stream, times[0]):
            self._ingest.void_future(stream)
            self._rejoin(group, stream, slot)
        last = stream.progress.time
        if stream.state.origin != own.origin and last is not None and times[0] <= last:
            text = f"{stream.name:.200}: the coordinator already has this stream up to the time "
            text += f"{spell_time(last, own.clock)}, from other data"
            if own.origin != own.agent:
                raise _Refused(own.row, f"{text}; use --prefix, or delete that stream", last)
            self._ingest.notify(f"{text}; only later readings are sent")
        group.doubted.discard(slot)
        if stream.state.origin != own.origin:
            stream.state.origin = own.origin
            stream.save()

    def _rejoin(self, group: LiveGroup, stream: LiveStream, slot: int) -> None:
        last = stream.progress.time
        self._fleet.claim(stream, self._agent, stream.state.number, stream.state.metadata or {})
        group.join(stream, slot, NEVER if last is None else last)
