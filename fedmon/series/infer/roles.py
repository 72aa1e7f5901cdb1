"""What kind of cells each column holds, and which columns hold the time."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fedmon.core.arrays import Floats
from fedmon.core.errors import InputError
from fedmon.series.arrow import Column, is_text, sample, text_at
from fedmon.series.infer import vocabulary as names
from fedmon.series.infer.cells import Kind, is_epoch, kind_of, kind_of_column, tidy
from fedmon.series.infer.numbers import GAP_PATTERN, parse_numbers, plain_numbers
from fedmon.series.infer.spellings import MONTH_NAME, PACKED, PACKED_DIGITS, respell
from fedmon.series.names import quoted
from fedmon.series.table import Table

_TIME_HINTS = {"time", "timestamp", "date", "datum", "epoch", "at"}
_CALENDAR_LETTERS = ("yy|yyyy", "mm|month", "dd|day", "hh|hour", "mm|mi|min|minute", "ss|second")
_MOSTLY = 0.75
_ENOUGH_ROWS = 100_000


def column_kind(table: Table, column: int) -> Kind:
    """Find what most of the column's cells are, gaps aside. Names of streams are text, however they look."""
    named = names.label_key(table.names[column]) in names.NODE_NAMES and len(table.names) > 1
    if named or column in (table.labels or ()):
        return "text"
    kind = _kind_of_cells(table.columns[column])
    # Under `country`, NO is no state.
    return "text" if kind == "state" and names.is_label_name(table.names[column]) else kind


def _kind_of_cells(column: Column) -> Kind:
    if column.null_count == len(column):
        return "empty"
    if not is_text(column):
        return "time" if pa.types.is_timestamp(column.type) else "number"
    start = plain_numbers(column.slice(0, 1000))
    if start is not None and start.null_count < len(start) / 2:
        return "number"
    cells = [cell for cell in sample(column) if kind_of(cell) not in ("gap", "empty")]
    if len(cells) < 10:
        cells = sample(
            column.filter(pc.invert(pc.match_substring_regex(column, GAP_PATTERN, ignore_case=True)))
        )
    return kind_of_column(cells)


def find_time_columns(table: Table, kinds: dict[int, Kind]) -> list[int]:
    """Find which of the columns in `kinds` hold the time. None do, if the rows are simply in order."""
    time = _time_columns(table, kinds)
    if time and kinds.get(after := time[-1] + 1) == "text" and is_half_of_day(table.columns[after]):
        return [*time, after]
    return time


def is_half_of_day(column: Column) -> bool:
    """Say whether the column holds AM and PM."""
    return {text.upper() for text in _texts(column)} - {""} in ({"AM"}, {"PM"}, {"AM", "PM"})


def _time_columns(table: Table, kinds: dict[int, Kind]) -> list[int]:
    keys = {column: names.time_key(table.names[column]) for column in kinds}
    written = [column for column, kind in kinds.items() if kind == "time"]
    clocks = [column for column in written if _is_time_of_day(table, column, len(written) > 1)]
    dates = [column for column in written if column not in clocks]
    numeric = [column for column, kind in kinds.items() if kind == "number"]
    by_key = {keys[column]: column for column in numeric}

    if dates:
        date = max(dates, key=lambda c: (_varies(table.columns[c]), keys[c] in names.TIME_NAMES))
        hours = [c for c in numeric if keys[c] == "hour" and _within_a_day(table.columns[c])]
        # A time of day beside a date may be something else, such as the sunrise.
        repeats = len(pc.unique(table.columns[date].slice(0, 100))) < min(100, len(table))
        hinted = [
            c for c in clocks if not keys[c] or not names.CLOCK_WORDS.isdisjoint(names.words(table.names[c]))
        ]
        clock = (hinted or (clocks if repeats else []))[:1]
        if hours and not clock:
            clock = [hours[0], *_leading(by_key, ("minute", "second"))]
        if not _is_date_only(table.columns[date]):
            return [date]
        if repeats and not clock and "time" in by_key:
            _refuse_clock_digits(table, date, by_key["time"])
        return [date, *clock]
    if len(calendar := _leading(by_key, names.CALENDAR_PARTS) or _lettered_calendar(numeric, keys)) > 1:
        return calendar
    named = [column for column in numeric if keys[column] in names.TIME_NAMES]
    if clocks:
        return [column for column in named if keys[column] in names.DATE_NAMES][:1] + clocks[:1]
    if named:
        return [max(named, key=lambda column: _is_epoch(_start(table.columns[column])))]
    if stamped := [column for column in numeric if _is_stamp(table, column)]:
        return stamped[:1]
    if "year" in by_key and (calendar := _spelled_calendar(table, keys, by_key)):
        return calendar
    # A time that we cannot read must stop the run, not leave it to go on by row numbers.
    unreadable = [
        column for column, kind in kinds.items() if kind == "text" and keys[column] in names.TIME_NAMES
    ]
    if unreadable or len(kinds) < 2:
        return unreadable[:1]
    labelled = "text" in kinds.values() or any(names.is_label_name(table.names[c]) for c in numeric)
    counting = [
        column for column in numeric if _looks_like_time(table, column, column == numeric[0], labelled)
    ]

    def doubt(column: int) -> tuple[bool, bool]:  # In `id,t,value` both count, but one names the nodes.
        return not _is_epoch(_start(table.columns[column])), names.is_label_name(table.names[column])

    return sorted(counting, key=doubt)[:1]


