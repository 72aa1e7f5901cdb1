"""The present of many streams at once: read from the fleet's table, and split by label."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import InputError
from server.live.core.aggregation import Partial, Query
from server.live.core.coordinator import Coordinator
from server.live.core.fleet import ENDED, STALE, Current, LiveFleet
from server.live.core.rates import CounterRates
from server.live.core.selection import LIKE
from server.live.core.stream import LiveStream

MAX_GROUPS = 2000
_STREAMS_PER_TURN = 250
_CAUSES = ("stale", "ended", "in_gap", "unguaranteed")
_KNOWN = len(_CAUSES)

Key = tuple[str, ...]
"""The values of the labels that an aggregate is split by."""
Partials = list[tuple[Key, Partial]]
"""The first is that of all the streams."""


async def survey(
    fleet: LiveFleet, streams: Iterable[LiveStream]
) -> AsyncIterator[tuple[LiveStream, Current]]:
    """Yield each stream's present. It pauses often, so that a large fleet's does not hold up updates."""
    for count, stream in enumerate(streams, 1):
        if stream.index >= 0 and stream.progress.time is not None:
            yield stream, fleet.current(stream, time.monotonic())
        if not count % _STREAMS_PER_TURN:
            await asyncio.sleep(0)


def split(fleet: LiveFleet, indexes: Ints, labels: Iterable[str]) -> Iterator[tuple[Key, Ints]]:
    """Yield each combination of these labels' values, with the positions in `indexes` that have it."""
    columns = [fleet.label_codes(label, indexes) for label in labels]
    order = np.lexsort([codes for codes, _ in columns])
    changes = np.any([np.diff(codes[order], prepend=-1) != 0 for codes, _ in columns], axis=0)
    for positions in np.split(order, np.flatnonzero(changes))[1:]:
        yield tuple(values[codes[positions[0]]] for codes, values in columns), positions


class Moment(NamedTuple):
    """A copy of some streams' present, which a thread may work on."""

    streams: list[LiveStream]
    values: Floats
    bounds: Floats
    causes: Ints
    """Why each is left out, as a place in `_CAUSES`; or `_KNOWN`."""
    likes: Ints
    """Equal for streams of one metric, kind and unit."""

    def known(self, positions: Ints) -> Ints:
        return positions[self.causes[positions] == _KNOWN]

    def unknown(self, positions: Ints) -> dict[str, int]:
        return dict(
            zip(_CAUSES, np.bincount(self.causes[positions], minlength=_KNOWN).tolist(), strict=False)
        )

    def partial(self, query: Query, positions: Ints) -> Partial:
        known = self.known(positions)
        unlike = positions[self.likes[positions] != self.likes[positions[:1]]]
        examples = [*positions[:1], *unlike[:1]]
        described = [self.streams[at].metadata for at in examples]
        likes = [(each.metric, str(each.kind), each.unit) for each in described]
        columns = self.values[known], self.bounds[known]
        return Partial.of(
            query, lambda at: self.streams[known[at]].name, *columns, self.unknown(positions), likes
        )


async def moment(coordinator: Coordinator, query: Query) -> tuple[Moment, list[tuple[Key, Ints]]]:
    """Copy the present of the streams that a query matches, and split it as that says."""
    fleet = coordinator.fleet
    await fleet.prepare(query.match, labels=[*query.by, LIKE])
    indexes = fleet.select(query.match, by_name=True)
    groups = list(split(fleet, indexes, query.by)) if query.by else []
    if len(groups) > MAX_GROUPS:
        raise InputError(
            f"these labels make {len(groups):,} groups, and the limit is {MAX_GROUPS:,}; narrow match="
        )
    _, values, bounds, statuses = fleet.latest(indexes, time.monotonic())
    streams, likes = fleet.streams_at(indexes), fleet.label_codes(LIKE, indexes)[0]
    guaranteed, peeks = (fleet.table.flags[name][indexes] for name in ("guaranteed", "peeks"))
    if query.rate:
        counters, rates, rate_bounds = coordinator.extension(CounterRates).read(indexes)
        rates[~np.isfinite(values)] = np.nan
        values, bounds, peeks = (
            np.where(counters, rates, values),
            np.where(counters, rate_bounds, bounds),
            peeks & ~counters,
        )
    places = {streams[at]: at for at in np.flatnonzero(peeks).tolist()}
    async for stream, current in survey(fleet, places):
        values[places[stream]], bounds[places[stream]] = current.value, current.bound
    left_out = [statuses == STALE, (statuses == ENDED) & (not query.ended), ~np.isfinite(values), ~guaranteed]
    return Moment(streams, values, bounds, np.select(left_out, range(_KNOWN), _KNOWN), likes), groups


async def partials(coordinator: Coordinator, query: Query) -> Partials:
    """Aggregate this coordinator's streams."""
    found, groups = await moment(coordinator, query)
    everything: tuple[Key, Ints] = (), np.arange(len(found.streams))
    return await asyncio.to_thread(
        lambda: [(key, found.partial(query, at)) for key, at in (everything, *groups)]
    )
