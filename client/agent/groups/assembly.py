"""Putting a group's readings together into ticks.

A sender may spread one scrape over several requests, which come in any order. So a tick may linger until it
has every stream that the tick before it had. One that comes after its time has passed is still taken, as a
tick of its own: a group's times may go back, though no member's do.
"""

import math
from collections.abc import Iterator

import numpy as np

from client.agent.session.placement import NO_TIME, LiveColumns
from client.agent.storage.ticks import Ticks
from fedmon.core.arrays import Ints
from fedmon.core.markers import ABSENT, is_stale
from fedmon.link.groups import MAX_FRAME_VALUES

_SAMPLE = np.dtype([("stream", "<i8"), ("time", "<i8"), ("value", "<f8"), ("deadline", "<f8")])


class Assembler:
    """Holds the readings of ticks that linger. `saved` is what `dump` gave before a restart."""

    def __init__(self, saved: bytes = b"") -> None:
        self._waiting = bytearray(saved)
        """Records of `_SAMPLE`. Joining bytes is many times faster than joining arrays of records."""
        self.deadline = -math.inf if saved else math.inf
        """When `release` next has something to give."""
        self._newest = NO_TIME
        self._expected = np.empty(0, np.int64)
        """The streams that had a reading at the newest time."""
        np.frombuffer(self._waiting, _SAMPLE)["deadline"] = -math.inf

    @property
    def waiting(self) -> LiveColumns:
        waiting = np.frombuffer(self.dump(), _SAMPLE)
        return LiveColumns(waiting["stream"].copy(), waiting["time"].copy(), waiting["value"].copy())

    def dump(self) -> bytes:
        return bytes(self._waiting)

    def add(self, samples: LiveColumns, deadline: float) -> None:
        """Take readings, whose ticks may linger until `deadline`."""
        new = np.empty(len(samples.times), _SAMPLE)
        new["stream"], new["time"], new["value"], new["deadline"] = *samples, deadline
        self._waiting += new.tobytes()
        is_short = len(self._waiting) < len(self._expected) * _SAMPLE.itemsize
        is_incomplete = is_short and samples.times.min() > self._newest
        self.deadline = min(self.deadline, deadline) if is_incomplete else -math.inf

    def release(self, numbers: Ints, now: float) -> Iterator[Ticks]:
        """Give up the ticks that are complete or overdue, as tables over the members `numbers`."""
        waiting = np.frombuffer(self.dump(), _SAMPLE)
        waiting = waiting.take(np.argsort(waiting["time"], kind="stable"))
        count = self._count_ready(waiting, now)
        ready, rest = waiting[:count], waiting[count:]
        self._waiting, self.deadline = (
            bytearray(rest.tobytes()),
            float(rest["deadline"].min(initial=math.inf)),
        )
        return tables(LiveColumns(ready["stream"], ready["time"], ready["value"]), numbers)

    def _count_ready(self, waiting: np.ndarray, now: float) -> int:
        """Count the readings, from the earliest, that need wait no longer."""
        times, count = waiting["time"], 0
        if len(overdue := np.flatnonzero(waiting["deadline"] <= now)):
            count = int(np.searchsorted(times, times[overdue[-1]], "right"))
            self._expect(waiting[np.searchsorted(times, times[count - 1]) : count])
        while count < len(waiting):
            tick = waiting[count : np.searchsorted(times, times[count], "right")]
            if times[count] > self._newest and not np.isin(self._expected, tick["stream"]).all():
                break
            self._expect(tick)
            count += len(tick)
        return count

    def _expect(self, tick: np.ndarray) -> None:
        time, going_on = int(tick["time"][0]), tick["stream"][~is_stale(tick["value"])]
        if time > self._newest:
            self._newest, self._expected = time, going_on
        elif time == self._newest:
            self._expected = np.union1d(self._expected, going_on)


def tables(samples: LiveColumns, numbers: Ints) -> Iterator[Ticks]:
    """Lay readings out as ticks. A stream's second reading at one time starts a second tick at that time."""
    if not len(samples.times):
        return
    if (samples.times == samples.times[0]).all():
        table, columns = np.full((1, len(numbers)), ABSENT), np.searchsorted(numbers, samples.streams)
        if np.bincount(columns).max() == 1:  # The usual case, of one scrape.
            table[0, columns] = samples.values
            yield Ticks(numbers, samples.times[:1].copy(), table)
            return
    by_stream = samples.only(np.lexsort((samples.streams, samples.times)))
    repeats = _places_in_runs(_starts(by_stream.times, by_stream.streams))
    order = np.lexsort((repeats, by_stream.times))
    streams, times, values = by_stream.only(order)
    starts = _starts(times, repeats[order])
    rows, columns, tick_times = np.cumsum(starts) - 1, np.searchsorted(numbers, streams), times[starts]
    step = max(MAX_FRAME_VALUES // len(numbers), 1)
    for first in range(0, len(tick_times), step):
        own, part = slice(*np.searchsorted(rows, [first, first + step])), tick_times[first : first + step]
        table = np.full((len(part), len(numbers)), ABSENT)
        table[rows[own] - first, columns[own]] = values[own]
        yield Ticks(numbers, part, table)


def _starts(first: Ints, second: Ints) -> np.ndarray:
    """Find where either of two columns differs from the row before."""
    return np.concatenate([[True], (first[1:] != first[:-1]) | (second[1:] != second[:-1])])


def _places_in_runs(starts: np.ndarray) -> Ints:
    places = np.arange(len(starts))
    return places - np.maximum.accumulate(np.where(starts, places, 0))
