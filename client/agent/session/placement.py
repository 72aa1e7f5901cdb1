"""Putting live readings on their streams' clocks, so that a wrong clock costs only its own readings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from client.agent.batch import UNDATED
from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.kernels import kernel
from fedmon.link import clocks
from fedmon.link.clocks import EARLIEST_SET_CLOCK, FAR_AHEAD_SECONDS, LEAP_SECONDS

NO_TIME = UNDATED
"""The last time of a stream that has no reading."""
NANOSECONDS_PER_TICK = 10**6
TAKEN, NOT_LATER, FAR_AHEAD, AHEAD = range(4)
REASONS = {
    NOT_LATER: "a reading is not later than the one before it",
    FAR_AHEAD: "a reading is dated years ahead of this machine's clock",
    AHEAD: "a reading is dated far ahead of this machine's clock",
}

_MS_PER_SECOND = 1000
_MAX_FILL = 4096
"""A longer pause on a grid gets this many gaps, and then a jump in time."""
_MAX_FILL_OF_BATCH = 2**20

_was_ahead = kernel(clocks.was_ahead)


class LiveColumns(NamedTuple):
    """Readings of several streams, in columns."""

    streams: Ints
    times: Ints
    values: Floats

    def only(self, chosen: Bools | Ints | slice) -> "LiveColumns":
        return LiveColumns(self.streams[chosen], self.times[chosen], self.values[chosen])

    def by(self, keys: Ints) -> Iterator[tuple[int, "LiveColumns"]]:
        """Sort the readings by a key that each has, and keep their order otherwise."""
        order = np.argsort(keys, kind="stable")
        distinct, starts = np.unique(keys[order], return_index=True)
        return zip(distinct.tolist(), map(self.only, np.split(order, starts[1:])), strict=False)


class Placed(NamedTuple):
    """For each reading: its time on its stream's clock, a verdict, and the grid points that it missed."""

    times: Ints
    verdicts: Ints
    missed: Ints
    went_back: Bools
    """For each stream: its last time came from a wrong clock, and these readings are earlier."""


def place(
    samples: LiveColumns, last: Ints, rows: Ints, spacing: int, now: int, is_step: bool, resent: bool
) -> Placed:
    """Judge and place readings. `last` and `rows` are each stream's last time and count; `now` is in ms."""
    arrays = samples.streams, samples.times, last.copy(), rows * spacing
    return Placed(*_place(*arrays, spacing, now, not is_step, resent))


def with_gaps(samples: LiveColumns, placed: Placed, spacing: int, fill: bool) -> LiveColumns:
    """List the readings that are taken. With `fill`, a gap stands for each grid point that they missed."""
    is_taken = placed.verdicts == TAKEN
    taken, missed = samples._replace(times=placed.times).only(is_taken), placed.missed[is_taken]
    if not fill or not missed.any():
        return taken
    gaps = np.minimum(missed, min(_MAX_FILL, max(_MAX_FILL_OF_BATCH // int((missed > 0).sum()), 1)))
    owner = np.repeat(np.arange(len(gaps)), gaps + 1)
    nth = np.arange(len(owner)) - (np.cumsum(gaps + 1) - gaps - 1)[owner]
    filled, is_gap = taken.only(owner), nth < gaps[owner]
    filled.times[is_gap] -= ((missed[owner] - nth) * spacing)[is_gap]
    filled.values[is_gap] = np.nan
    return filled


@kernel
def _place(
    streams: Ints, times: Ints, last: Ints, lead: Ints, spacing: int, now: int, is_dated: bool, resent: bool
) -> tuple[Ints, Ints, Ints, Bools]:
    """`lead` is how far undated readings that came faster than their grid may have run ahead of the clock."""
    placed, verdicts, missed = times.copy(), np.zeros_like(times), np.zeros_like(times)
    went_back, returned_at = np.zeros(len(last), np.bool_), np.zeros_like(last)
    stored, clock = last.copy(), now / _MS_PER_SECOND
    for at in range(len(times)):
        stream, is_undated = streams[at], times[at] == UNDATED
        before, time = last[stream], now if is_undated else times[at]
        if is_dated and before != NO_TIME:
            earned = lead[stream] if is_undated else 0
            if _was_ahead((before - earned) / _MS_PER_SECOND, time / _MS_PER_SECOND, clock):
                before, returned_at[stream] = stored[stream], at
                if time <= before:
                    before, went_back[stream] = NO_TIME, True
        if is_dated and not is_undated:
            verdicts[at] = _judge_date(time, before, now)
        if before != NO_TIME and verdicts[at] == TAKEN:
            time = max(time, before + spacing) if is_undated else time
            steps = (time - before + spacing // 2) // spacing if spacing else 1
            if time < before or steps < 1 or (resent and time == before):
                verdicts[at] = NOT_LATER
            elif spacing:
                time, missed[at] = before + steps * spacing, steps - 1
        if verdicts[at] == TAKEN:
            placed[at] = last[stream] = time
            lead[stream] += spacing
    for at in range(len(times)):
        if at < returned_at[streams[at]] and verdicts[at] == TAKEN and placed[at] > last[streams[at]]:
            verdicts[at] = AHEAD
    return placed, verdicts, missed, went_back


@kernel
def _judge_date(time: int, before: int, now: int) -> int:
    if now < EARLIEST_SET_CLOCK * _MS_PER_SECOND:
        return TAKEN
    if time > max(before, now) + FAR_AHEAD_SECONDS * _MS_PER_SECOND:
        return FAR_AHEAD
    has_kept_to_clock = before != NO_TIME and before <= now + LEAP_SECONDS * _MS_PER_SECOND // 2
    return AHEAD if has_kept_to_clock and time > now + LEAP_SECONDS * _MS_PER_SECOND else TAKEN
