"""Every stream of an agent, whether it has a wire of its own or is in a group."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from client.agent.groups.group import AgentGroup
from client.agent.groups.history import columns
from client.agent.groups.manager import Groups
from client.agent.options import Source
from client.agent.session.context import Context
from client.agent.session.profiles import Entry
from client.agent.session.shard import ShardSession
from client.agent.session.stream import AgentStream
from client.agent.storage import journal
from client.agent.storage.journal import JournalEntry, MemberEntry
from fedmon.core.errors import InputError
from fedmon.core.metadata import Metadata
from fedmon.core.stream import Stream
from fedmon.link.codec import dump_json
from fedmon.link.records import MAX_METADATA_BYTES, MAX_STREAMS, Configured, check_name
from fedmon.link.settings import Changes
from fedmon.protocol import ErrorBound, NodePlan

_SINGLES_KEPT_THOUGH_GONE = 200
"""Each takes some 100 KB, with its detectors."""


class StreamTable:
    """Finds streams by name or number, and applies a change to a stream of either sort."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.singles: dict[str, AgentStream] = {}
        self.numbered: dict[int, AgentStream] = {}
        for state in journal.load_streams(context.journal):
            self._add(state)
        self.groups = Groups(context)
        self.roster = self.groups.roster

    def __len__(self) -> int:
        return len(self.singles) + len(self.roster.numbers)

    def entries(self) -> list[Entry]:
        return [*(stream.state for stream in self.singles.values()), *self.roster.by_number.values()]

    def entry(self, number: int) -> Entry | None:
        single = self.numbered.get(number)
        return single.state if single else self.roster.by_number.get(number)

    def named(self, name: str) -> Entry | None:
        single = self.singles.get(name)
        return single.state if single else self.roster.by_name.get(name)

    def of_shard(self, shard: ShardSession) -> list[AgentStream | AgentGroup]:
        """List what has a wire to this coordinator."""
        return [
            *(each for each in self.singles.values() if each.shard is shard),
            *self.groups.of_shard(shard),
        ]

    def admit(self, name: str, metadata: Metadata | None, ahead: int = 0) -> dict[str, Any]:
        """Check that a new stream may come after `ahead` others. Returns its metadata's differences."""
        check_name(name)
        if len(self) + ahead >= MAX_STREAMS:
            raise InputError(f"{name}: an agent holds at most {MAX_STREAMS:,} streams")
        return _differences(name, metadata)

    def single(self, name: str, source: Source, metadata: Metadata | None = None) -> AgentStream:
        """Find the stream of this name that has a wire of its own, or make it."""
        stream = self.singles.get(name)
        if stream is None:
            described, (number,) = self.admit(name, metadata), self._context.new_numbers(1)
            state = JournalEntry(number, name, source.origin or self._context.agent, source.clock)
            stream = self._add(replace(state, metadata=described))
            self.save(stream.state)
        if stream.source is not source:
            stream.attach(source)
        return stream

    def save(self, entry: Entry) -> None:
        if isinstance(entry, MemberEntry):
            journal.save_member(self._context.journal, entry)
        else:
            journal.save_stream(self._context.journal, entry)

    def refresh(self, entry: Entry, now: float, cause: str = "") -> None:
        """Work a stream's profile out anew. It holds from the next reading on."""
        profiles = self._context.profiles
        if isinstance(entry, JournalEntry):
            return self.singles[entry.name].refresh(cause)
        group, old, entry.profile = self.groups.by_number[entry.group], entry.profile, profiles.resolve(entry)
        if old is not None and old != entry.profile:
            group.update(entry.number, old, entry.profile)
        if cause and group.wire is not None:
            group.events.append(
                (entry.number, Configured(profiles.announcement(entry)[1], group.rows, cause))
            )
            group.confirm(now)

    def configure(self, entry: Entry, changes: Changes, now: float) -> None:
        """Give a stream settings of its own."""
        if changes != entry.changes:
            entry.changes = changes
            self.save(entry)
            self.refresh(entry, now, "settings")

    def describe(self, entry: Entry, metadata: Metadata, now: float) -> None:
        """Give a stream other metadata."""
        if (described := _differences(entry.name, metadata)) != entry.metadata:
            entry.metadata = described
            self.save(entry)
            self.refresh(entry, now)
            if isinstance(entry, JournalEntry):
                self.singles[entry.name].reopen()
            elif wire := self.groups.by_number[entry.group].wire:
                wire.rejoin(entry.number)

    def set_plan(self, entry: Entry, plan: NodePlan, now: float) -> None:
        self._context.profiles.tuned[entry.number] = plan
        journal.save_plan(self._context.journal, entry.number, plan)
        if isinstance(entry, JournalEntry):
            self.singles[entry.name].set_plan(plan)
        elif wire := self.groups.by_number[entry.group].wire:
            wire.set_plan(entry.number)
        self.refresh(entry, now, "plan")

    def histories(self, numbers: Collection[int]) -> Iterator[tuple[Entry, Stream, ErrorBound]]:
        """Read the recent readings of these streams, each with its entry and the bound that it keeps."""
        profiles, members = self._context.profiles, self.roster.by_number
        for number in sorted(self.numbered.keys() & numbers):
            single = self.numbered[number]
            yield single.state, single.recent(), single.profile.bound
        for owner in sorted({members[number].group for number in members.keys() & numbers}):
            group = self.groups.by_number[owner]
            own = (number for number in group.numbers.tolist() if number in numbers)
            for number, readings in columns(group, group.rows - self._context.options.keep, own):
                member = members[number]
                stream = Stream(member.name, *readings, group.state.clock, profiles.metadata(member))
                yield member, stream, profiles.of(member).bound

    def dissolve(self, group: AgentGroup, now: float) -> list[AgentStream]:
        """Give each member a wire of its own, with its history. They have yet to be rewound."""
        group.finish(False, now)
        state, streams = group.state, {}
        for number, readings in columns(group, 0):
            member = group.member(number)
            if member.name not in self.singles:
                entry = JournalEntry(number, member.name, state.origin, state.clock, ended=state.ended)
                self._add(replace(entry, changes=member.changes, metadata=member.metadata))
            stream = streams[member.name] = self.singles[member.name]
            if stream.last_time is not None and readings[0][0] < stream.last_time:
                stream.go_back()
            stream.history.append(*readings)
            stream.last_time = int(readings[0][-1])
        self.groups.delete(group)
        for stream in streams.values():
            self.save(stream.state)
        return list(streams.values())

    def enrol(self, joining: Iterable[tuple[str, AgentGroup, dict[str, Any]]], now: float) -> None:
        """Put streams into groups, each with its metadata's differences.

        One that the agent holds starts afresh under a new number. It keeps its settings and its plan.
        """
        joining, context = list(joining), self._context
        earlier = {name: entry for name, _, _ in joining if (entry := self.named(name))}
        leaving = [entry.number for entry in earlier.values() if isinstance(entry, MemberEntry)]
        if leaving:
            self.groups.remove(np.sort(leaving), now)
        members = []
        for number, (name, group, described) in zip(context.new_numbers(len(joining)), joining, strict=True):
            entry = earlier.get(name)
            members.append(
                MemberEntry(number, group.state.number, name, described, entry.changes if entry else {})
            )
            if isinstance(entry, JournalEntry):
                self._retire(self.singles[name])
            if entry and (plan := context.profiles.tuned.pop(entry.number, None)):
                context.profiles.tuned[number] = plan
                journal.delete_plan(context.journal, entry.number)
                journal.save_plan(context.journal, number, plan)
        self.groups.enrol(members)

    def sweep(self, now: float) -> None:
        """Forget live single streams that have long been silent, once there are many."""
        if len(self.singles) <= _SINGLES_KEPT_THOUGH_GONE:
            return
        gone = [
            stream
            for stream in self.singles.values()
            if stream.cadence.is_gone(now) and not stream.is_recorded and stream.shard.has_caught_up
            if not stream.state.changes and stream.state.number not in self._context.profiles.tuned
        ]
        for stream in gone if len(gone) > _SINGLES_KEPT_THOUGH_GONE else ():
            self._retire(stream)

    def _retire(self, stream: AgentStream) -> None:
        stream.confirm()
        stream.shard.count(*stream.take_counts())
        stream.history.delete()
        journal.delete_stream(self._context.journal, stream.state.number)
        journal.delete_detector(self._context.journal, stream.state.number)
        del self.singles[stream.name], self.numbered[stream.state.number]

    def _add(self, state: JournalEntry) -> AgentStream:
        stream = self.singles[state.name] = self.numbered[state.number] = AgentStream(state, self._context)
        return stream


def _differences(name: str, metadata: Metadata | None) -> dict[str, Any]:
    described = metadata.differences(name) if metadata else {}
    if described and len(dump_json(described)) > MAX_METADATA_BYTES:
        raise InputError(f"{name}: a stream's labels may take at most {MAX_METADATA_BYTES:,} bytes")
    return described
