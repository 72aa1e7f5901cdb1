"""Carrying out what a coordinator asks, as far as the agent's permissions allow."""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from client.agent.session.context import Context
from client.agent.session.profiles import Entry
from client.agent.session.shard import ShardSession
from client.agent.session.streams import StreamTable
from client.permissions import NotPermittedError
from fedmon.core.convert import from_plain, to_plain
from fedmon.core.errors import FedmonError
from fedmon.link.messages import Command, Thresholds
from fedmon.link.records import AGENT, CommandResult, Configured, ThresholdsKept, thresholds_checksum
from fedmon.link.settings import AgentSettings, Changes, differing, merged, still_standing
from fedmon.protocol import NodePlan

_ThresholdList = list[tuple[str, list[float]]]
_MAX_FAILURE = 500
_BOUND_SETTINGS = {"error", "error_window", "relative_error"}


class Commands:
    """Holds the settings and thresholds in force, which outlast a restart."""

    def __init__(self, context: Context, streams: StreamTable) -> None:
        self._context, self._streams, self._permissions = context, streams, context.options.permissions
        self.tasks: list[tuple[int, dict[str, Any]]] = []
        """Tuning tasks that have come, each with its shard."""
        self.has_heard_of_loss = False
        self.settings: AgentSettings = context.options.settings
        self._changes: Changes = {}
        self._thresholds: dict[int, Any] = {}
        self._restore()

    def obey(self, shard: ShardSession, command: Command, now: float) -> None:
        if command.id <= shard.obeyed:
            return
        failure = ""
        try:
            self._carry_out(shard, command.kind, command.body, now)
        except (FedmonError, KeyError, TypeError) as error:
            failure = str(error)[:_MAX_FAILURE]
            self._context.report(f"a command from the coordinator failed: {failure}")
        shard.obeyed = command.id
        shard.outbox.append((AGENT, CommandResult(command.id, failure)))
        shard.session.ask()
        self._context.journal.set_fact(f"obeyed {shard.number}", command.id)

    def set_thresholds(self, shard: ShardSession, thresholds: Thresholds, now: float) -> bool:
        """Take up a coordinator's thresholds. Returns whether they are news."""
        plain = json.loads(json.dumps(to_plain(thresholds)))
        if plain == self._thresholds.get(shard.number, []):
            return False
        if plain:
            self._permissions.check_exact("thresholds")
        self._context.profiles.set_thresholds(shard.number, plain)
        self._thresholds[shard.number] = plain
        self._context.journal.set_fact(f"thresholds {shard.number}", json.dumps(plain))
        for entry in self._streams.entries():
            self._streams.refresh(entry, now)
        shard.outbox.append((AGENT, ThresholdsKept(thresholds_checksum(plain))))
        return True

    def announce(self, shard: ShardSession) -> None:
        """Tell a coordinator what is in force."""
        settings = self.settings.to_dict()
        if shard.takes_groups:  # An older coordinator would fill in other defaults.
            settings = differing(settings, AgentSettings().to_dict())
        shard.outbox.append((AGENT, Configured(settings, 0, "")))
        shard.session.heartbeat = self.settings.heartbeat
        if thresholds := self._thresholds.get(shard.number):
            shard.outbox.append((AGENT, ThresholdsKept(thresholds_checksum(thresholds))))

    def _carry_out(self, shard: ShardSession, kind: str, body: dict[str, Any], now: float) -> None:
        if kind == "agent":
            self._configure_agent(body, now)
        elif kind == "streams":
            entries = self._entries(body["streams"])
            self._check(entries, body["changes"])
            for entry in entries:
                self._streams.configure(entry, merged(entry.changes, body["changes"]), now)
        elif kind == "plan":
            for entry in self._entries([body["stream"]]):
                self._streams.set_plan(entry, NodePlan.from_json(body["plan"]), now)
        elif kind == "thresholds":
            self.set_thresholds(shard, from_plain(_ThresholdList, body["thresholds"], "the thresholds"), now)
        elif kind == "notice":
            self.has_heard_of_loss = True
            self._context.report(str(body["text"])[: 2 * _MAX_FAILURE])
        elif kind == "task":
            self.tasks.append((shard.number, body))
        else:
            raise FedmonError(f"this agent does not know the command {kind!r}; upgrade it")

    def _entries(self, numbers: Iterable[int]) -> list[Entry]:
        """Look streams up. One that has gone since the command was given is passed over."""
        return [entry for entry in map(self._streams.entry, numbers) if entry is not None]

    def _configure_agent(self, changes: Changes, now: float) -> None:
        entries = self._streams.entries()
        self._adopt(changes, entries)
        for shard in self._context.shards:
            self.announce(shard)
        for entry in entries:
            self._streams.refresh(entry, now)

    def _adopt(self, changes: Changes, entries: list[Entry]) -> None:
        settings, own = self.settings.changed(changes), changes.get("streams", {})
        if _BOUND_SETTINGS & own.keys():
            self._permissions.check_bound(settings.streams.error_bound.given_range(None), np.empty(0))
        self._check(entries, own)
        self.settings, self._changes = settings, merged(self._changes, changes)
        self._context.journal.set_fact("changes", json.dumps(self._changes))
        self._context.profiles.set_defaults(settings.streams)

    def _check(self, entries: list[Entry], changes: Changes) -> None:
        """Refuse changes that are wrong, or that would tell more of the readings than is permitted."""
        profiles = self._context.profiles
        profiles.defaults.changed(changes)
        if changes.get("detect"):
            self._permissions.check_exact("changing the detectors")
        if self._permissions.min_error.amount and _BOUND_SETTINGS & changes.keys():
            for entry, history, bound in self._streams.histories({entry.number for entry in entries}):
                wanted = profiles.resolve(replace(entry, changes=merged(entry.changes, changes))).bound
                if wanted != bound:
                    self._permissions.check_bound(wanted, history.values)

    def _restore(self) -> None:
        """Take up what was in force, unless the command line has since set it, or no longer permits it."""
        database, given = self._context.journal, self.settings.to_dict()
        earlier = merged(given, json.loads(database.fact("given", "{}")))
        changes = still_standing(json.loads(database.fact("changes", "{}")), earlier, given)
        database.set_fact("given", json.dumps(given))
        database.set_fact("changes", "{}")
        entries = self._streams.entries()
        changed = [(entry, entry.changes) for entry in entries if entry.changes]
        for entry, _ in changed:
            entry.changes = {}
        self._try(lambda: self._adopt(changes, entries))
        for entry, own in changed:
            standing = still_standing(own, earlier["streams"], given["streams"])
            if self._try(lambda entry=entry, standing=standing: self._check([entry], standing)):  # type: ignore[misc]
                entry.changes = standing
            self._streams.save(entry)
        for shard in self._context.shards:
            kept = json.loads(database.fact(f"thresholds {shard.number}", "[]"))
            if kept and self._try(lambda: self._permissions.check_exact("thresholds")):
                self._thresholds[shard.number] = kept
                self._context.profiles.set_thresholds(shard.number, kept)
        for entry in entries:
            self._streams.refresh(entry, 0.0)

    def _try(self, check: Callable[[], None]) -> bool:
        try:
            check()
        except NotPermittedError as error:
            self._context.report(f"a setting from the coordinator is dropped: {error}")
            return False
        return True
