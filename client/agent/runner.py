"""Gives an `AgentCore` its clock, its transports and a thread."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from client.agent.batch import Batch, Receipt, SpoolFullError
from client.agent.groups.warm_up import warm_up_groups
from client.agent.options import AgentOptions
from client.agent.session.core import AgentCore
from client.agent.session.dispatch import take_batch
from client.agent.transports.base import Down, Transport, Up
from client.agent.tuning.tuner import Tuner
from fedmon.core.errors import FedmonError, InputError
from fedmon.link.codec import LinkError
from fedmon.link.warm_up import warm_up
from fedmon.storage.database import DiskError

_BATCH_SECONDS = 0.02
"""Readings that come within this time share one commit and one frame."""
_IDLE_SECONDS = 0.2
_WELCOME_SECONDS = 2.0
_REPEAT_REPORT_SECONDS = 300.0
_REPORTS_AT_ONCE = 20
_STOPPED = "the agent has stopped"


class Runner:
    """Runs an agent. Until `deliver` is called, any thread may change the `core` through `using`."""

    def __init__(
        self,
        folder: Path,
        options: AgentOptions,
        transports: Sequence[Transport],
        report: Callable[[str], None],
    ) -> None:
        self._say = report
        self._wake = threading.Event()
        self._reported: dict[str, float] = {}
        self.core = AgentCore(folder, replace(options, shards=len(transports)), self.report)
        self._tuner = Tuner(self.core, self._wake.set)
        self._transports = transports
        self._inbox: deque[tuple[int, Up | Down | bytes]] = deque()
        self._changed = threading.Condition()
        self._pumped_at = 0.0
        self._failed: set[int] = set()
        self._failure: BaseException | None = None
        self._whole = True
        self._finished = self._closed = False
        self._thread = threading.Thread(target=self._run, name="fedmon-agent", daemon=True)

    def start(self) -> None:
        """Connect, and wait a moment for the coordinators to say what they take, and their thresholds."""
        core = self.core
        # Compiling comes first, since it would hold up heartbeats.
        warm_up(core.options.single_policy, core.options.max_delay)
        if core.makes_groups or core.table.groups.by_number:
            warm_up_groups()
        for shard, transport in enumerate(self._transports):
            transport.start(self.core.id, partial(self._hear, shard))
        self._thread.start()
        with self._changed:
            self._changed.wait_for(self._has_heard, _WELCOME_SECONDS)

    @contextmanager
    def using(self, wait: bool = False) -> Iterator[AgentCore]:
        """Lock the core, to change it. With `wait`, first wait until it can accept readings."""
        with self._changed:
            self._check()
            while wait and self.core.fault:
                self._changed.wait(_IDLE_SECONDS)
                self._check()
            if self._finished:
                raise FedmonError(_STOPPED)
            try:
                yield self.core
            except InputError:
                raise
            except BaseException as error:
                self._break(error)
                raise
            # A busy source could keep the lock from the thread for long, so it does the thread's work.
            if self._thread.is_alive() and time.monotonic() - self._pumped_at > _IDLE_SECONDS / 2:
                self._pump()
        self._wake.set()

    def take_batch(self, batch: Batch, sync: bool = True) -> Receipt:
        """Take a batch, from any thread. With `sync`, return only once it is on the agent's disk.

        Raises `SpoolFullError` if none of it can be kept, and `DiskError` if it could not be committed.
        """
        with self.using() as core:
            fault = core.fault
            receipt = Receipt() if fault and batch.resent else take_batch(core, batch, time.monotonic())
        if fault:
            raise SpoolFullError(fault)
        if sync:
            self.sync()
        return receipt

    def report(self, text: str) -> None:
        """Tell the operator, but not the same thing again and again, nor thousands of things at once."""
        now = time.monotonic()
        recent = {said: at for said, at in self._reported.items() if now - at < _REPEAT_REPORT_SECONDS}
        if text in recent or len(recent) > _REPORTS_AT_ONCE:
            return
        self._reported = recent | {text: now}
        if len(recent) == _REPORTS_AT_ONCE:
            text += "; further warnings are held back for a while"
        self._say(text)

    def sync(self) -> None:
        """Return once all readings so far are on the agent's disk."""
        with self._changed:
            self._check()
            self.core.flush_soon()
            self._pump()
            self._check()
            if self.core.journal.dirty:
                raise DiskError(self.core.fault)

    def deliver(self, end: bool, timeout: float | None) -> bool:
        """Confirm or end every stream, and wait until the coordinators have stored everything."""
        deadline = None if timeout is None else time.monotonic() + timeout
        with self.using() as core:
            self._finished = True
            core.finish(end)
        with self._changed:
            self._pump()
            while True:
                self._check()
                if core.is_delivered or (deadline is not None and time.monotonic() > deadline):
                    return core.is_delivered
                self._changed.wait(_IDLE_SECONDS)

    def check(self) -> None:
        """Raise what has stopped the agent, if anything has."""
        with self._changed:
            self._check()

    def close(self) -> None:
        with self._changed:
            if self._closed:
                return
            self._closed = True
            self._tuner.close()
            if self._whole:
                self.core.flush_soon()
                self.core.save(time.monotonic())
            self.core.journal.close()
        self._wake.set()
        if self._thread.ident is not None:
            for transport in self._transports:
                transport.close()

    def _has_heard(self) -> bool:
        """Say whether each coordinator has answered, or has proved out of reach."""
        shards = self.core.shards
        return bool(self._failure) or all(
            each.session.welcomed or each.number in self._failed for each in shards
        )

    def _check(self) -> None:
        if isinstance(self._failure, Exception):
            raise self._failure
        if self._closed or self._failure:
            raise FedmonError(_STOPPED)

    def _break(self, error: BaseException) -> None:
        """Stop for good. The core is halfway through a change, so its last commit must stay its last."""
        self._failure, self._whole = error, False

    def _hear(self, shard: int, news: Up | Down | bytes) -> None:
        self._inbox.append((shard, news))
        self._wake.set()

    def _run(self) -> None:
        while True:
            self._wake.wait(min(_IDLE_SECONDS, self.core.settings.heartbeat / 2))
            time.sleep(_BATCH_SECONDS)
            self._wake.clear()
            with self._changed:
                if self._closed or self._failure:
                    return
                self._pump()

    def _pump(self) -> None:
        self._pumped_at = now = time.monotonic()
        try:
            while self._inbox:
                self._take(*self._inbox.popleft(), now)
            self._tuner.step()
            self.core.step(now)
            for shard, transport in enumerate(self._transports):
                for message in self.core.outgoing(shard, now):
                    transport.send(message)
                if self.core.shards[shard].session.is_unanswered(now):
                    self.core.shards[shard].session.disconnected()
                    transport.reconnect()
            if self.core.table.groups.is_busy:
                self._wake.set()
        except InputError as refusal:
            self._failure = refusal
        except BaseException as error:
            self._break(error)
        self._changed.notify_all()

    def _take(self, shard: int, news: Up | Down | bytes, now: float) -> None:
        session, place = self.core.shards[shard].session, self._transports[shard]
        match news:
            case Up():
                session.connected(now)
            case Down(reason, final=True):
                raise InputError(f"cannot use {place}: {reason}")
            case Down(reason):
                session.disconnected()
                self._failed.add(shard)
                self.report(f"cannot reach {place} ({reason}); spooling, and trying again")
            case bytes():
                try:
                    self.core.receive(shard, news, now)
                except LinkError as error:
                    self.report(f"{place} sent a message that is not fedmon's: {error}")
