"""From a table to streams: wide or long, sorted by time, with an account of what was done."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Clock, Stream
from fedmon.series.arrow import Column, RowNumbers, is_text, matches, sample, text_at, to_mask
from fedmon.series.grid import even_spacing
from fedmon.series.infer import vocabulary
from fedmon.series.infer.cells import Kind, kind_of
from fedmon.series.infer.dates import DAY
from fedmon.series.infer.labels import Groups, find_label_columns, group_by
from fedmon.series.infer.numbers import GAP_PATTERN, read_numbers, stream_values
from fedmon.series.infer.roles import check_one_time, column_kind, find_time_columns, is_bookkeeping
from fedmon.series.infer.times import Times, read_times, to_utc
from fedmon.series.limits import MAX_READINGS, MAX_STREAMS, check_limit
from fedmon.series.names import clean_name, distinct_names, quoted
from fedmon.series.options import ReadOptions
from fedmon.series.table import EmptyError, Table

_STRAY_FACTOR = 10
"""A first or last time that lies this many times the others' span away from them is likely a typing error."""


@dataclass(frozen=True, eq=False)
class _Timeline:
    """The rows of one node, or of a whole wide table, and how to put them in order."""

    node: str | None
    rows: RowNumbers | None
    order: Ints | slice
    ticks: Ints
    clock: Clock


def read_streams(table: Table, options: ReadOptions) -> list[Stream]:
    """Give the table's streams. What was decided on the way goes into `table.remarks`."""
    if not len(table):
        raise EmptyError(f"{table.source}: has no rows of readings")
    time, labels, values = _flagged_columns(table, options)
    flagged = {*time, *labels, *values}
    kinds = {c: column_kind(table, c) for c in range(len(table.names)) if c not in flagged}
    if not options.time:
        time = find_time_columns(table, kinds)
        check_one_time(table, time, kinds)
    kinds = {column: kind for column, kind in kinds.items() if column not in time}
    if time:
        _drop_rows_without_time(table, time[0], values or [c for c in kinds if kinds[c] == "number"])
    times = read_times(table, time, options) if time else None
    usable = {c: kind for c, kind in kinds.items() if not (kind == "number" and is_bookkeeping(table, c))}
    if not options.node:
        labels = find_label_columns(table, usable, times.ticks if times else None, len(values))
    values = values or _value_columns(table, {c: usable[c] for c in usable if c not in labels}, time, labels)
    groups = group_by(table, labels) if labels else None
    check_limit(table.source, len(table) * len(values), MAX_READINGS, "readings")
    check_limit(table.source, len(values) * (len(groups.names) if groups else 1), MAX_STREAMS, "streams")
    _describe(table, time, labels, values, sorted(set(kinds) - {*labels, *values}))
    pa.default_memory_pool().release_unused()
    timelines = _timelines(table, time, times, groups, options)
    del times, groups  # each is as large as a column
    return _streams(table, timelines, values, options)


def _flagged_columns(table: Table, options: ReadOptions) -> tuple[list[int], list[int], list[int]]:
    flags = {"--time": options.time, "--node": options.node, "--value": options.value}
    time, labels, values = (
        table.find(flag, text)
        if text and (text != "none" or flag == "--value" or text in table.names)
        else []
        for flag, text in flags.items()
    )
    if len({*time, *labels, *values}) < len(time + labels + values):
        raise InputError(f"{table.source}: --time, --node and --value must name different columns")
    for column in values:
        if pa.types.is_timestamp(table.columns[column].type):
            raise InputError(f"{table.about(column, 0)} is a time, not a reading; check --value")
    return time, labels, values


