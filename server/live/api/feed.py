"""Server-sent events: streams' updates, events and alerts, as they happen."""

import asyncio
import re
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import suppress
from fnmatch import translate

from fedmon.link.codec import dump_json
from server.live.api.describe import Json, survey
from server.live.core.coordinator import Coordinator
from server.live.core.stream import LiveStream
from server.live.spelling import number, spell_time

MAX_LISTENERS = 100
_MAX_NEWS = 1000
_KEEP_ALIVE_SECONDS = 15.0


class _Listener:
    """A slow listener gets each stream's latest, so that it holds no more than the fleet's size."""

    def __init__(self, pattern: str, node: str | None, updates: bool) -> None:
        self.matches = re.compile(translate(pattern) if node is None else re.escape(node)).fullmatch
        self.wants_updates = updates
        self.changed: set[LiveStream] = set()
        self.news: deque[tuple[str, Json]] = deque(maxlen=_MAX_NEWS)
        self.ready = asyncio.Event()


class Feed:
    def __init__(self, coordinator: Coordinator) -> None:
        self._fleet, self._alerts = coordinator.fleet, coordinator.alerts
        self._listeners: set[_Listener] = set()
        self._closed = False

    @property
    def is_full(self) -> bool:
        return len(self._listeners) >= MAX_LISTENERS

    def publish(self) -> None:
        changed, news = self._fleet.changed, self._alerts.news
        for listener in self._listeners if changed or news else ():
            if listener.wants_updates:
                listener.changed |= {stream for stream in changed if listener.matches(stream.state.name)}
            listener.news += (item for item in news if _concerns(listener, item[1]))
            if listener.changed or listener.news:
                listener.ready.set()
        changed.clear()
        news.clear()

    def close(self) -> None:
        self._closed = True
        for listener in self._listeners:
            listener.ready.set()

    async def listen(self, pattern: str, node: str | None, updates: bool) -> AsyncIterator[bytes]:
        listener = _Listener(pattern, node, updates)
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
        changed, listener.changed = listener.changed, set()
        rows = [
            {
                "node": stream.state.name,
                "time": spell_time(current.time, stream.state.clock),
                "value": number(current.value),
                "bound": current.bound,
                "status": current.status,
            }
            async for stream, current in survey(self._fleet, changed)
        ]
        events = [*([("update", rows)] if rows else []), *listener.news]
        listener.news.clear()
        return b"".join(
            b"event: %s\ndata: %s\n\n" % (kind.encode(), dump_json(data)) for kind, data in events
        )


def _concerns(listener: _Listener, item: Json) -> bool:
    return any(map(listener.matches, item.get("nodes") or [item["node"]]))