def _is_stamp(table: Table, column: int) -> bool:
    """Say whether numbers under a name such as `clock` or `MESS_DATUM` are times by their digits."""
    name = table.names[column]
    known = names.time_key(name) in names.EPOCH_NAMES
    if len(table.names) < 2 or not (known or names.hints_at_time(name)):
        return False
    numbers = _start(table.columns[column])
    if len(numbers) and numbers.min() >= 10**7 and _is_whole(numbers):
        digits = [f"{number:.0f}"[:14].ljust(PACKED_DIGITS, "0") for number in numbers[:100].tolist()]
        if all(re.match(PACKED[0], text) for text in digits):
            return True
    moves = np.diff(numbers)
    in_order = moves.any() and max((moves >= 0).mean(), (moves <= 0).mean()) > _MOSTLY
    return _is_epoch(numbers) and (known or bool(in_order))


def warn_of_possible_time(table: Table, columns: list[int]) -> None:
    """Point out a column that could be the time of a table whose rows are only counted."""
    for column in columns:
        first = parse_numbers(table.columns[column].slice(0, 20), ".").values
        if len(first) > 2 and _is_epoch(first) and (np.diff(first) >= 0).all() and np.ptp(first) > 0:
            name = table.name(column)
            return table.warn(
                f"the rows are counted; if {name!r} holds times since 1970, give --time {name!r}"
            )


def _refuse_clock_digits(table: Table, date: int, column: int) -> None:
    """Refuse bare digits beside a date: `930` may be 09:30, or seconds, or a reading."""
    numbers = _start(table.columns[column])
    if len(numbers) and _is_whole(numbers) and numbers.min() >= 0 and 0 < numbers.max() < 240_000:
        raise InputError(
            f"{table.source}: column {table.name(column)!r} may hold times of day as bare numbers; write "
            f"them as 09:30, or give --time {table.name(date)!r} to read the column as a stream"
        )


def _leading(by_key: dict[str, int], parts: Sequence[str]) -> list[int]:
    """Give the columns of `parts`, up to the first that the table lacks."""
    return [by_key[part] for part in takewhile(by_key.__contains__, parts)]


def _lettered_calendar(columns: list[int], keys: dict[int, str]) -> list[int]:
    """Give the columns of a run such as `YYYY MM DD hh mm`, where only its place tells what `mm` is."""
    start = next((at for at, column in enumerate(columns) if keys[column] in ("yy", "yyyy")), len(columns))
    pairs = zip(columns[start:], _CALENDAR_LETTERS, strict=False)
    run = [column for column, _ in takewhile(lambda pair: re.fullmatch(pair[1], keys[pair[0]]), pairs)]
    return run if len(run) > 2 else []


def _spelled_calendar(table: Table, keys: dict[int, str], by_key: dict[str, int]) -> list[int]:
    """Give the year with a column of months' names, and any day after them; or with its quarters or weeks."""
    for part, pattern in (("month", MONTH_NAME), ("quarter", "q?[1-4]"), ("week", r"w?\d\d?")):
        for column in (column for column, key in keys.items() if key == part):
            texts = [text for text in _texts(table.columns[column]) if text]
            if texts and all(re.fullmatch(pattern, text, re.IGNORECASE) for text in texts):
                finer = _leading(by_key, names.CALENDAR_PARTS[2:]) if part == "month" else []
                return [by_key["year"], column, *finer]
    return []


