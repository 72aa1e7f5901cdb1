"""Every stream that a coordinator holds, and what it can say of each right now."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.convert import from_plain, to_plain
from fedmon.core.markers import is_stale
from fedmon.core.selector import Selector
from fedmon.link.messages import PREDICTION_DELAY
from fedmon.link.records import CONFIRM_ROWS
from server.live.core.extension import Change
from server.live.core.peers import RemoteAgent
from server.live.core.selection import Filter, StreamIndex
from server.live.core.stream import LiveStream, StreamState
from server.live.core.table import NEVER, FleetTable
from server.live.core.wire import StreamWire
from server.live.storage.store import Store

Status = Literal["live", "stale", "ended"]
STATUSES: tuple[Status, ...] = ("live", "stale", "ended")
LIVE, STALE, ENDED = range(3)

GONE_IN_MEMORY = 5000
"""Of the series that have gone, this many stay listed. The others are archived."""
_GONE_SECONDS = 10.0
"""A series stays at least this long, since it may only be moving to another group."""
_ARCHIVED_AT_ONCE = 1000
_ASKED_AT_ONCE = 4096
TURN_SECONDS = 0.005
"""For how long a request works before frames get their turn."""


class Current(NamedTuple):
    """The view of a stream's latest reading."""

    time: int
    value: float
    """NaN in a gap."""
    bound: float
    status: Status
    predicted: bool
    """The reading is known only by the agent's silence, which its next heartbeat will confirm."""


class Latest(NamedTuple):
    """Many streams' last confirmed readings, as columns."""

    times: Ints
    """Each in its own stream's clock."""
    values: Floats
    bounds: Floats
    statuses: Ints
    """`LIVE`, `STALE` or `ENDED`."""


