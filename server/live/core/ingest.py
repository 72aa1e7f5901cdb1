"""Applying one frame's records to the fleet."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fedmon.core.errors import InputError, WireError
from fedmon.detect.events import Event
from fedmon.link import records
from fedmon.link.messages import ResyncRequest
from fedmon.link.records import (
    CommandResult,
    Configured,
    DetectedEvent,
    Finished,
    LostReadings,
    Note,
    Open,
    OpenGroup,
    Pace,
    Quiet,
    Record,
    TaskReply,
    ThresholdsKept,
    TrafficCounts,
    Wire,
)
from fedmon.link.settings import AgentSettings, known_only
from server.live.core import dates
from server.live.core.access import Grant
from server.live.core.admission import Admission
from server.live.core.drift import Drift
from server.live.core.extension import Update
from server.live.core.group_ingest import GroupIngest
from server.live.core.peers import RemoteAgent
from server.live.core.stream import LiveStream
from server.live.core.wire import StreamWire
from server.live.spelling import spell_time
from server.live.storage import history

if TYPE_CHECKING:
    from server.live.core.coordinator import Coordinator

_MAX_TEXT = 500


class Ingest:
    """Applies one frame. A stream or a group that cannot go on gets a `ResyncRequest`, and harms no other."""

    def __init__(
        self, coordinator: "Coordinator", agent: RemoteAgent, grant: Grant, frame: int, now: float
    ) -> None:
        self._coordinator, self._frame = coordinator, frame
        self.fleet, self.agent, self.now = coordinator.fleet, agent, now
        self.admission = Admission(self.fleet, coordinator.options, agent, grant, now)
        self.readings = self.resyncs = 0
        self.group_work = 0
        """What the frame's groups have cost so far, in readings."""
        self.agent_changed = False
        self.drift = coordinator.settings.drift

    def apply(self, record: Record) -> None:
        """Apply one record. A frame is applied whole, so a note that makes no sense is passed over."""
        with suppress(InputError):
            self._apply(*record)

    def request(self, number: int, row: int, after: int | None = None, refusal: str = "") -> None:
        """Ask the agent to open a stream or a group again."""
        if len(self.agent.resyncs) < self._coordinator.options.max_streams + records.MAX_STREAMS:
            self.agent.resyncs[number] = ResyncRequest(number, self._frame, row, after, refusal)
            self.agent_changed = True

    def notify(self, text: str) -> None:
        """Tell the agent's operator that readings are not being stored, unless a notice is on its way."""
        if not any(command.kind == "notice" for command in self.agent.commands):
            self._coordinator.command(self.agent, "notice", {"text": text}, durable=False)

    def publish(self, update: Update, readings: int) -> None:
        """Hand new readings to the extensions."""
        self.readings += update.views.size
        if readings:
            self._coordinator.publish(update)

    def note_on_stream(self, stream: LiveStream, note: Note) -> None:
        """Apply a note to one stream."""
        state = stream.state
        match note:
            case DetectedEvent():
                clock = replace(state.clock, spacing=note.spacing)
                fields = {name: value for name, value in vars(note).items() if name != "spacing"}
                return self._coordinator.add_event(
                    Event.from_dict(fields | {"node": state.name, "clock": vars(clock)})
                )
            case Pace(seconds):
                state.pace = max(seconds, 0.0)
            case Quiet():
                state.quiet_at, state.pace = stream.progress.readings, 0.0
            case LostReadings():
                state.lost += max(note.readings, 0)
                self._report_loss(stream, note)
            case Configured(settings, row, cause):
                state.changes = known_only(settings, self.agent.settings.streams.to_dict())
                if cause:
                    # A member's note has its group's row, but comes just before that tick.
                    state.changed_at_row = row if stream.group is None else stream.progress.row
                    state.drift = Drift.starting_at(stream.progress)
                    state.plans += cause == "plan"
        stream.save()

    def report_missed(self, stream: LiveStream, readings: int, resumed: int) -> None:
        """Mark the gap of a stream whose agent could not send again what the coordinator lacks."""
        if (last := stream.progress.time) is not None:
            self._report_loss(stream, LostReadings(readings, last, resumed, "they never reached the server"))

    def void_future(self, stream: LiveStream) -> None:
        """Drop a stream's readings that a wrong clock dated ahead, so that right ones can follow."""
        state, store, wrong = stream.state, self.fleet.store, stream.progress.time
        if stream.wire is not None:
            stream.wire.close()
        if stream.group is not None:
            stream.group.leave(stream)
        state.voided = (*state.voided, (store.new_id(), dates.horizon(state.clock)))
        stream.progress = state.start = history.with_last_reading(store, stream)
        stream.save()
        self._coordinator.report_once(
            f"{self.agent.label}: readings dated ahead of this machine's clock are dropped, "
            "since earlier ones follow",
            f"such as {state.name:.200} at {spell_time(wrong, state.clock)}",
        )

    def _apply(self, number: int, content: Wire | Note) -> None:
        agent = self.agent
        if number == records.AGENT:
            self._note_on_agent(content)
        elif isinstance(content, Open | OpenGroup):
            self._open(number, content)
        elif isinstance(content, Wire) and number in agent.resyncs:
            return
        elif (group := agent.groups.get(number)) is not None:
            groups = GroupIngest(self)
            groups.feed(group, content) if isinstance(content, Wire) else groups.note(group, content)
        elif (stream := agent.streams.get(number)) is not None:
            self._feed(stream, content) if isinstance(content, Wire) else self.note_on_stream(stream, content)
        elif isinstance(content, Wire):
            self.request(number, 0)

    def _open(self, number: int, start: Open | OpenGroup) -> None:
        self.admission.vacate(number)
        self.agent_changed |= self.agent.resyncs.pop(number, None) is not None
        if start.row < 0 or max(len(start.origin), len(start.clock)) > _MAX_TEXT:
            self.request(number, 0, refusal="it is opened in a way that no agent would")
        elif isinstance(start, OpenGroup):
            GroupIngest(self).open(number, start)
        else:
            if (group := self.agent.groups.get(number)) is not None:
                group.delete()
            self._open_stream(number, start)

    def _open_stream(self, number: int, start: Open) -> None:
        if refusal := self._misplaced(start.name) or self.admission.refusal(
            start.name, start.clock, start.metadata
        ):
            return self.request(number, 0, refusal=refusal)
        stream = self.fleet.streams.get(start.name)
        if stream and start.origin == self.agent.id and dates.was_ahead(stream, start.time):
            self.void_future(stream)
        follows = stream is not None and stream.state.origin == start.origin
        held = stream.progress.row if stream is not None and follows else 0
        last = None if stream is None else stream.progress.time
        if start.previous is not None and start.row > held:
            return self.request(number, held)
        if start.previous is not None and last is not None and start.previous > last:
            # The counts agree and the times do not: the agent has been restored from a backup.
            return self.request(number, 0)
        if not follows and last is not None and start.time <= last:
            return self.request(number, 0, after=last)

        stream = self.admission.admit(start.name, number, start.origin, start.clock, start.metadata)
        state, missed = stream.state, max(start.row - held, 0)
        state.origin, state.adaptive, state.transient = start.origin, start.adaptive, False
        state.lost += missed
        stream.progress = stream.progress._replace(row=held)
        StreamWire(stream, self.fleet.store).open(start.row)
        self.fleet.on_change(stream, "opened")
        if missed:
            self.report_missed(stream, missed, start.time)

    def _misplaced(self, name: str) -> str:
        options = self._coordinator.options
        if options.shards == 1 or records.shard_of(name, options.shards) == options.shard:
            return ""
        return f"it does not belong to shard {options.shard} of {options.shards}"

    def _feed(self, stream: LiveStream, record: Wire) -> None:
        wire, number, before = stream.wire, stream.state.number, stream.progress
        try:
            if wire is None:
                raise WireError("bytes follow the end of the stream")
            view = wire.feed(record, self.now)
        except WireError as error:
            if wire is not None:
                wire.abandon()
                names = "readings", "messages", "bytes"
                self.fleet.count_removed(
                    {name: getattr(before, name) - getattr(stream.progress, name) for name in names}
                )
            if isinstance(error, dates.WrongDate):
                return self.request(number, 0, refusal=str(error))
            self.resyncs += 1
            return self.request(number, stream.progress.row)
        self.fleet.table.changed[stream.index] = True
        stream.measure_drift(self.drift)
        self.readings += stream.progress.position - before.position - len(view)
        columns = view.times, view.values[:, None], view.bounds[:, None]
        self.publish(Update(wire.columns, np.array([stream.index]), stream.state.clock, *columns), len(view))
        if stream.state.ended:
            self.fleet.on_change(stream, "ended")

    def _report_loss(self, stream: LiveStream, lost: LostReadings) -> None:
        event = Event(stream.name, lost.time, "gap", lost.since, clock=stream.state.clock)
        self._coordinator.add_event(event, f"{lost.readings:,} readings are lost: {lost.reason[:_MAX_TEXT]}")

    def _note_on_agent(self, note: Wire | Note) -> None:
        agent = self.agent
        match note:
            case TaskReply():
                return self._coordinator.on_answer(agent, note)
            case Configured(settings):
                agent.settings, agent.finished = AgentSettings.from_dict(settings), False
            case Finished():
                agent.finished = True
            case ThresholdsKept(checksum):
                agent.kept_thresholds = checksum
            case TrafficCounts(readings, deadband) if 0 <= deadband <= 2 * readings:
                agent.readings += readings
                agent.deadband += deadband
            case CommandResult(command, failure):
                agent.commands = [waiting for waiting in agent.commands if waiting.id > command]
                agent.failure = failure[:_MAX_TEXT]
                self.fleet.store.delete_commands(agent.id, command)
        self.agent_changed = True
