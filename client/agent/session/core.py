"""Everything that an agent decides. It has a journal on disk and no network, and is told the time."""

import math
import secrets
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

from msgspec.structs import replace

from client.agent.options import AgentOptions, Source
from client.agent.session.commands import Commands
from client.agent.session.context import Context
from client.agent.session.placement import NANOSECONDS_PER_TICK, NO_TIME
from client.agent.session.profiles import Profiles
from client.agent.session.recovery import Recovery
from client.agent.session.resync import Resync
from client.agent.session.shard import ShardSession
from client.agent.session.stream import AgentStream
from client.agent.session.streams import StreamTable
from client.agent.storage import journal
from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import InputError
from fedmon.core.metadata import Metadata
from fedmon.link import messages
from fedmon.link.messages import Ack, Hello, Refusal, Welcome
from fedmon.link.records import AGENT, Finished
from fedmon.link.session import AgentSession, Mismatch
from fedmon.link.settings import AgentSettings
from fedmon.storage.database import DiskError
from fedmon.storage.spool import Spool

FLUSH_SECONDS = 15.0
"""The longest that a commit which nobody waits for stays in the system's cache, at a power cut's mercy."""
_OFFLINE_CONFIRM_SECONDS = 60.0
_COUNTS_HEARTBEATS, _MOST_COUNTS_HEARTBEATS = 6, 60
_DETECTOR_SAVE_SECONDS = 10.0
_DETECTOR_TURNS = 180
"""Detectors take turns to be saved, so that each is saved twice an hour, and no commit is large."""
_DISK_RETRY_SECONDS = 1.0
_REFILL_SHARE = 0.9
"""A full spool takes readings again once it is down to this share, so that gaps are few."""


