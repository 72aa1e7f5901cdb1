"""Laying recorded streams out as groups."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from hashlib import sha256

import numpy as np

from client.agent.groups.assembly import tables
from client.agent.session.placement import LiveColumns
from client.agent.storage.ticks import Ticks
from fedmon.core.stream import Clock, Stream
from fedmon.link.groups import MAX_MEMBERS

_LEAST_DENSITY = 0.5
"""Streams whose times differ share a group if they fill this much of its table."""


def cohorts(recordings: Iterable[Stream]) -> Iterator[list[Stream]]:
    """Sort recordings into those that were read together."""
    by_clock: dict[Clock, dict[bytes, list[Stream]]] = defaultdict(lambda: defaultdict(list))
    for recorded in recordings:
        by_clock[recorded.clock][sha256(recorded.times.tobytes()).digest()].append(recorded)
    for by_times in by_clock.values():
        alike = list(by_times.values())
        everyone = [recorded for cohort in alike for recorded in cohort]
        ticks = len(np.unique(np.concatenate([cohort[0].times for cohort in alike])))
        is_dense = sum(map(len, everyone)) >= _LEAST_DENSITY * ticks * len(everyone) and len(everyone) > 2
        for cohort in [everyone] if is_dense else alike:
            yield from (cohort[start : start + MAX_MEMBERS] for start in range(0, len(cohort), MAX_MEMBERS))


def table_of(recordings: Mapping[int, Stream]) -> Ticks:
    """Make one table of recordings, which are given by their streams' numbers."""
    numbers = np.array(sorted(recordings), np.int64)
    columns: Sequence[Stream] = [recordings[number] for number in numbers.tolist()]
    if all(np.array_equal(each.times, columns[0].times) for each in columns):
        times, values = columns[0].times, np.column_stack([each.values for each in columns])
    else:
        times, values = (
            np.concatenate([each.times for each in columns]),
            np.concatenate([each.values for each in columns]),
        )
        pieces = list(
            tables(LiveColumns(np.repeat(numbers, list(map(len, columns))), times, values), numbers)
        )
        times, values = (
            np.concatenate([each.times for each in pieces]),
            np.vstack([each.values for each in pieces]),
        )
    return Ticks(numbers, np.asarray(times, np.int64), np.asarray(values, np.float64))
