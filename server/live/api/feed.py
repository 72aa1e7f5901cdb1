"""Server-sent events: streams' updates, events and alerts, as they happen."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import suppress

import msgspec
import numpy as np

from fedmon.core.arrays import Bools, Ints
from fedmon.core.selector import Selector
from fedmon.link.codec import dump_json
from fedmon.series.writing import format_times
from server.live.api.describe import Json
from server.live.core.coordinator import Coordinator
from server.live.core.fleet import STATUSES, LiveFleet, Status
from server.live.core.table import NEVER

MAX_LISTENERS = 100
_MAX_NEWS = 1000
_STREAMS_PER_TURN = 10_000
_KEEP_ALIVE_SECONDS = 15.0


class _Update(msgspec.Struct, gc=False):
    """A row of an `update` event. msgspec writes NaN and infinities as null."""

    node: str
    time: str | int
    value: float
    bound: float
    status: Status


class _Listener:
    """A slow listener gets each stream's latest, so that it holds no more than the fleet's size."""

    def __init__(self, fleet: LiveFleet, selector: Selector, node: str | None, updates: bool) -> None:
        self._fleet, self._selector, self._node = fleet, selector, node
        self.wants_updates = updates
        self._changed = np.zeros(0, np.bool_)
        self.news: deque[tuple[str, Json]] = deque(maxlen=_MAX_NEWS)
        self.ready = asyncio.Event()

    def take_changes(self, changed: Bools) -> None:
        """Remember the rows of the fleet's table that have news, and wake up if it wants any."""
        if len(self._changed) < len(changed):
            self._changed = np.pad(self._changed, (0, len(changed) - len(self._changed)))
        self._changed |= changed
        if self._node is None or ((stream := self._fleet.streams.get(self._node)) and changed[stream.index]):
            self.ready.set()

    def collect_changes(self) -> Ints:
        """Give the indexes of its streams that have had news since the last call."""
        indexes = np.flatnonzero(self._changed)
        self._changed[:] = False
        if self._node is None:
            return self._fleet.filter(self._selector, indexes)
        stream = self._fleet.streams.get(self._node)
        return indexes[indexes == (-1 if stream is None else stream.index)]

    def is_concerned(self, item: Json) -> bool:
        """Say whether an event or an alert is about a stream that it listens to."""
        names = item.get("nodes") or [item.get("node", "")]
        if self._node is not None:
            return self._node in names
        streams = self._fleet.streams
        return any(
            self._selector.matches(name, streams[name].metadata if name in streams else None)
            for name in names
        )


class Feed:
    """Collects the fleet's changes and the extensions' news, and hands them to each listener."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._fleet, self._news = coordinator.fleet, coordinator.news
        self._listeners: set[_Listener] = set()
        self._closed = False

    @property
    def is_full(self) -> bool:
        return len(self._listeners) >= MAX_LISTENERS

    def publish(self) -> None:
        """Wake the listeners that have news."""
        changed, news = self._fleet.table.changed, self._news
        has_changes = changed.any()
        for listener in self._listeners:
            if has_changes and listener.wants_updates:
                listener.take_changes(changed)
            listener.news += (item for item in news if listener.is_concerned(item[1]))
            if listener.news:
                listener.ready.set()
        changed[:] = False
        news.clear()

    def close(self) -> None:
        self._closed = True
        for listener in self._listeners:
            listener.ready.set()

    async def listen(self, selector: Selector, node: str | None, updates: bool) -> AsyncIterator[bytes]:
        listener = _Listener(self._fleet, selector, node, updates)
        self._listeners.add(listener)
        try:
            yield b"retry: 2000\n\n"
            spoke_at = time.monotonic()
            while not self._closed:
                with suppress(TimeoutError):
                    await asyncio.wait_for(listener.ready.wait(), _KEEP_ALIVE_SECONDS)
                listener.ready.clear()
                events = await self._collect(listener)
                if events or time.monotonic() - spoke_at >= _KEEP_ALIVE_SECONDS:
                    spoke_at = time.monotonic()
                    yield events or f": {time.time():.0f}\n\n".encode()
        finally:
            self._listeners.discard(listener)

    async def _collect(self, listener: _Listener) -> bytes:
        changed, news = listener.collect_changes(), list(listener.news)
        listener.news.clear()
        lists = []
        for first in range(0, len(changed), _STREAMS_PER_TURN):
            if first:
                await asyncio.sleep(0)
            lists.append(
                msgspec.json.encode(_updates(self._fleet, changed[first : first + _STREAMS_PER_TURN]))
            )
        events = [*(("update", rows) for rows in lists), *((kind, dump_json(data)) for kind, data in news)]
        return b"".join(b"event: %s\ndata: %s\n\n" % (kind.encode(), data) for kind, data in events)


def _updates(fleet: LiveFleet, indexes: Ints) -> list[_Update]:
    """Describe the present of those of these streams that are still there."""
    now, table = time.monotonic(), fleet.table
    indexes = indexes[table.progress["time"][indexes] != NEVER]
    (times, values, bounds, statuses), streams = fleet.latest(indexes, now), fleet.streams_at(indexes)
    for at in np.flatnonzero(table.flags["peeks"][indexes]).tolist():
        times[at], values[at], bounds[at], *_ = fleet.current(streams[at], now)
    spelled, clocks = np.empty(len(indexes), object), table.flags["clock"][indexes]
    for clock in np.unique(clocks):
        alike = np.flatnonzero(clocks == clock)
        distinct, places = np.unique(times[alike], return_inverse=True)
        spelled[alike] = np.array(format_times(distinct, streams[alike[0]].state.clock), object)[places]
    names, words = [stream.state.name for stream in streams], map(STATUSES.__getitem__, statuses.tolist())
    return list(map(_Update, names, spelled.tolist(), values.tolist(), bounds.tolist(), words))
