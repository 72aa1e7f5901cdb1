"""Finds the streams that are read together, and lays them out as one table of ticks by streams."""

from collections.abc import Sequence

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.stream import Stream

MAX_GROUP = 4096
"""Streams. More would code no better, and a frame would hold few ticks."""

_SHARED = 0.5
"""A stream joins a group that has this share of its times,"""
_FILLED = 0.05
"""if it has a reading at this share of the group's."""
_GROUPS_TRIED = 8


def form_groups(streams: Sequence[Stream]) -> list[list[int]]:
    """Sort streams into groups that have one clock and mostly the same times. Returns their places."""
    groups: list[list[int]] = []
    for place, stream in enumerate(streams):
        recent = reversed(groups[-_GROUPS_TRIED:])
        found = next((g for g in recent if len(g) < MAX_GROUP and _go_together(streams[g[0]], stream)), None)
        if found is None:
            groups.append([place])
        else:
            found.append(place)
    return groups


def _go_together(first: Stream, stream: Stream) -> bool:
    if first.clock != stream.clock:
        return False
    if np.array_equal(first.times, stream.times):
        return True
    shared = np.count_nonzero(np.isin(stream.times, first.times))
    return bool(shared >= max(_SHARED * min(len(first), len(stream)), _FILLED * max(len(first), len(stream))))


def align(streams: Sequence[Stream]) -> tuple[Ints, list[Ints]]:
    """Find the times of a group's ticks, and the tick of each stream's readings.

    A time that a stream repeats takes as many ticks.
    """
    if all(np.array_equal(stream.times, streams[0].times) for stream in streams):
        times = streams[0].times if streams else np.empty(0, np.int64)
        return times, [np.arange(len(times))] * len(streams)
    distinct = np.unique(np.concatenate([stream.times for stream in streams]))
    places = [np.searchsorted(distinct, stream.times) for stream in streams]
    repeats = np.zeros(len(distinct), np.int64)
    for own in places:
        np.maximum(repeats, np.bincount(own, minlength=len(distinct)), out=repeats)
    starts = np.cumsum(repeats) - repeats
    ticks = [starts[own] + np.arange(len(own)) - np.searchsorted(own, own) for own in places]
    return np.repeat(distinct, repeats), ticks