class LiveFleet:
    """Holds the agents, the streams by name and by index, and the table of their latest readings."""

    def __init__(self, store: Store) -> None:
        self.store, self.table, self._index = store, FleetTable(), StreamIndex()
        self.on_change: Callable[[LiveStream, Change], None] = lambda *_: None
        self.agents: dict[str, RemoteAgent] = {}
        self._by_serial: dict[int, RemoteAgent] = {}
        self.streams: dict[str, LiveStream] = {}
        self.by_id: dict[int, LiveStream] = {}
        self.archived: Counter[str] = Counter(store.setting("archived", {}))
        """The count of archived `streams`, and theirs of `readings`, `messages`, `bytes` and `lost`."""
        self.removed: Counter[str] = Counter(store.setting("removed", {}))
        """The same for what has been deleted or cut back, so that totals need never fall."""
        self._gone: dict[LiveStream, float] = {}
        for row in store.agents():
            self.add_agent(RemoteAgent.from_state(*row)).commands = store.commands(row[0])
        for saved in store.streams():
            self._load(saved)

    def add_agent(self, agent: RemoteAgent) -> RemoteAgent:
        self.agents[agent.id] = self._by_serial[agent.serial] = agent
        return agent

    def add(self, state: StreamState) -> LiveStream:
        """Put a stream into the fleet. It is not stored until it is saved."""
        stream = self.streams[state.name] = self.by_id[state.id] = LiveStream(
            state, self, self.table.allocate()
        )
        self._index.add(stream)
        stream.progress = state.start
        return stream

    def at(self, index: int) -> LiveStream:
        """Find the stream that has a row of the table."""
        stream = self._index.streams[index]
        assert stream is not None
        return stream

    def streams_at(self, indexes: Ints) -> list[LiveStream]:
        return cast(list[LiveStream], list(map(self._index.streams.__getitem__, indexes.tolist())))

    def find(self, name: str) -> LiveStream | None:
        """Find a stream by its name, bringing it back from the archive if it is there."""
        if name not in self.streams and (saved := self.store.archive.take(name)):
            stream = self._load(saved)
            stream.save()
            self._count("archived", self.archived, stream, -1)
            self.on_change(stream, "opened")
        return self.streams.get(name)

    def find_id(self, number: int) -> LiveStream | None:
        """Find a stream by its `state.id`. An archived one stays there, and has the index -1."""
        if number not in self.by_id and (saved := self.store.archive.by_id(number)):
            return LiveStream(_state_of(saved), self, -1)
        return self.by_id.get(number)

    def in_archive(self) -> Iterator[LiveStream]:
        """Read the archived streams, by name. They stay there, and have the index -1."""
        return (LiveStream(_state_of(saved), self, -1) for saved in self.store.archive)

    def select(self, selector: Selector | str = "*", by_name: bool = False) -> Ints:
        """Find the indexes of the streams that match, and that have a reading."""
        indexes = self._index.select(
            Selector.parse(selector) if isinstance(selector, str) else selector, by_name
        )
        return indexes[self.table.progress["time"][indexes] != NEVER]

    def filter(self, selector: Filter, indexes: Ints) -> Ints:
        """Keep the indexes of the streams that match, and that have a reading."""
        return self._index.filter(selector, indexes[self.table.progress["time"][indexes] != NEVER])

    async def prepare(self, match: str, *filters: Filter, labels: Iterable[str] = ()) -> None:
        """Put questions to the streams a few at a time, with pauses for frames. Then they are quick."""
        selector, paused_at = Selector.parse(match), time.monotonic()
        for first in range(0, len(self.table), _ASKED_AT_ONCE):
            indexes = np.arange(first, min(first + _ASKED_AT_ONCE, len(self.table)))
            for each in (selector, *filters):
                indexes = self.filter(each, indexes)
            for label in labels:
                self._index.label_column(label, indexes)
            if time.monotonic() - paused_at > TURN_SECONDS:
                await asyncio.sleep(0)
                paused_at = time.monotonic()

    def matching(self, selector: Selector | str = "*") -> list[LiveStream]:
        """List the streams that `select` finds, by name."""
        return self.streams_at(self.select(selector, by_name=True))

    def label_codes(self, label: str, indexes: Ints) -> tuple[Ints, list[str]]:
        """Give each stream's value of a label, as a place in the list that comes with them."""
        return self._index.label_codes(label, indexes)

    def latest(self, indexes: Ints, now: float) -> Latest:
        """Read many streams' last confirmed readings at once."""
        progress, flags = self.table.progress, self.table.flags
        writers = flags["writer"][indexes]
        agents = filter(None, map(self._by_serial.get, np.unique(writers).tolist()))
        live = [agent.serial for agent in agents if agent.is_live(now)]
        values = progress["value"][indexes]
        speaking = progress["readings"][indexes] != flags["quiet_at"][indexes]
        statuses = np.where(np.isin(writers, live) & speaking, LIVE, STALE)
        statuses[flags["ended"][indexes] | is_stale(values)] = ENDED
        return Latest(progress["time"][indexes], values, progress["bound"][indexes], statuses)

    def status(self, stream: LiveStream, now: float) -> Status:
        """Say what `latest` would of one stream."""
        state, last = stream.state, stream.progress
        if state.ended or (math.isnan(last.value) and is_stale(last.value)):
            return "ended"
        speaking = stream.is_written and last.readings != state.quiet_at
        return "live" if speaking and self.agents[state.agent].is_live(now) else "stale"

    def current(self, stream: LiveStream, now: float) -> Current:
        """Predict a live stream that keeps its pace up to the present. Others are as last confirmed."""
        last, status = stream.progress, self.status(stream, now)
        assert last.time is not None
        confirmed = Current(last.time, last.value, last.bound, status, False)
        if status != "live" or self.agents[stream.state.agent].behind:
            return confirmed
        if (group := stream.group) is not None:
            silent = _silent_readings(group.heard_at, group.state.pace, now)
            if silent and group.stride and last.time == group.state.latest:
                return confirmed._replace(time=last.time + silent * group.stride, predicted=True)
        elif (wire := stream.wire) is not None and last.position == last.row:
            silent = _silent_readings(wire.heard_at, stream.state.pace, now)
            if silent and len(view := wire.decoder.peek(silent)):
                return Current(
                    int(view.times[-1]), float(view.values[-1]), float(view.bounds[-1]), status, True
                )
        return confirmed

    def totals(self) -> Counter[str]:
        """Add up the `readings`, `messages`, `bytes` and `lost` of all stored streams."""
        found = Counter(
            {name: int(self.table.progress[name].sum()) for name in ("readings", "messages", "bytes")}
        )
        found["lost"] = int(self.table.flags["lost"].sum())
        found.update({name: self.archived[name] for name in found})
        return found

    def count_removed(self, counts: dict[str, int]) -> None:
        """Remember counts that have left `totals`."""
        self.removed.update(counts)
        self.store.save_setting("removed", self.removed)

    def claim(self, stream: LiveStream, agent: RemoteAgent, number: int, metadata: dict[str, Any]) -> None:
        """Give a stream to the agent that opens it. Whatever wrote it before is closed."""
        self.release(stream)
        state = stream.state
        moved = state.agent != agent.id or (state.metadata or {}) != metadata
        state.agent, state.number, state.metadata = agent.id, number, metadata or None
        state.ended, state.quiet_at, state.pace, state.changes = False, -1, 0.0, {}
        agent.streams[number] = stream
        self._gone.pop(stream, None)
        if moved:
            self.describe(stream)

    def describe(self, stream: LiveStream) -> None:
        """Derive a stream's metadata anew."""
        stream.describe()
        self._index.forget(stream)

    def release(self, stream: LiveStream) -> None:
        """Take a stream from its agent, which no longer writes it. The caller saves it."""
        if stream.wire is not None:
            stream.wire.close()
        if stream.group is not None:
            stream.group.leave(stream)
        self.agents[stream.state.agent].streams.pop(stream.state.number, None)
        stream.state.number = 0

    def mark_gone(self, stream: LiveStream) -> None:
        """Let a stream that is in no group be archived, if it is of the kind that comes and goes."""
        if stream.state.transient:
            self._gone[stream] = time.monotonic()

    def archive_gone(self) -> None:
        """Archive the series that have been gone the longest, while there are too many."""
        for _ in range(min(len(self._gone) - GONE_IN_MEMORY, _ARCHIVED_AT_ONCE)):
            if time.monotonic() - next(iter(self._gone.values())) < _GONE_SECONDS:
                return
            self.archive_one()

    def archive_one(self) -> bool:
        """Archive the series that has been gone the longest. Returns whether there was one."""
        if (stream := next(iter(self._gone), None)) is None:
            return False
        self.release(stream)
        self.store.archive.add(to_plain(stream.state))
        self._count("archived", self.archived, stream, 1)
        self._remove(stream, "archived")
        return True

    def delete(self, stream: LiveStream) -> None:
        """Delete a stream with its history."""
        if stream.group is not None:
            stream.group.close()  # Or its agent would go on writing to an empty slot.
        self.release(stream)
        for group in self.agents[stream.state.agent].groups.values():
            if group.state.origin == stream.state.origin != stream.state.agent:
                group.forget_progress()  # So that playing the recording again brings the stream back.
        self.store.delete_stream(stream.state.id)
        self._count("removed", self.removed, stream, 1)
        self._remove(stream, "deleted")

    def forget_unused_agents(self) -> None:
        """Forget agents that are away and have no stream. One that comes back starts its session over."""
        used = {stream.state.agent for stream in self.streams.values()}
        for agent in [each for each in self.agents.values() if each.id not in used and each.peer is None]:
            if not self.store.archive.has_agent(agent.id):
                for group in list(agent.groups.values()):
                    group.delete()
                del self.agents[agent.id], self._by_serial[agent.serial]
                self.store.delete_agent(agent.id)

    def _load(self, saved: dict[str, Any]) -> LiveStream:
        stream = self.add(state := _state_of(saved))
        if state.number:
            self.agents[state.agent].streams[state.number] = stream
        if state.block is not None:
            StreamWire(stream, self.store).resume(state.block)
        elif state.span is None:
            self.mark_gone(stream)
        if saved.get("quiet"):  # As version 1 put it.
            state.quiet_at = stream.progress.readings
        stream.show()
        return stream

    def _count(self, setting: str, counts: Counter[str], stream: LiveStream, sign: int) -> None:
        last = stream.progress
        own = {"readings": last.readings, "messages": last.messages, "bytes": last.bytes}
        counts.update(
            {name: sign * count for name, count in (own | {"lost": stream.state.lost, "streams": 1}).items()}
        )
        self.store.save_setting(setting, counts)

    def _remove(self, stream: LiveStream, change: Change) -> None:
        self.on_change(stream, change)
        del self.streams[stream.name], self.by_id[stream.state.id]
        self._gone.pop(stream, None)
        self._index.remove(stream)
        self.table.free(stream.index)
        stream.index = -1


def _state_of(saved: dict[str, Any]) -> StreamState:
    return from_plain(StreamState, saved, "a stream's stored state")


def _silent_readings(heard_at: float | None, pace: float, now: float) -> int:
    """Count the readings that a source has taken since it was last heard, if it keeps a pace."""
    if heard_at is None or not pace:
        return 0
    return math.floor(min(max(now - heard_at - PREDICTION_DELAY, 0) / pace, CONFIRM_ROWS))
