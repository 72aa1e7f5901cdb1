"""Applying one frame's records to the fleet."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from fedmon.core.errors import InputError, WireError
from fedmon.detect.events import Event
from fedmon.link import records
from fedmon.link.messages import ResyncRequest
from fedmon.link.records import (
    CommandResult,
    Configured,
    DetectedEvent,
    LostReadings,
    Note,
    Open,
    Pace,
    Quiet,
    Record,
    TaskReply,
    TrafficCounts,
    Wire,
)
from fedmon.link.settings import AgentSettings, known_only
from server.live.alerting.alerts import Alerts
from server.live.core.access import Grant
from server.live.core.drift import Drift
from server.live.core.fleet import LiveFleet
from server.live.core.peers import RemoteAgent
from server.live.core.stream import LiveStream, StreamState, WrongDate
from server.live.options import DriftSettings, ServeOptions
from server.live.storage.store import Store

_MAX_TEXT = 500


@dataclass
class Ingest:
    """Applies one frame. A stream that cannot go on gets a `ResyncRequest`, and harms no other."""

    fleet: LiveFleet
    store: Store
    alerts: Alerts
    options: ServeOptions
    drift: DriftSettings
    on_answer: Callable[[RemoteAgent, TaskReply], None]
    agent: RemoteAgent
    grant: Grant
    frame: int
    now: float
    readings: int = 0
    agent_changed: bool = False
    resyncs: int = 0

    def apply(self, record: Record) -> None:
        """Apply one record. A frame is applied whole, so a note that makes no sense is passed over."""
        with suppress(InputError):
            self._apply(*record)

    def _apply(self, number: int, content: Wire | Note) -> None:
        stream = self.agent.streams.get(number)
        if number == records.AGENT:
            self._note_on_agent(content)
        elif isinstance(content, Open):
            self._open(number, content)
        elif stream is None:
            if number not in self.agent.resyncs:
                self._request(ResyncRequest(number, self.frame, 0))
        elif isinstance(content, Wire):
            self._feed(stream, content)
        else:
            self._note_on_stream(stream, content)

    def _feed(self, stream: LiveStream, wire: Wire) -> None:
        number, before = stream.state.number, stream.progress
        if number in self.agent.resyncs:
            return
        try:
            stream.feed(wire, self.now)
        except WrongDate as error:
            stream.abandon()
            self._request(ResyncRequest(number, self.frame, 0, refusal=str(error)))
        except WireError:
            stream.abandon()
            self.resyncs += 1
            self._request(ResyncRequest(number, self.frame, stream.progress.row))
        else:
            after = stream.progress
            self.readings += after.position - before.position
            news = after.readings - before.readings, after.messages - before.messages
            if stream.state.drift.update(*news, self.drift):
                stream.save()
        self.fleet.changed.add(stream)

    def _open(self, number: int, start: Open) -> None:
        agent, stream = self.agent, self.fleet.streams.get(start.name)
        if (earlier := agent.streams.get(number)) is not None:
            self.fleet.release(earlier)
            earlier.save()
        self.agent_changed |= agent.resyncs.pop(number, None) is not None
        if refusal := self._refusal(start, stream):
            return self._request(ResyncRequest(number, self.frame, 0, refusal=refusal))
        follows = stream is not None and stream.state.origin == start.origin
        held = stream.progress.row if stream is not None and follows else 0
        last = None if stream is None else stream.progress.time
        if start.previous is not None and start.row > held:
            return self._request(ResyncRequest(number, self.frame, held))
        if start.previous is not None and last is not None and start.previous > last:
            # The counts agree and the times do not: the agent has been restored from a backup.
            return self._request(ResyncRequest(number, self.frame, 0))
        if not follows and last is not None and start.time <= last:
            return self._request(ResyncRequest(number, self.frame, 0, after=last))

        if stream is None:
            state = StreamState(self.store.new_id(), start.name, agent.id, 0, start.origin, start.clock)
            stream = self.fleet.add(state)
        elif not follows:
            stream.restart_count()
        self.fleet.release(stream)
        state = stream.state
        state.agent, state.number, state.origin = agent.id, number, start.origin
        state.clock_kind, state.adaptive, state.changes = start.clock, start.adaptive, {}
        state.lost += max(start.row - held, 0)
        agent.streams[number] = stream
        stream.open(start.row)
        self.fleet.changed.add(stream)
        if start.row > held and last is not None:
            self._record_loss(
                stream, LostReadings(start.row - held, last, start.time, "they never reached the server")
            )

    def _refusal(self, start: Open, stream: LiveStream | None) -> str:
        options = self.options
        try:
            records.check_name(start.name)
        except InputError as error:
            return str(error)
        if start.row < 0 or max(len(start.origin), len(start.clock)) > _MAX_TEXT:
            return "it is opened in a way that no agent would"
        if not self.grant.may_write(start.name):
            return f"the token {self.grant.name!r} may write only {', '.join(self.grant.streams)}"
        if records.shard_of(start.name, options.shards) != options.shard:
            return f"it does not belong to shard {options.shard} of {options.shards}"
        if stream is None:
            if len(self.fleet.streams) < options.max_streams:
                return ""
            return f"the limit of {options.max_streams:,} streams is reached (--max-streams)"
        if stream.state.agent != self.agent.id and self.fleet.status(stream, self.now) == "live":
            return (
                f"the agent on {self.fleet.agents[stream.state.agent].label} is writing a stream of this name"
            )
        if stream.state.clock_kind != start.clock and stream.progress.time is not None:
            return "a stream of this name has another kind of times; use --prefix, or delete that stream"
        return ""

    def _request(self, request: ResyncRequest) -> None:
        if len(self.agent.resyncs) < self.options.max_streams + records.MAX_STREAMS:
            self.agent.resyncs[request.stream] = request
            self.agent_changed = True

    def _note_on_stream(self, stream: LiveStream, note: Note) -> None:
        state = stream.state
        match note:
            case DetectedEvent():
                clock = replace(state.clock, spacing=note.spacing)
                fields = {name: value for name, value in vars(note).items() if name != "spacing"}
                self.alerts.add(Event.from_dict(fields | {"node": state.name, "clock": vars(clock)}))
                return
            case Pace(seconds):
                state.pace = max(seconds, 0.0)
            case Quiet():
                state.quiet, state.pace = True, 0.0
            case LostReadings():
                state.lost += max(note.readings, 0)
                self._record_loss(stream, note)
            case Configured(settings, row, cause):
                state.changes = known_only(settings, self.agent.settings.streams.to_dict())
                if cause:
                    state.changed_at_row, state.drift = row, Drift()
                    state.plans += cause == "plan"
        stream.save()
        self.fleet.changed.add(stream)

    def _record_loss(self, stream: LiveStream, lost: LostReadings) -> None:
        event = Event(stream.state.name, lost.time, "gap", lost.since, clock=stream.state.clock)
        self.alerts.add(event, f"{lost.readings:,} readings are lost: {lost.reason[:_MAX_TEXT]}")

    def _note_on_agent(self, note: Wire | Note) -> None:
        agent = self.agent
        match note:
            case TaskReply():
                return self.on_answer(agent, note)
            case Configured(settings):
                agent.settings = AgentSettings.from_dict(settings)
            case TrafficCounts(readings, deadband) if 0 <= deadband <= 2 * readings:
                agent.readings += readings
                agent.deadband += deadband
            case CommandResult(command, failure):
                agent.commands = [waiting for waiting in agent.commands if waiting.id > command]
                agent.failure = failure[:_MAX_TEXT]
                self.store.delete_commands(agent.id, command)
        self.agent_changed = True
