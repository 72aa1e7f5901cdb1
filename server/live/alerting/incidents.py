"""Comparing the whole fleet's events. Shard 0 hears those of the others, so a massive one is one alert."""

import math
import time
from collections import Counter, deque
from typing import Any

import numpy as np

from fedmon.detect.events import Event
from fedmon.detect.fleet.origins import Origin, origin_of
from fedmon.detect.fleet.scope import Correlator, Incident
from fedmon.link.codec import Array, dump_array, load_array
from server.live.core.coordinator import Coordinator
from server.live.core.stream import LiveStream

_PRESENCE_SECONDS = 1.0
_MISSED_PRESENCES = 3
_RECOUNT_SECONDS = 5.0


class Sighting(Array, tag="sighting"):
    """An event, from another shard to shard 0."""

    event: dict[str, Any]
    origin: tuple[str, str] | None = None


class Present(Array, tag="present"):
    """Shard 0 is running. While it is away, each shard speaks for its own streams."""


def origin(stream: LiveStream) -> Origin:
    """Find what a stream is compared with. Its `host` is also the subject of its alerts."""
    if not stream.metadata.labels and "host" not in (stream.state.metadata or {}):
        return origin_of(stream.name)
    return origin_of(stream.name, stream.metadata)


class IncidentFinder:
    """Gives each event its scope, once its neighbours have had time to come."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator, self._fleet, self._options = coordinator, coordinator.fleet, coordinator.options
        self._correlator = Correlator()
        self._fresh: deque[tuple[Event, Origin]] = deque()
        self._present_at = self._counted_at = -math.inf
        self._hosts: Counter[str] = Counter()
        self.leads = True
        """False while shard 0 speaks for the whole fleet's incidents."""

    def add(self, event: Event, known: Origin | None = None) -> None:
        stream = self._fleet.streams.get(event.node)
        known = known or (origin_of(event.node) if stream is None else origin(stream))
        self._fresh.append((event, known))
        if self._options.shard:
            self._coordinator.tell_shard(0, dump_array(Sighting(event.to_dict(), known)))

    def hear(self, data: bytes) -> tuple[Event, Origin | None] | None:
        """Take another shard's message. Returns its event, if it has one."""
        match message := load_array(data, Sighting | Present):
            case Sighting() if not self._options.shard:
                return Event.from_dict(message.event), None if message.origin is None else Origin(
                    *message.origin
                )
            case Present() if self._options.shard:
                self._present_at = time.monotonic()
        return None

    def maintain(self, now: float) -> None:
        if self._options.shard:
            self.leads = now - self._present_at > _MISSED_PRESENCES * _PRESENCE_SECONDS
        elif now - self._present_at > _PRESENCE_SECONDS:
            self._present_at = now
            for shard in range(1, self._options.shards):
                self._coordinator.tell_shard(shard, dump_array(Present()))
        if self._fresh and now - self._counted_at > _RECOUNT_SECONDS:
            self._counted_at, self._hosts = now, self._count_hosts()

    def compare(self, now: float) -> list[Incident]:
        """Give the incidents that are due. It may run in another thread."""
        self._correlator.settings = self._coordinator.settings.scope
        fresh = [self._fresh.popleft() for _ in range(len(self._fresh))]
        origins = {event.node: known for event, known in fresh}
        self._correlator.add([event for event, _ in fresh], now, origins.__getitem__)
        return self._correlator.poll(
            now, max(len(self._fleet.streams) * self._options.shards, 1), self._hosts
        )

    def _count_hosts(self) -> Counter[str]:
        """Count the hosts that have each metric. Other shards are taken to hold as many."""
        indexes = self._fleet.select()
        (metrics, names), (hosts, known) = (
            self._fleet.label_codes(by, indexes) for by in ("__name__", "host")
        )
        pairs = np.unique(metrics.astype(np.int64) * len(known) + hosts)
        counts = np.bincount(pairs // max(len(known), 1)) * self._options.shards
        return Counter(dict(zip(names, counts.tolist(), strict=False)))
