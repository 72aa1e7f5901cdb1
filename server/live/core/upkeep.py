"""Keeping memory and the disk from growing: retention, the archive, and what is no longer used."""

import math
import time
from itertools import islice
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from server.live.core.coordinator import Coordinator

_SWEEP_SECONDS = 3600.0
_CLOSED_GROUP_SECONDS = 7 * 86_400
"""A group that is opened again later than this is sent from the start of its agent's history."""
_AT_ONCE = 500
_SEGMENTS_AT_ONCE = 8
_CUTS_PER_RETENTION = 8


class Upkeep:
    """Does a bounded share of the work at each step, so that no frame waits long."""

    def __init__(self, coordinator: "Coordinator") -> None:
        self._coordinator, self._fleet, self._store = coordinator, coordinator.fleet, coordinator.store
        self._swept_at = -math.inf

    def step(self, now: float) -> None:
        self._fleet.archive_gone()
        if now - self._swept_at > _SWEEP_SECONDS and self._coordinator.commit(now):
            self._swept_at = now
            self._sweep()
        if (retention := self._coordinator.settings.retention) and self._coordinator.commit(now):
            self._expire(time.time() - retention)
            self._cut(time.time() - retention / _CUTS_PER_RETENTION)

    def _sweep(self) -> None:
        self._store.segments.delete_unused()
        self._fleet.forget_unused_agents()
        for agent in self._fleet.agents.values():
            for group in list(agent.groups.values()):
                if time.time() - (group.state.closed_at or math.inf) > _CLOSED_GROUP_SECONDS:
                    group.delete()

    def _expire(self, before: float) -> None:
        self._store.expire(before, _AT_ONCE)
        self._store.segments.expire(before, _SEGMENTS_AT_ONCE, 10 * _AT_ONCE)
        for name in self._store.archive.older_than(before, _AT_ONCE):
            if name not in self._fleet.streams and (stream := self._fleet.find(name)):
                self._fleet.delete(stream)

    def _cut(self, before: float) -> None:
        """Close what has been open since `before`. A slow source would never fill it, and let it expire."""
        aged = (
            wire
            for stream in self._fleet.streams.values()
            if (wire := stream.wire) and stream.state.block_opened_at < before and wire.open_block()
        )
        for wire in islice(aged, _AT_ONCE):
            wire.cut_block()
        groups = (group for agent in self._fleet.agents.values() for group in agent.groups.values())
        due = (
            each
            for each in groups
            if each.segment and each.segment.table.ticks and each.segment.opened_at < before
        )
        for group in islice(due, _SEGMENTS_AT_ONCE):
            group.cut_segment()
