"""Everything that an agent decides. It has a journal on disk, but no network and no clock of its own."""

import json
import math
import secrets
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from client.agent.options import AgentOptions, Source
from client.agent.session.resync import Resync, can_meet
from client.agent.session.shard import ShardSession
from client.agent.session.stream import AgentStream
from client.agent.storage import journal
from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import FedmonError, InputError
from fedmon.core.metadata import Metadata
from fedmon.link import messages
from fedmon.link.messages import Ack, Command, Hello, Refusal
from fedmon.link.records import (
    AGENT,
    MAX_STREAMS,
    CommandResult,
    Configured,
    TrafficCounts,
    check_name,
    shard_of,
)
from fedmon.link.session import AgentSession, Mismatch
from fedmon.link.settings import AgentSettings, Changes, merged, still_standing
from fedmon.protocol import NodePlan
from fedmon.storage.database import DiskError
from fedmon.storage.spool import Spool

_OFFLINE_CONFIRM_SECONDS = 60.0
_COUNTS_HEARTBEATS = 6
_DETECTOR_SAVE_SECONDS = 600.0
_DISK_RETRY_SECONDS = 1.0
_REFILL_SHARE = 0.9
"""A full spool takes readings again once it is down to this share, so that gaps are few."""


class AgentCore:
    """`report` is called with each thing that the operator should hear of."""

    def __init__(self, folder: Path, options: AgentOptions, report: Callable[[str], None]) -> None:
        self.options, self.report = options, report
        self.journal = journal.open_journal(folder)
        try:
            self._load(folder)
        except BaseException:
            self.journal.close()
            raise
        self.tasks: list[tuple[int, dict[str, Any]]] = []
        """Tuning tasks that have come, each with its shard."""
        self.has_lost = False
        """Some reading of this run will never reach the view."""
        self.skipped = 0
        """Readings of this run that were refused, for their times or their names."""
        self._disk_fault = ""
        self._spool_full = self._ending = False
        self._beats = 0
        self._due = dict.fromkeys(("heartbeat", "confirm", "counts", "detectors", "disk"), -math.inf)

    @property
    def fault(self) -> str:
        """Why readings cannot be accepted now, or nothing."""
        return self._disk_fault or ("the spool is full" if self._spool_full else "")

    @property
    def is_delivered(self) -> bool:
        """Whether the coordinators have stored everything."""
        return all(shard.is_delivered for shard in self.shards) and not self._disk_fault

    def stream(self, name: str, source: Source, metadata: Metadata | None = None) -> AgentStream:
        """The stream of this name, made if it is new."""
        stream = self.streams.get(name)
        if stream is None:
            check_name(name)
            if len(self.streams) >= MAX_STREAMS:
                raise InputError(f"{name}: an agent holds at most {MAX_STREAMS:,} streams")
            state = journal.JournalEntry(len(self.streams) + 1, name, source.origin or self.id, source.clock)
            state.metadata = metadata.differences(name) if metadata else {}
            stream = self._add(state)
            journal.save_stream(self.journal, state)
        if stream.source is not source:
            stream.attach(source)
        return stream

    def take(self, stream: AgentStream, times: Ints, values: Floats, now: float) -> bool:
        """Returns whether the readings were taken. They are safe once `step` has run without fault."""
        if self.fault:
            self.has_lost = True
            stream.drop(times, self.fault, now)
            return False
        stream.take(times, values, now)
        return True

    def counts(self) -> tuple[int, int]:
        """Count the readings that this state has taken, and their streams."""
        return sum(stream.rows for stream in self.streams.values()), len(self.streams)

    def step(self, now: float) -> None:
        """Do what is due, and commit."""
        if not self._disk_fault:
            self._beat(now)
        self.save(now)
        self._weigh_spool()

    def save(self, now: float) -> None:
        """Commit, if the disk lets it."""
        for shard in self.shards:
            shard.seal(now)
        if not self.journal.dirty:
            return
        if self._disk_fault and not self._is_due("disk", _DISK_RETRY_SECONDS, now):
            return
        try:
            self.journal.commit(now)
        except DiskError as error:
            if not self._disk_fault:
                self.report(f"{error}: no reading is accepted until there is room")
                self.ask()
            self._disk_fault = f"the agent's disk is full or failing ({error.__context__})"
            return
        self._disk_fault = ""
        for shard in self.shards:
            shard.session.spool.mark_saved()

    def finish(self, end: bool) -> None:
        """Confirm every stream, before the agent stops. With `end`, they are over."""
        self._ending = end
        for stream in self.streams.values():
            if end and not stream.state.ended:
                stream.end()
            stream.confirm()
            stream.save_detector()
        self._send_counts()
        for shard in self.shards:
            shard.last_ack = None
        self.ask()

    def ask(self) -> None:
        for shard in self.shards:
            shard.session.ask()

    def outgoing(self, number: int, now: float) -> list[bytes]:
        session = self.shards[number].session
        return [messages.encode(message) for message in session.outgoing(now, self._disk_fault)]

    def receive(self, number: int, data: bytes, now: float) -> None:
        shard = self.shards[number]
        match shard.session.receive(messages.decode(data), now):
            case Ack() as ack:
                self._weigh_spool()
                self._meet(shard, ack, now)
                for command in ack.commands:
                    self._obey(number, command)
            case Mismatch(stored) if not self._disk_fault:
                self.report("the coordinator's state does not match this agent's: sending from the history")
                self._start_over(shard, stored, now)
            case Refusal(reason, retry):
                if not retry:
                    raise InputError(f"the coordinator refused this agent: {reason}")
                self.report(f"the coordinator takes nothing for now: {reason}")

    def _load(self, folder: Path) -> None:
        database, options = self.journal, self.options
        self.id: str = database.fact("id") or secrets.token_urlsafe(9)
        if (shards := database.fact("shards", options.shards)) != options.shards:
            raise InputError(f"{folder}: this state is for {shards} shards, not for {options.shards}")
        given = options.settings.to_dict()
        earlier = json.loads(database.fact("given", json.dumps(given)))
        self._changes: Changes = still_standing(json.loads(database.fact("changes", "{}")), earlier, given)
        self.settings: AgentSettings = options.settings.changed(self._changes)
        facts = {"id": self.id, "shards": shards, "given": json.dumps(given)}
        for name, value in (facts | {"changes": json.dumps(self._changes)}).items():
            database.set_fact(name, value)
        plan = options.plan and sha256(options.plan.to_bytes()).hexdigest()
        if plan and plan != database.fact("plan"):
            database.write("DELETE FROM plans")
            database.set_fact("plan", plan)
        database.commit(0.0)

        hello = Hello(messages.VERSION, self.id, options.label, options.token, 0, 0, 0, shards)
        self.shards: list[ShardSession] = []
        for number in range(shards):
            session = AgentSession(
                Spool(database, number), replace(hello, shard=number), self.settings.heartbeat
            )
            self.shards.append(
                ShardSession(session, Resync(session, self.report), database.fact(f"obeyed {number}", 0))
            )
        self.streams: dict[str, AgentStream] = {}
        self._numbered: dict[int, AgentStream] = {}
        self._announce(*self.shards)
        for state in journal.load_streams(database):
            state.changes = still_standing(state.changes, earlier["streams"], given["streams"])
            stream = self._add(state)
            journal.save_stream(database, state)
            if not state.ended:
                stream.rewind(state.confirmed)

    def _add(self, state: journal.JournalEntry) -> AgentStream:
        outbox = self._shard_of(state.name).outbox
        stream = AgentStream(state, self.journal, outbox, self.options, self.settings.streams)
        self.streams[state.name] = self._numbered[state.number] = stream
        return stream

    def _shard_of(self, name: str) -> ShardSession:
        return self.shards[shard_of(name, len(self.shards))]

    def _announce(self, *shards: ShardSession) -> None:
        for shard in shards:
            shard.outbox.append((AGENT, Configured(self.settings.to_dict(), 0, "")))
            shard.session.heartbeat = self.settings.heartbeat

    def _is_due(self, job: str, every: float, now: float) -> bool:
        if now < self._due[job] + every:
            return False
        self._due[job] = now
        return True

    def _beat(self, now: float) -> None:
        heartbeat = self.settings.heartbeat
        beating = self._is_due("heartbeat", heartbeat, now)
        # Heartbeats that nobody can hear would only fill the spool.
        anyway = beating and self._is_due("confirm", _OFFLINE_CONFIRM_SECONDS, now)
        self._beats += beating
        for name, stream in self.streams.items():
            if stream.state.ended or not stream.rows:
                continue
            if beating and self._shard_of(name).session.welcomed:
                stream.beat(self._beats)
            elif anyway:
                stream.confirm()
            if note := stream.cadence.check(now, heartbeat):
                if not stream.cadence.is_predicted:
                    stream.confirm()
                stream.note(note)
        # Counts are not worth a frame of their own.
        is_sending = any(shard.outbox for shard in self.shards)
        if is_sending and self._is_due("counts", _COUNTS_HEARTBEATS * heartbeat, now):
            self._send_counts()
        if beating and self._is_due("detectors", _DETECTOR_SAVE_SECONDS, now):
            for stream in self.streams.values():
                stream.save_detector()

    def _weigh_spool(self) -> None:
        spooled = sum(shard.session.spool.bytes for shard in self.shards)
        full = spooled >= self.options.spool_bytes * (_REFILL_SHARE if self._spool_full else 1)
        if full and not self._spool_full:
            self.report("the spool is full: no reading is accepted until it drains; see --spool-mb")
            self.ask()
        self._spool_full = full

    def _send_counts(self) -> None:
        totals = [TrafficCounts(0, 0)] * len(self.shards)
        for name, stream in self.streams.items():
            number, counts = shard_of(name, len(self.shards)), stream.take_counts()
            total = totals[number]
            totals[number] = TrafficCounts(total.readings + counts.readings, total.deadband + counts.deadband)
        for shard, total in zip(self.shards, totals, strict=True):
            if total.readings:
                shard.outbox.append((AGENT, total))

    def _start_over(self, shard: ShardSession, stored: int, now: float) -> None:
        self.save(now)
        shard.start_over(stored, now)
        events = shard.outbox.copy()
        shard.outbox.clear()
        self._announce(shard)
        for name, stream in self.streams.items():
            if self._shard_of(name) is shard:
                stream.rewind(stream.rows)
        shard.outbox += events

    def _meet(self, shard: ShardSession, ack: Ack, now: float) -> None:
        known = [
            (request, self._numbered[request.stream])
            for request in ack.resyncs
            if request.stream in self._numbered
        ]
        for request, stream in () if self._disk_fault else known:
            self.has_lost |= shard.resync.answer(request, stream, now, self._ending)
        shard.last_ack = replace(
            ack, resyncs=[request for request, stream in known if can_meet(request, stream)]
        )

    def _obey(self, number: int, command: Command) -> None:
        shard = self.shards[number]
        if command.id <= shard.obeyed:
            return
        failure = ""
        try:
            self._carry_out(number, command.kind, command.body)
        except (FedmonError, KeyError, TypeError) as error:
            failure = str(error)[:500]
            self.report(f"a command from the coordinator failed: {failure}")
        shard.obeyed = command.id
        shard.outbox.append((AGENT, CommandResult(command.id, failure)))
        shard.session.ask()
        self.journal.set_fact(f"obeyed {number}", command.id)

    def _carry_out(self, number: int, kind: str, body: dict[str, Any]) -> None:
        if kind == "agent":
            self.settings = self.settings.changed(body)
            self._changes = merged(self._changes, body)
            self.journal.set_fact("changes", json.dumps(self._changes))
            self._announce(*self.shards)
            for stream in self.streams.values():
                stream.configure(self.settings.streams, {})
        elif kind == "streams":
            for each in body["streams"]:
                self._numbered[each].configure(self.settings.streams, body["changes"])
        elif kind == "plan":
            self._numbered[body["stream"]].set_plan(NodePlan.from_json(body["plan"]))
        elif kind == "task":
            self.tasks.append((number, body))
        else:
            raise FedmonError(f"this agent does not know the command {kind!r}; upgrade it")