def _drop_rows_without_time(table: Table, column: int, numeric: list[int]) -> None:
    """Drop empty rows, comments and repeats of the header. A reading without a time is an error."""
    cells = table.columns[column]
    empty = to_mask(cells.is_null(nan_is_null=True))
    remark = np.zeros(len(cells), bool)
    if is_text(cells):
        empty |= matches(cells, GAP_PATTERN)
        name = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", table.name(column))
        again = matches(cells, rf"^[\s\x{{feff}}]*{name}\s*$") & ~empty
        for row in np.flatnonzero(again).tolist():
            if any(clean_name(text_at(table.columns[other], row)) != table.names[other] for other in numeric):
                raise InputError(
                    f"{table.source}, {table.place(row)}: another table starts here, with other columns; "
                    "save each table as a file of its own, in one folder"
                )
        remark = again | (matches(cells, r"^\s*#") & ~empty)
    if not (empty.any() or remark.any()):
        return
    for other in numeric:
        if (orphan := empty & _has_digits(table.columns[other])).any():
            raise InputError(
                f"{table.about(other, orphan.argmax())} has no time in column {table.name(column)!r}; "
                "mend the row, or give --time none to count rows instead"
            )
    table.keep(~(empty | remark))


def _has_digits(cells: Column) -> Bools:
    return matches(cells, r"\d") if is_text(cells) else ~to_mask(cells.is_null(nan_is_null=True))


def _value_columns(table: Table, kinds: dict[int, Kind], time: list[int], labels: list[int]) -> list[int]:
    keys = {column: vocabulary.key(table.names[column]) for column in kinds}
    # A column called `state` is a remark, unless it is Home Assistant's, which mixes cells of all kinds.
    mixed = any(vocabulary.key(table.names[column]) == "entityid" for column in labels)
    named = [c for c in kinds if keys[c] in vocabulary.VALUE_NAMES and (mixed or kinds[c] != "time")]
    numeric = [column for column in kinds if kinds[column] == "number"]
    after_ds = [vocabulary.key(table.names[column]) for column in time] == ["ds"]
    if not after_ds and any(keys[column] == "x" for column in numeric):
        named = [column for column in named if keys[column] != "y"]  # It is one axis among others.
    if named and (labels or after_ds or not numeric):
        named = [c for c in named if c in numeric or keys[c] != "state" or mixed or not numeric]
        if named:
            return [max(named, key=lambda column: keys[column] != "state")]
    silent = [c for c in kinds if kinds[c] == "empty" and keys[c] and keys[c] not in vocabulary.REMARK_NAMES]
    if not numeric and not silent:
        columns = table.listed(list(range(len(table.names))))
        raise InputError(
            f"{table.source}: found no column of numbers to read among {columns}; name one with --value, "
            "or check --delimiter and --header"
        )
    for column in kinds:
        if kinds[column] == "text" and keys[column] not in vocabulary.REMARK_NAMES:
            cells = [kind_of(cell) for cell in sample(table.columns[column], 50)]
            if cells.count("number") > len(cells) / 10:
                table.warn(
                    f"column {table.name(column)!r} is left out, since most of its cells are not numbers"
                )
    return numeric if labels and numeric else sorted(numeric + silent)


def _describe(table: Table, time: list[int], labels: list[int], values: list[int], rest: list[int]) -> None:
    note = table.remarks.note
    note(f"time in {table.listed(time)}" if time else "row numbers as time")
    if labels:
        note(f"nodes in {table.listed(labels)}")
    note(f"values in {table.listed(values)}" if labels or len(values) == 1 else "a stream per column")
    if named := [column for column in rest if table.names[column]]:
        note(f"ignored {table.listed(named)}")


