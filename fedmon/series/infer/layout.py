"""From a table to streams: wide or long, sorted by time, with an account of what was done."""

import re

import numpy as np
import pyarrow as pa

from fedmon.core.errors import InputError
from fedmon.core.stream import Stream
from fedmon.series.arrow import has_digits, is_text, matches, sample, text_at, to_mask
from fedmon.series.columns import EmptyError
from fedmon.series.infer import roles, vocabulary
from fedmon.series.infer.cells import Kind, kind_of
from fedmon.series.infer.groups import group_by, join_lookalikes
from fedmon.series.infer.labels import find_label_columns
from fedmon.series.infer.numbers import GAP_PATTERN, blank_missing_words
from fedmon.series.infer.streams import make_streams
from fedmon.series.infer.timelines import make_timelines
from fedmon.series.infer.times import read_times
from fedmon.series.limits import MAX_READINGS, MAX_STREAMS, check_limit
from fedmon.series.names import clean_name, counted
from fedmon.series.options import ReadOptions
from fedmon.series.table import Table

_TOTAL_PATTERN = rf"^\s*(grand |sub-?|daily |monthly )?({'|'.join(sorted(vocabulary.TOTAL_WORDS))})($|[\s:(])"
_OTHER_TIME_NAME = rf"^[\s#]*({'|'.join(sorted(vocabulary.TIME_NAMES))})\s*$"


def read_streams(table: Table, options: ReadOptions) -> list[Stream]:
    """Give the table's streams. What was decided on the way goes into `table.remarks`."""
    if not len(table):
        raise EmptyError(f"{table.source}: has no rows of readings")
    blank_missing_words(table, options)
    time, labels, values = _flagged_columns(table, options)
    flagged = {*time, *labels, *values}
    kinds = {c: roles.column_kind(table, c) for c in range(len(table.names)) if c not in flagged}
    if not options.time:
        time = roles.find_time_columns(table, kinds)
        roles.check_one_time(table, time, kinds)
        if not time:
            roles.warn_of_possible_time(table, [c for c in kinds if kinds[c] == "number"])
    kinds = {column: kind for column, kind in kinds.items() if column not in time}
    if time:
        _drop_rows_without_time(table, time[0], values or [c for c in kinds if kinds[c] == "number"])
    times = read_times(table, time, options) if time else None
    usable = {
        c: kind for c, kind in kinds.items() if not (kind == "number" and roles.is_bookkeeping(table, c))
    }
    if not options.node:
        labels = find_label_columns(table, usable, times.ticks if times else None, len(values))
    spare = {c: kind for c, kind in usable.items() if c not in labels and c not in (table.labels or ())}
    values = values or _value_columns(table, spare, time, labels)
    table.state_columns = {column for column in values if kinds.get(column) == "state"}
    groups = (
        join_lookalikes(table, group_by(table, labels), times.ticks if times else None) if labels else None
    )
    check_limit(table.source, len(table) * len(values), MAX_READINGS, "readings")
    check_limit(table.source, len(values) * (len(groups.names) if groups else 1), MAX_STREAMS, "streams")
    _describe(table, time, labels, values, sorted(set(kinds) - {*labels, *values}))
    pa.default_memory_pool().release_unused()
    timelines = make_timelines(table, time, times, groups, options)
    del times, groups  # each is as large as a column
    return make_streams(table, timelines, values, _describing_columns(table, kinds, labels, options), options)


def _describing_columns(
    table: Table, kinds: dict[int, Kind], labels: list[int], options: ReadOptions
) -> list[int]:
    """Add to the label columns those that name no stream, but hold for each: the one host of a table."""
    if table.labels is not None and not options.node:
        return table.labels
    hosts = [c for c in kinds if vocabulary.label_key(table.names[c]) in vocabulary.DEVICE_NAMES]
    return labels + [
        c for c in hosts if kinds[c] == "text" and c not in labels and len(table.encode(c)[0]) == 1
    ]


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
    """Drop empty rows, comments, subtotals and repeats of the header. A reading needs a time."""
    cells = table.columns[column]
    empty = to_mask(cells.is_null(nan_is_null=True))
    remark = np.zeros(len(cells), bool)
    if is_text(cells):
        empty |= matches(cells, GAP_PATTERN)
        name = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", table.name(column))
        again = matches(cells, rf"^[\s\x{{feff}}]*{name}\s*$|{_OTHER_TIME_NAME}") & ~empty
        for row in np.flatnonzero(again).tolist():
            if any(clean_name(text_at(table.columns[other], row)) != table.names[other] for other in numeric):
                raise InputError(
                    f"{table.source}, {table.place(row)}: another table starts here, with other columns; "
                    "save each table as a file of its own, in one folder"
                )
        if (totals := matches(cells, _TOTAL_PATTERN)).any():
            table.remarks.note(f"skipped {counted(int(totals.sum()), 'row')} of totals")
        remark = again | totals | (matches(cells, r"^\s*#") & ~empty)
    if not (empty.any() or remark.any()):
        return
    for other in numeric:
        if (orphan := empty & has_digits(table.columns[other])).any():
            raise InputError(
                f"{table.about(other, orphan.argmax())} has no time in column {table.name(column)!r}; "
                "mend the row, or give --time none to count rows instead"
            )
    table.keep(~(empty | remark))


def _value_columns(table: Table, kinds: dict[int, Kind], time: list[int], labels: list[int]) -> list[int]:
    keys = {column: vocabulary.key(table.names[column]) for column in kinds}
    # A column called `state` is a remark, unless it is Home Assistant's, which mixes cells of all kinds.
    mixed = any(vocabulary.key(table.names[column]) == "entityid" for column in labels)
    named = [c for c in kinds if keys[c] in vocabulary.VALUE_NAMES and (mixed or kinds[c] != "time")]
    numeric = [column for column in kinds if kinds[column] == "number"]
    after_ds = [vocabulary.key(table.names[column]) for column in time] == ["ds"]
    if not after_ds and any(keys[column] == "x" for column in numeric):
        named = [column for column in named if keys[column] != "y"]  # It is one axis among others.
    if named and (labels or after_ds or not (numeric or list(kinds.values()).count("state") > 1)):
        named = [c for c in named if c in numeric or keys[c] != "state" or mixed or not numeric]
        if named:
            return [max(named, key=lambda column: keys[column] != "state")]
    silent = [c for c in kinds if kinds[c] == "empty" and keys[c] and keys[c] not in vocabulary.REMARK_NAMES]
    states = [column for column in kinds if kinds[column] == "state"]
    if not (numeric or silent or states):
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
    return sorted(numeric + states + ([] if labels and numeric else silent))


def _describe(table: Table, time: list[int], labels: list[int], values: list[int], rest: list[int]) -> None:
    note = table.remarks.note
    note(f"time in {table.listed(time)}" if time else "row numbers as time")
    if labels:
        note(f"nodes in {table.listed(labels)}")
    note(f"values in {table.listed(values)}" if labels or len(values) == 1 else "a stream per column")
    if named := [column for column in rest if table.names[column]]:
        note(f"ignored {table.listed(named)}")