class AgentCore:
    """`report` is called with each thing that the operator should hear of."""

    def __init__(self, folder: Path, options: AgentOptions, report: Callable[[str], None]) -> None:
        self.options, self.report = options, report
        self.skipped = 0
        """Readings of this run that were refused, for their times or their names."""
        self._has_dropped = self._spool_full = self._is_finishing = self._must_flush = False
        self._disk_fault = ""
        self._beats = self._detector_turn = 0
        self._done_at: dict[str, float] = {}
        self._now = 0.0
        self.journal = journal.open_journal(folder)
        try:
            self._load(folder)
        except BaseException:
            self.journal.close()
            raise

    @property
    def settings(self) -> AgentSettings:
        return self._commands.settings

    @property
    def fault(self) -> str:
        """Why readings cannot be accepted now, or nothing."""
        return self._disk_fault or ("the spool is full" if self._spool_full else "")

    @property
    def has_lost(self) -> bool:
        """Whether some reading of this run will never reach the view."""
        elsewhere = self._recovery.has_lost or self._commands.has_heard_of_loss
        return self._has_dropped or self.skipped > 0 or elsewhere

    @property
    def is_delivered(self) -> bool:
        """Whether the coordinators have stored everything."""
        is_held = any(group.is_behind or group.events for group in self.table.groups)
        return all(shard.is_delivered for shard in self.shards) and not is_held and not self._disk_fault

    def counts(self) -> tuple[int, int]:
        """Count the readings that this state has taken, and the streams that it holds."""
        grouped = sum(group.state.readings for group in self.table.groups)
        return sum(stream.rows for stream in self.streams.values()) + grouped, len(self.table)

    def stream(self, name: str, source: Source, metadata: Metadata | None = None) -> AgentStream:
        """Find or make a stream that has a wire of its own."""
        return self.table.single(name, source, metadata)

    def last_reading(self, name: str) -> tuple[int, float] | None:
        """Look up a live stream's last reading: its time in nanoseconds, and its value."""
        if (single := self.streams.get(name)) and single.last_time is not None:
            return single.last_time * NANOSECONDS_PER_TICK, single.last_value()
        row = self.table.roster.row(name)
        if row is None or row["last_time"] == NO_TIME:
            return None
        return int(row["last_time"]) * NANOSECONDS_PER_TICK, float(row["last_value"])

    def describe(self, name: str, metadata: Metadata) -> None:
        """Change the metadata of a stream, if the agent holds it."""
        if entry := self.table.named(name):
            self.table.describe(entry, metadata, self._now)

    def take(self, stream: AgentStream, times: Ints, values: Floats, now: float) -> bool:
        """Give a single stream readings. Returns whether they were taken; they are safe once committed."""
        if self.accepts():
            stream.take(times, values, now)
            return True
        stream.drop(times, self.fault, now)
        return False

    def accepts(self) -> bool:
        """Say whether readings can be kept now. If not, the caller drops them, and they count as lost."""
        self._has_dropped |= bool(self.fault)
        return not self.fault

    def flush_soon(self) -> None:
        """Have the next commit outlast a power cut."""
        self._must_flush = True

    def step(self, now: float) -> None:
        """Do what is due, and commit."""
        if not self._disk_fault:
            self._beat(now)
        self._now, window = now, self.options.loss_window
        if self._is_finishing or self._must_flush or self._disk_fault or self._is_due("commit", window, now):
            self._must_flush |= window > 0
            self.save(now)
        else:
            for shard in self.shards:
                shard.seal(now)
                shard.session.spool.offer()
        self._weigh_spool()

    def save(self, now: float) -> None:
        """Commit, if the disk lets it."""
        for group in self.table.groups:
            group.save()
        for shard in self.shards:
            shard.seal(now)
            shard.session.spool.write()
        is_overdue = now >= self._done_at.get("flush", -math.inf) + FLUSH_SECONDS
        flush = self._must_flush or self._is_finishing or is_overdue
        if not self.journal.dirty and (self.journal.is_flushed or not flush):
            self._must_flush = False
            return
        if self._disk_fault and not self._is_due("disk", _DISK_RETRY_SECONDS, now):
            return
        try:
            self.journal.commit(now, flush)
        except DiskError as error:
            if not self._disk_fault:
                self.report(f"{error}: no reading is accepted until there is room")
                self.ask()
            self._disk_fault = f"the agent's disk is full or failing ({error.__context__})"
            return
        self._disk_fault, self._must_flush = "", False
        if flush:
            self._done_at["flush"] = now
        for shard in self.shards:
            shard.session.spool.mark_saved()

    def finish(self, end: bool) -> None:
        """Confirm every stream, before the agent stops in good order. With `end`, the streams are over."""
        self._is_finishing, self._recovery.is_ending = True, end
        for stream in self.streams.values():
            if end and not stream.state.ended:
                stream.end()
            stream.confirm()
        for group in self.table.groups:
            group.finish(end, self._now)
        self._save_detectors(lambda _: True)
        self._send_counts()
        for shard in self.shards:
            self._announce(shard, settings=False)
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
        if (whole := shard.reassembler.feed(data)) is None:
            return
        match shard.session.receive(messages.decode(whole), now):
            case Ack() as ack:
                self._weigh_spool()
                self._recovery.answer(shard, ack, now, can_write=not self._disk_fault)
                for command in ack.commands:
                    self._commands.obey(shard, command, now)
            case Welcome() as welcome:
                self._recovery.welcome(shard, welcome, now)
            case Mismatch(stored) if not self._disk_fault:
                self.report("the coordinator's state does not match this agent's: sending from the history")
                self._recovery.start_over(shard, stored, now)
            case Refusal(reason, retry):
                if not retry:
                    raise InputError(f"the coordinator refused this agent: {reason}")
                self.report(f"the coordinator takes nothing for now: {reason}")

    def _load(self, folder: Path) -> None:
        database, options = self.journal, self.options
        self.id: str = database.fact("id") or secrets.token_urlsafe(9)
        if (shards := database.fact("shards", options.shards)) != options.shards:
            raise InputError(f"{folder}: this state is for {shards} shards, not for {options.shards}")
        database.set_fact("id", self.id)
        database.set_fact("shards", shards)
        plan = options.plan and sha256(options.plan.to_bytes()).hexdigest()
        if plan and plan != database.fact("plan"):
            database.write("DELETE FROM plans")
            database.set_fact("plan", plan)
        made_groups = database.fact("groups by default")
        if options.policy is not None:
            database.set_fact("groups by default", options.is_compact)
        database.commit(0.0)
        self.makes_groups = bool(database.fact("groups by default"))
        """Whether new streams that are read together become a group."""

        hello = Hello(
            messages.VERSION, self.id, options.label, options.token, 0, 0, 0, shards, messages.FEATURES
        )
        self.shards = [self._open_shard(replace(hello, shard=number)) for number in range(shards)]
        profiles = Profiles(options, options.settings.streams, journal.load_plans(database))
        last_number = database.fact("last number")
        self.context = Context(self.id, options, database, profiles, self.shards, self.report, last_number)
        self.table = StreamTable(self.context)
        self.streams = self.table.singles
        self._commands = Commands(self.context, self.table)
        self.tasks = self._commands.tasks
        self._recovery = Recovery(self.context, self.table, self._commands, self._announce, self._commit_now)
        for shard in self.shards:
            self._announce(shard)
        self._recovery.resume(keeps_groups=self.makes_groups or not made_groups)

    def _open_shard(self, hello: Hello) -> ShardSession:
        session = AgentSession(Spool(self.journal, hello.shard), hello, self.options.settings.heartbeat)
        return ShardSession(hello.shard, session, Resync(session, self.report), self.journal)

    def _announce(self, shard: ShardSession, settings: bool = True) -> None:
        if settings:
            self._commands.announce(shard)
        if self._is_finishing:
            shard.outbox.append((AGENT, Finished()))

    def _commit_now(self, now: float) -> bool:
        self.flush_soon()
        self.save(now)
        return not self._disk_fault

    def _is_due(self, job: str, every: float, now: float) -> bool:
        if now < self._done_at.get(job, -math.inf) + every:
            return False
        self._done_at[job] = now
        return True

    def _beat(self, now: float) -> None:
        heartbeat, groups = self.settings.heartbeat, self.table.groups
        is_beat = self._is_due("heartbeat", heartbeat, now)
        # Confirmations that nobody can hear would only fill the spool.
        is_offline_turn = is_beat and self._is_due("confirm", _OFFLINE_CONFIRM_SECONDS, now)
        self._beats += is_beat
        for stream in self.streams.values():
            stream.beat(now, heartbeat, self._beats if is_beat else None, is_offline_turn)
        groups.step(now)
        groups.beat(now, heartbeat, is_offline_turn)
        groups.sweep(now, heartbeat, is_beat)
        if is_offline_turn:
            self.table.sweep(now)
        # Counts are not worth a frame of their own, and matter less the more have gone before.
        is_sending = any(shard.outbox for shard in self.shards)
        pause = min(max(self._beats / 2, _COUNTS_HEARTBEATS), _MOST_COUNTS_HEARTBEATS) * heartbeat
        if is_sending and self._is_due("counts", pause, now):
            self._send_counts()
        if self._is_due("detectors", _DETECTOR_SAVE_SECONDS, now):
            self._detector_turn += 1
            self._save_detectors(lambda number: (number + self._detector_turn) % _DETECTOR_TURNS == 0)

    def _save_detectors(self, is_chosen: Callable[[int], bool]) -> None:
        for number in filter(is_chosen, self.table.numbered):
            self.table.numbered[number].save_detector()
        for group in self.table.groups:
            group.watch.save(is_chosen)

    def _weigh_spool(self) -> None:
        spooled = sum(shard.session.spool.bytes for shard in self.shards)
        full = spooled >= self.options.spool_bytes * (_REFILL_SHARE if self._spool_full else 1)
        if full and not self._spool_full:
            self.report("the spool is full: no reading is accepted until it drains; see --spool-mb")
            self.ask()
        self._spool_full = full

    def _send_counts(self) -> None:
        for shard in self.shards:
            for source in self.table.of_shard(shard):
                shard.count(*source.take_counts())
            shard.send_counts()