def _timelines(
    table: Table, time: list[int], times: Times | None, groups: Groups | None, options: ReadOptions
) -> list[_Timeline]:
    nodes = zip(groups.names, groups.rows(), strict=True) if groups else [(None, None)]
    timelines = []
    repeats, first_repeat = 0, len(table)
    for node, rows in nodes:
        source_rows = np.arange(len(table)) if rows is None else rows
        if groups and not node and table.labels is None:
            if not any(_has_digits(cells)[source_rows].any() for cells in table.columns):
                continue  # empty rows
            raise InputError(
                f"{table.about(groups.columns[0], source_rows[0])} names no stream; mend the row"
            )
        if times is None:
            timelines.append(_Timeline(node, rows, slice(None), np.arange(len(source_rows)), Clock()))
            continue
        ticks = to_utc(times, rows, options.timezone, partial(table.about, time[0]))
        ticks = ticks if times.dated else _past_midnight(ticks, times.clock)
        order = _time_order(ticks, table)
        ticks, source_rows = ticks[order], source_rows[order]
        repeated = source_rows[1:][ticks[1:] == ticks[:-1]]
        repeats, first_repeat = repeats + len(repeated), int(repeated.min(initial=first_repeat))
        if (stray := _stray(ticks)) is not None and not any("far from" in w for w in table.remarks.warnings):
            about = table.about(time[0], source_rows[stray])
            table.remarks.warnings.append(f"{about} lies far from all other times; it is kept as it is")
        if timelines and np.array_equal(timelines[-1].ticks, ticks):
            ticks = timelines[-1].ticks  # nodes that report together share one array
        timelines.append(
            _Timeline(node, rows, order, ticks, replace(times.clock, spacing=even_spacing(ticks)))
        )
    if repeats and times:
        hint = "; if a column names the streams, give --node" if repeats > len(table) / 4 else ""
        if times.clock.unit != "step" and not times.clock.utc:
            hour = times.ticks[first_repeat] // TICKS_PER_SECOND[times.clock.unit] % DAY // 3600
            hint += "; if the clocks went back, give --timezone" if hour in (1, 2, 3) else ""
        table.remarks.warnings.append(
            f"{table.about(time[0], first_repeat)} is a repeated time ({repeats:,} in all); "
            f"each stays a separate reading{hint}"
        )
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


def _stray(ticks: Ints) -> int | None:
    if len(ticks) >= 10:
        first, second, last_but_one, last = (int(ticks[row]) for row in (0, 1, -2, -1))
        far = _STRAY_FACTOR * (last_but_one - second)
        if 0 < far < max(second - first, last - last_but_one):
            return 0 if second - first > far else -1
    return None


def _streams(
    table: Table, timelines: list[_Timeline], values: list[int], options: ReadOptions
) -> list[Stream]:
    found: dict[tuple[int, int], Stream] = {}
    wordy: list[str] = []
    infinite, first_infinite = 0, ""
    for column, numbers in zip(values, read_numbers(table, values, options.decimal), strict=True):
        if (endless := np.isinf(numbers.values)).any():
            infinite += int(endless.sum())
            first_infinite = first_infinite or table.about(column, endless.argmax())
            numbers.values[endless] = np.nan
        for position, timeline in enumerate(timelines):
            parts = [timeline.node] if timeline.node else []
            name = "/".join(parts if parts and len(values) == 1 else [*parts, table.name(column)])
            readings: Floats | None = stream_values(table, column, numbers, timeline.rows)
            if readings is None:
                wordy.append(name)
            else:
                found[position, column] = Stream(
                    name, timeline.ticks, readings[timeline.order], timeline.clock
                )
    if infinite:
        table.remarks.warnings.append(
            f"{first_infinite} is infinite ({infinite:,} in all), and is read as a gap"
        )
    if not found:
        raise InputError(
            f"{table.about(values[0], 0)} is not a number; name the readings' column with --value"
        )
    if wordy:
        table.warn(f"left out {quoted(wordy)}, whose readings are words, not numbers")
    return _named_apart(table, [found[key] for key in sorted(found, key=lambda key: key[0])])


def _named_apart(table: Table, streams: list[Stream]) -> list[Stream]:
    names = distinct_names(stream.name for stream in streams)
    renamed = [name for name, stream in zip(names, streams, strict=True) if name != stream.name]
    if not renamed:
        return streams
    table.warn(f"some streams have the same name; the later ones are called {quoted(renamed)}")
    return [replace(stream, name=name) for name, stream in zip(names, streams, strict=True)]