def check_one_time(table: Table, time: list[int], kinds: dict[int, Kind]) -> None:
    """Refuse layouts in which a row's readings are not all from one time."""
    if not time:
        dated = [name for name in table.names[:20] if kind_of(name) == "time"]
        if len(dated) >= 3:
            raise InputError(
                f"{table.source}: the times seem to run across the columns ({quoted(dated, 2)}); "
                "transpose the table so that they run down, or give --time none"
            )
        return
    own = names.CLOCK_WORDS.intersection(names.words(table.names[time[0]]))
    numeric = [column for column in kinds if kinds[column] == "number" and column > time[-1]]
    for column in range(numeric[0] + 1, numeric[-1]) if numeric else ():
        alike = kinds.get(column) == "time" and not own.isdisjoint(names.words(table.names[column]))
        twin = alike or (own and table.names[column] == table.names[time[0]])
        if (
            twin
            and _varies(table.columns[column])
            and not table.columns[column].equals(table.columns[time[0]])
        ):
            raise InputError(
                f"{table.source}: column {column + 1}, {table.name(column)!r}, seems to hold other times for "
                "the columns after it; save each stream as a file of its own, or give --time"
            )


def is_bookkeeping(table: Table, column: int) -> bool:
    """Say whether a column of numbers only counts the rows, or repeats the time in another form."""
    key = names.time_key(table.names[column])
    if key == "ns" and "clock" in table.names:
        return True  # Zabbix's fraction of a second
    if _is_index(table, column):
        return _is_whole(_start(table.columns[column]))
    if len(table.names) == 1 or key not in names.COUNTER_NAMES | names.TIME_NAMES:
        return False
    numbers = _start(table.columns[column])
    if key in names.TIME_NAMES and (key == "step" or _is_epoch(numbers)):
        return True
    if len(key) == 1 and column > 0:
        return False
    return _is_whole(numbers) and len(numbers) > 1 and bool((np.diff(np.sort(numbers)) == 1).all())


def _is_index(table: Table, column: int) -> bool:
    """Say whether it is a first column without a name, among named ones, as pandas writes its index."""
    return column == 0 and names.is_unnamed(table.names[0]) and any(table.names[1:])


def _looks_like_time(table: Table, column: int, first: bool, labelled: bool) -> bool:
    name = table.names[column]
    hinted = not _TIME_HINTS.isdisjoint(names.words(name))
    counter = names.time_key(name) in names.COUNTER_NAMES
    unnamed = names.is_unnamed(name)
    if not (first or hinted or counter or unnamed):
        return False
    numbers = _start(table.columns[column])
    if _is_epoch(numbers) and (hinted or counter):
        return True
    if len(numbers) < 2 or numbers.min() == numbers.max():
        return False
    moves, steps = np.diff(numbers), np.diff(np.unique(numbers))
    if _is_index(table, column) and not _is_epoch(numbers):
        return _is_whole(numbers) and bool((moves > 0).all())
    # A count may start again for each node. Without nodes, that is a cycle, such as the hour of the day.
    in_order = (moves >= 0).all() or (moves <= 0).all()
    by_node = labelled and (moves > 0).mean() >= 0.6 and len(steps) < len(numbers) * 0.75
    shuffled = counter and first and len(steps) == len(moves) and np.ptp(steps) == 0 and len(steps) > 8
    if not (in_order or by_node or shuffled):
        return False
    even = bool((np.abs(steps - np.median(steps)) <= np.median(steps) / 2).mean() > 0.8)
    if _is_epoch(numbers) or not even:
        return even or (unnamed and _is_epoch(numbers))
    if first and unnamed:
        return _is_whole(numbers) and bool(np.median(steps) == steps.min())
    return (counter and (first or _is_whole(numbers))) or (hinted and first)


def _start(column: Column) -> Floats:
    values = parse_numbers(column.slice(0, _ENOUGH_ROWS), ".").values
    return values[np.isfinite(values)]


def _is_whole(numbers: Floats) -> bool:
    return not (numbers % 1).any()


def _is_epoch(numbers: Floats) -> bool:
    """Say whether the numbers could be times between 2001 and 2039."""
    return len(numbers) > 0 and is_epoch(float(numbers.min()), float(numbers.max()))


def _within_a_day(column: Column) -> bool:
    hours = _start(column)
    return bool(_is_whole(hours) and ((hours >= 0) & (hours <= 24)).all())


def _texts(column: Column) -> list[str]:
    rows = np.linspace(0, len(column) - 1, min(len(column), 25)).astype(int).tolist()
    return [tidy(text_at(column, row)) for row in (*rows, min(1, len(column) - 1))]


def _varies(column: Column) -> bool:
    return len(set(_texts(column)) - {""}) > 1


def _is_time_of_day(table: Table, column: int, beside_a_date: bool) -> bool:
    texts = [text for text in _texts(table.columns[column]) if text]
    if beside_a_date and names.time_key(table.names[column]) in names.CLOCK_WORDS - names.DATE_NAMES:
        texts = [re.sub(r"^(\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2", text) for text in texts]  # 18.00.00
    return sum(":" in text[:3] for text in texts) > len(texts) / 2


def _is_date_only(column: Column) -> bool:
    return not any(":" in text and "00:00:00" not in text for text in map(respell, _texts(column)))
