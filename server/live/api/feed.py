"""Server-sent events: streams' updates, events and alerts, as they happen."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import suppress

from fedmon.core.arrays import Bools
from fedmon.core.selector import Selector
from fedmon.link.codec import dump_json
from server.live.api.describe import Json
from server.live.api.present import survey
from server.live.core.coordinator import Coordinator
from server.live.core.fleet import LiveFleet
from server.live.core.stream import LiveStream
from server.live.spelling import number, spell_time

MAX_LISTENERS = 100
_MAX_NEWS = 1000
_KEEP_ALIVE_SECONDS = 15.0


class _Listener:
    """A slow listener gets each stream's latest, so that it holds no more than the fleet's size."""

    def __init__(self, fleet: LiveFleet, selector: Selector, node: str | None, updates: bool) -> None:
        self._fleet, self._selector, self._node = fleet, selector, node
        self.wants_updates = updates
        self.changed: dict[LiveStream, None] = {}
        self.news: deque[tuple[str, Json]] = deque(maxlen=_MAX_NEWS)
        self.ready = asyncio.Event()

    def take_changes(self, changed: Bools) -> None:
        if self._node is None:
            indexes = self._fleet.select(self._selector)
            self.changed |= dict.fromkeys(self._fleet.streams_at(indexes[changed[indexes]]))
        elif (stream := self._fleet.streams.get(self._node)) and changed[stream.index]:
            self.changed[stream] = None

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
            if listener.changed or listener.news:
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
            while not self._closed:
                with suppress(TimeoutError):
                    await asyncio.wait_for(listener.ready.wait(), _KEEP_ALIVE_SECONDS)
                listener.ready.clear()
                yield await self._collect(listener) or f": {time.time():.0f}\n\n".encode()
        finally:
            self._listeners.discard(listener)

    async def _collect(self, listener: _Listener) -> bytes:
        changed, listener.changed = listener.changed, {}
        rows = [
            {
                "node": stream.state.name,
                "time": spell_time(current.time, stream.state.clock),
                "value": number(current.value),
                "bound": number(current.bound),
                "status": current.status,
            }
            async for stream, current in survey(self._fleet, changed)
        ]
        events = [*([("update", rows)] if rows else []), *listener.news]
        listener.news.clear()
        return b"".join(
            b"event: %s\ndata: %s\n\n" % (kind.encode(), dump_json(data)) for kind, data in events
        )
