"""Every stream that is in a group: one row of a table for each, and one small object."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from client.agent.session.cadence import GONE_SECONDS, MISSED_READINGS, WAIT_MEMORY
from client.agent.session.placement import NO_TIME, LiveColumns
from client.agent.storage.journal import MemberEntry
from client.agent.storage.ticks import Ticks
from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.markers import is_absent, is_stale

_ROW = np.dtype(
    [
        ("group", "<i8"),
        ("last_time", "<i8"),
        ("last_value", "<f8"),
        ("heard_at", "<f8"),
        ("longest_wait", "<f8"),
        ("longest_step", "<f8"),
        ("is_quiet", "?"),
    ]
)
_LEAST_GONE_SECONDS = 10.0
_MS_PER_SECOND = 1000


class Roster:
    """The rows of `table` are in the order of `numbers`, which ascend.

    A *wait* is the seconds from one reading's arrival to the next one's. A *step* is the ticks between them.
    """

    def __init__(self) -> None:
        self.by_name: dict[str, MemberEntry] = {}
        self.by_number: dict[int, MemberEntry] = {}
        self.numbers = np.empty(0, np.int64)
        self.table = np.empty(0, _ROW)

    def rows_of(self, numbers: Ints) -> Ints:
        return np.searchsorted(self.numbers, numbers)

    def row(self, name: str) -> np.void | None:
        member = self.by_name.get(name)
        return None if member is None else self.table[np.searchsorted(self.numbers, member.number)]

    def numbers_of(self, names: Iterable[str]) -> Ints:
        """Look names up. One that is in no group gives 0."""
        return np.array([member.number if member else 0 for member in map(self.by_name.get, names)], np.int64)

    def add(self, members: Sequence[MemberEntry]) -> None:
        """Add streams whose numbers ascend, and are above all others."""
        self.by_name.update((member.name, member) for member in members)
        self.by_number.update((member.number, member) for member in members)
        rows = np.array([(member.group, NO_TIME, np.nan, np.nan, 0, 0, False) for member in members], _ROW)
        self.numbers = np.concatenate([self.numbers, np.array([each.number for each in members], np.int64)])
        self.table = np.concatenate([self.table, rows])

    def remove(self, numbers: Ints) -> list[MemberEntry]:
        members = [self.by_number.pop(number) for number in numbers.tolist()]
        for member in members:
            del self.by_name[member.name]
        stays = ~np.isin(self.numbers, numbers)
        self.numbers, self.table = self.numbers[stays], self.table[stays]
        return members

    def recall(self, numbers: Ints, waiting: LiveColumns, blocks: Iterable[Ticks]) -> None:
        """After a restart, find these streams' last readings, in `waiting` or else in `blocks`."""
        self.note(waiting, math.nan)
        for ticks in blocks:
            unknown = numbers[self.table["last_time"][self.rows_of(numbers)] == NO_TIME]
            if not len(unknown):
                return
            columns = np.flatnonzero(np.isin(ticks.numbers, unknown))
            self.note_ticks(Ticks(ticks.numbers[columns], ticks.times, ticks.values[:, columns]), math.nan)

    def note_ticks(self, ticks: Ticks, now: float) -> None:
        """Note each stream's last reading in a table."""
        is_there = ~is_absent(ticks.values)
        columns = np.flatnonzero(is_there.any(axis=0))
        last = len(ticks.times) - 1 - is_there[::-1].argmax(axis=0)[columns]
        self.note(LiveColumns(ticks.numbers[columns], ticks.times[last], ticks.values[last, columns]), now)

    def note(self, samples: LiveColumns, now: float) -> None:
        """Note each stream's last reading among these."""
        numbers, from_end = np.unique(samples.streams[::-1], return_index=True)
        last, rows = samples.only(len(samples.times) - 1 - from_end), self.rows_of(numbers)
        known = self.table[rows]
        steps = np.where(known["last_time"] == NO_TIME, 0, last.times - known["last_time"])
        known["longest_step"] = np.maximum(steps, WAIT_MEMORY * known["longest_step"])
        known["longest_wait"] = np.fmax(now - known["heard_at"], WAIT_MEMORY * known["longest_wait"])
        known["last_time"], known["last_value"] = last.times, last.values
        known["heard_at"], known["is_quiet"] = now, False
        self.table[rows] = known

    def start_waiting(self, now: float) -> None:
        """Count the silence of the streams that have given nothing in this run from now."""
        self.table["heard_at"][np.isnan(self.table["heard_at"])] = now

    def silent(self, least: float | Floats, until: float | Floats) -> Bools:
        """Find the streams that by `until` had given nothing for `least` seconds, and for several waits."""
        table = self.table
        return until - table["heard_at"] > np.maximum(MISSED_READINGS * table["longest_wait"], least)

    def gone(self, now: float, latest_time: int) -> Bools:
        """Find the streams that their source has marked stale, or has left behind.

        A source that catches up passes hours in a minute, so its own times count too, up to `latest_time`.
        """
        table, times = self.table, self.table["last_time"]
        newest = times[times <= latest_time].max(initial=0)
        patience = np.maximum(MISSED_READINGS * table["longest_step"], GONE_SECONDS * _MS_PER_SECOND)
        is_behind = (times < newest - patience) & (now - table["heard_at"] > _LEAST_GONE_SECONDS)
        return is_stale(table["last_value"].copy()) | is_behind | self.silent(GONE_SECONDS, now)
