"""Runs agents' sessions, and keeps the fleet and the store in step with their frames.

It has no network. Callers pass the monotonic time, `now`, by which sessions and liveness are judged.
The wall clock is read too: for retention, for commands' ids, and to notice wrong dates.

A frame is applied as soon as it is the next one in order, and acknowledged only after a commit.
"""

import time
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar
from zlib import crc32

from fedmon.core.errors import InputError
from fedmon.detect.events import Event
from fedmon.link import messages, records
from fedmon.link.codec import dump_json
from fedmon.link.messages import Command, Thresholds
from fedmon.link.settings import Changes, known_only, merged
from fedmon.storage.database import DiskError
from server.live.core.access import Tokens
from server.live.core.aggregation import Query
from server.live.core.extension import Change, Extension, Update
from server.live.core.fleet import LiveFleet
from server.live.core.peers import RemoteAgent
from server.live.core.recovery import recover_groups
from server.live.core.sessions import Sessions
from server.live.core.stream import LiveStream
from server.live.core.upkeep import Upkeep
from server.live.options import CoordinatorSettings, ServeOptions
from server.live.storage.store import Store

Kind = TypeVar("Kind", bound=Extension)
ExtensionFactory = Callable[["Coordinator"], Extension | None]
"""An extension's class, or a function that gives None if the options do not ask for it."""

_MAX_NEWS = 10_000
_REPEAT_REPORT_SECONDS = 600.0


class Coordinator:
    """The state of one coordinator. `report` is called with each thing that the operator should hear of."""

    def __init__(
        self,
        options: ServeOptions,
        tokens: Tokens,
        report: Callable[[str], None],
        extensions: Iterable[ExtensionFactory] = (),
    ) -> None:
        self.options, self.tokens, self.report = options, tokens, report
        self.on_answer: Callable[[RemoteAgent, records.TaskReply], None] = lambda *_: None
        self.tell_shard: Callable[[int, bytes], None] = lambda *_: None
        """Sends a message to another coordinator's extensions. It may be lost."""
        self.aggregate: Callable[[Query], Awaitable[dict[str, Any]]]
        """Answers as `/api/aggregates` does, for the whole fleet. `Shards` sets it."""
        self.news: deque[tuple[str, dict[str, Any]]] = deque(maxlen=_MAX_NEWS)
        """Server-sent events, each a kind and its data, until they are collected."""
        self.counts: Counter[str] = Counter()
        self.disk_failure = self.broker_failure = ""
        self.extensions: list[Extension] = []
        self._reported: dict[str, float] = {}
        self.store = Store(Path(options.state))
        try:
            self._load()
            for make in extensions:
                self.extensions += filter(None, [make(self)])
        except BaseException:
            self.close()
            raise

    def extension(self, kind: type[Kind]) -> Kind:
        """Find the extension of this class."""
        return next(each for each in self.extensions if isinstance(each, kind))

    def commit(self, now: float) -> bool:
        """Write everything to disk, and only then answer the agents. Returns whether the disk took it."""
        self.sessions.before_commit()
        for extension in self.extensions:
            extension.before_commit()
        try:
            self.store.commit(now)
        except DiskError as error:
            if not self.disk_failure:
                self.report(f"{error}: nothing is acknowledged until there is room, so agents spool")
            self.disk_failure = str(error.__context__)
            return False
        self.disk_failure = ""
        self.sessions.answer(now)
        return True

    def maintain(self, now: float) -> None:
        """Notice silent agents, expire old history, and give the extensions their turn, once a second."""
        self.sessions.maintain(now)
        self._upkeep.step(now)
        for extension in self.extensions:
            extension.maintain(now)

    def command(self, agent: RemoteAgent, kind: str, body: dict[str, Any], durable: bool = True) -> int:
        """Have an agent do something, now or when it is back. Returns the command's id."""
        # From the clock, so that ids still grow after a restore from a backup.
        agent.last_command = max(agent.last_command + 1, time.time_ns() // 1000)
        command = Command(agent.last_command, kind, body)
        agent.commands.append(command)
        if durable:
            self.store.save_command(agent.id, command)
        self.sessions.prompt(agent)
        return command.id

    def set_thresholds(self, thresholds: Iterable[tuple[str, Iterable[float]]]) -> None:
        """Have agents keep the views that a selector matches on their readings' side of some values.

        These replace the thresholds before. They are not stored: their extension sets them at each start.
        """
        wanted = [(selector, [float(value) for value in values]) for selector, values in thresholds]
        if wanted == self.thresholds:
            return
        self.thresholds: Thresholds = wanted
        for agent in self.fleet.agents.values():
            agent.wanted_thresholds = self.thresholds_checksum
            if agent.peer is not None and messages.THRESHOLDS in agent.features:
                self.command(agent, "thresholds", {"thresholds": wanted}, durable=False)

    @property
    def thresholds_checksum(self) -> int:
        return crc32(dump_json(self.thresholds)) if self.thresholds else 0

    def configure(self, changes: Changes) -> None:
        """Change some of the coordinator's settings, and store the change."""
        self.settings: CoordinatorSettings = self.settings.changed(changes)
        self._own_changes: Changes = merged(self._own_changes, changes)
        self.store.save_setting("settings", self._own_changes)

    def publish(self, update: Update) -> None:
        """Hand new readings to the extensions."""
        for extension in self.extensions:
            extension.on_views(update)

    def add_event(self, event: Event, note: str = "") -> None:
        """Hand an event to the extensions."""
        for extension in self.extensions:
            extension.on_event(event, note)

    def report_once(self, text: str, example: str) -> None:
        """Report something that may happen to many streams at once."""
        now = time.monotonic()
        self._reported = {
            said: at for said, at in self._reported.items() if now - at < _REPEAT_REPORT_SECONDS
        }
        if text not in self._reported:
            self._reported[text] = now
            self.report(f"{text}, {example}")

    def close(self) -> None:
        """Release the state folder. What has not been committed is lost."""
        for extension in self.extensions:
            extension.close()
        self.store.database.close()

    def _load(self) -> None:
        options, store = self.options, self.store
        share = [options.shard, options.shards]
        if (kept := store.setting("shard", share)) != share:
            raise InputError(f"{options.state}: this state is that of shard {kept[0]} of {kept[1]}")
        store.save_setting("shard", share)
        self.fleet = LiveFleet(store)
        recover_groups(self.fleet)
        self.fleet.on_change = self._on_change
        self.sessions, self._upkeep = Sessions(self), Upkeep(self)
        self.settings, self._own_changes, self.thresholds = CoordinatorSettings(), {}, []
        self.configure(known_only(store.setting("settings", {}), self.settings.to_dict()))
        if options.retention is not None:
            self.configure({"retention": options.retention})
        if options.retune is not None:
            self.configure({"drift": {"retune": options.retune}})

    def _on_change(self, stream: LiveStream, change: Change) -> None:
        for extension in self.extensions:
            extension.on_stream(stream, change)
