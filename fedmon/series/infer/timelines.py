"""Putting each stream's rows in the order of their times."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Clock
from fedmon.series.arrow import has_digits
from fedmon.series.columns import RowNumbers
from fedmon.series.grid import even_spacing
from fedmon.series.infer.groups import RowSets
from fedmon.series.infer.spellings import DAY
from fedmon.series.infer.times import Times, to_utc
from fedmon.series.names import counted
from fedmon.series.options import ReadOptions
from fedmon.series.table import Table

_STRAY_FACTOR = 10
"""A first or last time that lies this many times the others' span away from them is likely a typing error."""
_RARE = 0.05
"""With more rows than this share out of order, the table is unsorted, and no clock is to blame."""
_FEWEST_FOR_A_STEP = 8


@dataclass(frozen=True, eq=False)
class Timeline:
    """The rows of one group, or of a whole wide table, and how to put them in order."""

    name: str | None
    rows: RowNumbers | None
    order: Ints | slice
    ticks: Ints
    clock: Clock


def make_timelines(
    table: Table, time: list[int], times: Times | None, groups: RowSets | None, options: ReadOptions
) -> list[Timeline]:
    """Put the rows of each group in the order of their times, and warn of what is odd in those."""
    parts = zip(groups.names, groups.rows(), strict=True) if groups else [(None, None)]
    timelines = []
    repeats, first_repeat = 0, len(table)
    step_back = ""
    for name, rows in parts:
        source_rows = np.arange(len(table)) if rows is None else rows
        if groups and not name and table.labels is None:
            if not any(has_digits(cells)[source_rows].any() for cells in table.columns):
                continue  # empty rows
            raise InputError(
                f"{table.about(groups.columns[0], source_rows[0])} names no stream; mend the row"
            )
        if times is None:
            timelines.append(Timeline(name, rows, slice(None), np.arange(len(source_rows)), Clock()))
            continue
        ticks = to_utc(times, rows, options.timezone, partial(table.about, time[0]))
        ticks = ticks if times.dated else _past_midnight(ticks, times.clock)
        order = _time_order(ticks, table)
        step = None if step_back or isinstance(order, slice) else _step_back(ticks)
        if step and _stray(ticks[order]) is None:
            step_back = _word_step(table.about(time[0], source_rows[step[0]]), step[1], times.clock)
        ticks, source_rows = ticks[order], source_rows[order]
        repeated = source_rows[1:][ticks[1:] == ticks[:-1]]
        repeats, first_repeat = repeats + len(repeated), int(repeated.min(initial=first_repeat))
        if (stray := _stray(ticks)) is not None and not any("far from" in w for w in table.remarks.warnings):
            about = table.about(time[0], source_rows[stray])
            table.remarks.warnings.append(f"{about} lies far from all other times; it is kept as it is")
        if timelines and np.array_equal(timelines[-1].ticks, ticks):
            ticks = timelines[-1].ticks  # groups that report together share one array
        timelines.append(
            Timeline(name, rows, order, ticks, replace(times.clock, spacing=even_spacing(ticks)))
        )
    if repeats and times:
        hint = "; if a column names the streams, give --node" if repeats > len(table) / 4 else ""
        if times.clock.unit != "step" and not times.clock.utc:
            hour = times.ticks[first_repeat] // TICKS_PER_SECOND[times.clock.unit] % DAY // 3600
            hint += "; if the clocks went back, give --timezone" if hour in (1, 2, 3) else ""
        table.remarks.warnings.append(
            f"{table.about(time[0], first_repeat)} is a repeated time ({repeats:,} in all); "
            f"each stays a separate reading{hint}" + (f". {step_back}" if step_back else "")
        )
    elif step_back:
        table.remarks.warnings.append(step_back)
    return timelines


def _past_midnight(ticks: Ints, clock: Clock) -> Ints:
    """Give times of day, with a day added wherever they wrap around. Unsorted ones stay on one day."""
    day = DAY * TICKS_PER_SECOND[clock.unit]
    steps = np.diff(ticks, prepend=ticks[0])
    days = np.cumsum((steps < -day // 2).astype(np.int64) - (steps > day // 2))
    unwrapped = ticks + (days - days.min()) * day
    moves = np.diff(unwrapped)
    in_order = (moves >= 0).all() or (moves <= 0).all()
    return unwrapped if in_order and (steps < 0).any() else ticks


def _time_order(ticks: Ints, table: Table) -> Ints | slice:
    back = int((ticks[1:] < ticks[:-1]).sum())
    if not back:
        return slice(None)
    if back <= int((ticks[1:] > ticks[:-1]).sum()) * 9:
        table.remarks.note("rows sorted by time")
        return np.argsort(ticks, kind="stable")
    table.remarks.note("newest first")  # so, of rows with the same time, the lower one is older
    return len(ticks) - 1 - np.argsort(ticks[::-1], kind="stable")


def _step_back(ticks: Ints) -> tuple[int, int] | None:
    """Find the first row, and the ticks, by which a clock steps back in rows that are otherwise in order."""
    steps = np.diff(ticks)
    newest_first = (steps < 0).sum() > (steps > 0).sum()
    against = np.flatnonzero(steps > 0 if newest_first else steps < 0)
    if len(ticks) < _FEWEST_FOR_A_STEP or not 0 < len(against) <= max(1, _RARE * len(ticks)):
        return None
    return int(against[0]) + 1, abs(int(steps[against[0]]))


def _word_step(about: str, ticks: int, clock: Clock) -> str:
    size = (
        counted(ticks, "step") if clock.unit == "step" else f"{ticks / TICKS_PER_SECOND[clock.unit]:,.10g} s"
    )
    return (
        f"{about} is out of order by {size}, as when a clock steps back; the rows are sorted by time, so "
        "those from before and after the step may be interleaved. To keep their order, give --time none"
    )


def _stray(ticks: Ints) -> int | None:
    if len(ticks) >= 10:
        first, second, last_but_one, last = (int(ticks[row]) for row in (0, 1, -2, -1))
        far = _STRAY_FACTOR * (last_but_one - second)
        if 0 < far < max(second - first, last - last_but_one):
            return 0 if second - first > far else -1
    return None
