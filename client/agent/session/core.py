"""Everything that an agent decides. It has a journal on disk, but no network and no clock of its own."""

import json
import math
import secrets
from collections.abc import Callable
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from client.agent.options import AgentOptions, Source
from client.agent.session.resync import Resync, can_meet
from client.agent.session.shard import ShardSession
from client.agent.session.stream import AgentStream
from client.agent.storage import journal
from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import FedmonError, InputError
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
_TALLY_HEARTBEATS = 6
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
        self._disk_trouble = ""
        self._spool_full = self._ending = False
        self._beats = 0
        self._due = dict.fromkeys(("heartbeat", "confirm", "tally", "detectors", "disk"), -math.inf)

    @property
    def trouble(self) -> str:
        """Why readings cannot be accepted now, or nothing."""
        return self._disk_trouble or ("the spool is full" if self._spool_full else "")

    @property
    def is_delivered(self) -> bool:
        """Whether the coordinators have stored everything."""
        return all(lane.is_delivered for lane in self.lanes) and not self._disk_trouble

    def track(self, name: str, source: Source) -> AgentStream:
        """The stream of this name, made if it is new."""
        track = self.tracks.get(name)
        if track is None:
            check_name(name)
            if len(self.tracks) >= MAX_STREAMS:
                raise InputError(f"{name}: an agent holds at most {MAX_STREAMS:,} streams")
            state = journal.JournalEntry(len(self.tracks) + 1, name, source.origin or self.id, source.clock)
            track = self._add(state)
            journal.save_stream(self.journal, state)
        if track.source is not source:
            track.attach(source)
        return track

    def take(self, track: AgentStream, times: Ints, values: Floats, now: float) -> bool:
        """Returns whether the readings were taken. They are safe once `step` has run without trouble."""
        if self.trouble:
            self.has_lost = True
            track.drop(times, self.trouble, now)
            return False
        track.take(times, values, now)
        return True

    def step(self, now: float) -> None:
        """Do what is due, and commit."""
        if not self._disk_trouble:
            self._beat(now)
        self.save(now)
        self._weigh_spool()

    def save(self, now: float) -> None:
        """Commit, if the disk lets it."""
        for lane in self.lanes:
            lane.seal(now)
        if not self.journal.dirty:
            return
        if self._disk_trouble and not self._is_due("disk", _DISK_RETRY_SECONDS, now):
            return
        try:
            self.journal.commit(now)
        except DiskError as error:
            if not self._disk_trouble:
                self.report(f"{error}: no reading is accepted until there is room")
                self.ask()
            self._disk_trouble = f"the agent's disk is full or failing ({error.__context__})"
            return
        self._disk_trouble = ""
        for lane in self.lanes:
            lane.sender.spool.mark_saved()

    def finish(self, end: bool) -> None:
        """Confirm every stream, before the agent stops. With `end`, they are over."""
        self._ending = end
        for track in self.tracks.values():
            if end and not track.state.ended:
                track.end()
            track.confirm()
            track.save_detector()
        self._tally()
        for lane in self.lanes:
            lane.last_ack = None
        self.ask()

    def ask(self) -> None:
        for lane in self.lanes:
            lane.sender.ask()

    def outgoing(self, shard: int, now: float) -> list[bytes]:
        sender = self.lanes[shard].sender
        return [messages.encode(message) for message in sender.outgoing(now, self._disk_trouble)]

    def receive(self, shard: int, data: bytes, now: float) -> None:
        lane = self.lanes[shard]
        match lane.sender.receive(messages.decode(data), now):
            case Ack() as ack:
                self._weigh_spool()
                self._meet(lane, ack, now)
                for command in ack.commands:
                    self._obey(shard, command)
            case Mismatch(stored) if not self._disk_trouble:
                self.report("the coordinator's state does not match this agent's: sending from the history")
                self._start_over(lane, stored, now)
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
        self.lanes: list[ShardSession] = []
        for shard in range(shards):
            sender = AgentSession(
                Spool(database, shard), replace(hello, shard=shard), self.settings.heartbeat
            )
            self.lanes.append(
                ShardSession(sender, Resync(sender, self.report), database.fact(f"obeyed {shard}", 0))
            )
        self.tracks: dict[str, AgentStream] = {}
        self._numbered: dict[int, AgentStream] = {}
        self._announce(*self.lanes)
        for state in journal.load_streams(database):
            state.changes = still_standing(state.changes, earlier["streams"], given["streams"])
            track = self._add(state)
            journal.save_stream(database, state)
            if not state.ended:
                track.rewind(state.confirmed)

    def _add(self, state: journal.JournalEntry) -> AgentStream:
        outbox = self._lane_of(state.name).outbox
        track = AgentStream(state, self.journal, outbox, self.options, self.settings.streams)
        self.tracks[state.name] = self._numbered[state.number] = track
        return track

    def _lane_of(self, name: str) -> ShardSession:
        return self.lanes[shard_of(name, len(self.lanes))]

    def _announce(self, *lanes: ShardSession) -> None:
        for lane in lanes:
            lane.outbox.append((AGENT, Configured(self.settings.to_dict(), 0, "")))
            lane.sender.heartbeat = self.settings.heartbeat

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
        for name, track in self.tracks.items():
            if track.state.ended or not track.rows:
                continue
            if beating and self._lane_of(name).sender.welcomed:
                track.beat(self._beats)
            elif anyway:
                track.confirm()
            if note := track.punctuality.check(now, heartbeat):
                if not track.punctuality.is_predicted:
                    track.confirm()
                track.note(note)
        # A tally is not worth a frame of its own.
        is_sending = any(lane.outbox for lane in self.lanes)
        if is_sending and self._is_due("tally", _TALLY_HEARTBEATS * heartbeat, now):
            self._tally()
        if beating and self._is_due("detectors", _DETECTOR_SAVE_SECONDS, now):
            for track in self.tracks.values():
                track.save_detector()

    def _weigh_spool(self) -> None:
        spooled = sum(lane.sender.spool.bytes for lane in self.lanes)
        full = spooled >= self.options.spool_bytes * (_REFILL_SHARE if self._spool_full else 1)
        if full and not self._spool_full:
            self.report("the spool is full: no reading is accepted until it drains; see --spool-mb")
            self.ask()
        self._spool_full = full

    def _tally(self) -> None:
        totals = [TrafficCounts(0, 0)] * len(self.lanes)
        for name, track in self.tracks.items():
            shard, tally = shard_of(name, len(self.lanes)), track.tally()
            total = totals[shard]
            totals[shard] = TrafficCounts(total.readings + tally.readings, total.deadband + tally.deadband)
        for lane, total in zip(self.lanes, totals, strict=True):
            if total.readings:
                lane.outbox.append((AGENT, total))

    def _start_over(self, lane: ShardSession, stored: int, now: float) -> None:
        self.save(now)
        lane.start_over(stored, now)
        events = lane.outbox.copy()
        lane.outbox.clear()
        self._announce(lane)
        for name, track in self.tracks.items():
            if self._lane_of(name) is lane:
                track.rewind(track.rows)
        lane.outbox += events

    def _meet(self, lane: ShardSession, ack: Ack, now: float) -> None:
        known = [(want, self._numbered[want.stream]) for want in ack.wants if want.stream in self._numbered]
        for want, track in () if self._disk_trouble else known:
            self.has_lost |= lane.resync.answer(want, track, now, self._ending)
        lane.last_ack = replace(ack, wants=[want for want, track in known if can_meet(want, track)])

    def _obey(self, shard: int, command: Command) -> None:
        lane = self.lanes[shard]
        if command.id <= lane.obeyed:
            return
        failure = ""
        try:
            self._carry_out(shard, command.kind, command.body)
        except (FedmonError, KeyError, TypeError) as error:
            failure = str(error)[:500]
            self.report(f"a command from the coordinator failed: {failure}")
        lane.obeyed = command.id
        lane.outbox.append((AGENT, CommandResult(command.id, failure)))
        lane.sender.ask()
        self.journal.set_fact(f"obeyed {shard}", command.id)

    def _carry_out(self, shard: int, kind: str, body: dict[str, Any]) -> None:
        if kind == "agent":
            self.settings = self.settings.changed(body)
            self._changes = merged(self._changes, body)
            self.journal.set_fact("changes", json.dumps(self._changes))
            self._announce(*self.lanes)
            for track in self.tracks.values():
                track.configure(self.settings.streams, {})
        elif kind == "streams":
            for number in body["streams"]:
                self._numbered[number].configure(self.settings.streams, body["changes"])
        elif kind == "plan":
            self._numbered[body["stream"]].set_plan(NodePlan.from_json(body["plan"]))
        elif kind == "task":
            self.tasks.append((shard, body))
        else:
            raise FedmonError(f"this agent does not know the command {kind!r}; upgrade it")
