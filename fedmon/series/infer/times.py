"""Turning time columns into integer ticks on a clock."""

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Clock, Unit
from fedmon.series.arrow import (
    Column,
    is_text,
    matches,
    sample,
    to_mask,
    to_numpy,
    try_cast,
)
from fedmon.series.columns import About, RowNumbers
from fedmon.series.infer.cells import epoch_unit, kind_of
from fedmon.series.infer.dates import parse_moments
from fedmon.series.infer.numbers import parse_numbers
from fedmon.series.infer.parts import joined_time
from fedmon.series.infer.spellings import (
    DAY,
    EXCEL_1970,
    EXCEL_DAYS,
    PACKED,
    PACKED_DIGITS,
    PACKED_LENGTHS,
    on_minutes,
)
from fedmon.series.infer.vocabulary import DATE_NAMES, time_key, words
from fedmon.series.infer.zones import find_zone
from fedmon.series.limits import outside_calendar
from fedmon.series.options import ReadOptions
from fedmon.series.table import Table

_UNITS: tuple[Unit, ...] = ("s", "ms", "us", "ns")
_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


@dataclass(frozen=True, eq=False)
class Times:
    """Each row's time."""

    ticks: Ints
    clock: Clock
    local: Bools | None = None
    """Rows that hold a wall-clock time in the zone of --timezone, yet to be moved to UTC."""
    dated: bool = True
    """False for times of day alone."""


def read_times(table: Table, columns: list[int], options: ReadOptions) -> Times:
    """Give the times in one column, in a date and a time-of-day column, or in year, month, day... columns."""
    about = partial(table.about, columns[0])
    cells = joined_time(table, columns)
    if pa.types.is_timestamp(cells.type):
        times = _from_timestamps(cells, options)
    elif is_text(cells) and not _holds_numbers(cells):
        times = _from_text(cells, options, about, table)
    else:
        times = _from_numbers(table, columns[0], options)
    if (outside := outside_calendar(times.ticks, times.clock)).any():
        raise InputError(
            f"{about(outside.argmax())} lies outside the years 1 to 9999; mend it, or give --time-unit"
        )
    return times


def to_utc(times: Times, rows: RowNumbers | None, zone: str, about: About) -> Ints:
    """Give one stream's ticks, in the order of its rows, with wall-clock times moved from `zone` to UTC."""
    pick = slice(None) if rows is None else rows
    ticks = times.ticks[pick]
    if times.local is None:
        return ticks
    import pandas as pd

    wall = pd.DatetimeIndex(ticks.view(f"datetime64[{times.clock.unit}]"))
    either = [
        wall.tz_localize(find_zone(zone), ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        for summer in (True, False)
    ]
    local = times.local[pick]
    if (skipped := either[0].isna() & local).any():
        row = int(skipped.argmax())
        raise InputError(
            f"{about(row if rows is None else int(rows[row]))} does not exist in {zone}, whose clocks "
            "skip it; check --timezone"
        )
    early, late = np.minimum(either[0].asi8, either[1].asi8), np.maximum(either[0].asi8, either[1].asi8)
    # In the hour that comes twice, the second pass starts where the wall clock stops moving forward.
    twice = np.flatnonzero((early != late) & local)[:: -1 if ticks[0] > ticks[-1] else 1]
    previous, second_pass = None, False
    for row in twice:
        same_night = previous is not None and abs(ticks[row] - previous) <= late[row] - early[row]
        second_pass = same_night and (second_pass or ticks[row] <= previous)
        early[row] = late[row] if second_pass else early[row]
        previous = ticks[row]
    return np.where(local, early, ticks)


def _holds_numbers(cells: Column) -> bool:
    kinds = [kind_of(cell) for cell in sample(cells, 20)]
    return kinds.count("number") > len(kinds) / 2


def _coarsest(ticks: Ints, unit: Unit, utc: bool) -> Times:
    """Give the same times in the largest unit that holds them, so that output has no needless zeros."""
    for coarser in _UNITS[: _UNITS.index(unit)]:
        factor = TICKS_PER_SECOND[unit] // TICKS_PER_SECOND[coarser]
        if not (ticks[:100] % factor).any() and not (ticks % factor).any():
            return Times(ticks // factor, Clock(coarser, 0, utc))
    return Times(ticks, Clock(unit, 0, utc))


def _in_zone(times: Times, options: ReadOptions, local: Bools | None = None) -> Times:
    if times.clock.utc or not options.timezone:
        return times
    local = np.ones(len(times.ticks), bool) if local is None else local
    return replace(times, clock=replace(times.clock, utc=True), local=local)


def _from_timestamps(cells: Column, options: ReadOptions) -> Times:
    return _in_zone(_coarsest(to_numpy(cells, np.int64), cells.type.unit, cells.type.tz is not None), options)


def _from_text(cells: Column, options: ReadOptions, about: About, table: Table) -> Times:
    for unit in _UNITS:
        for zone in (None, "UTC"):
            if (iso := try_cast(cells, pa.timestamp(unit, zone))) is not None:
                return _from_timestamps(iso, options)
    moments = parse_moments(cells, options, about, table.remarks)
    zoned = moments.zoned
    if zoned.any() and not zoned.all() and not options.timezone:
        raise InputError(
            f"{about(int(zoned.argmin()))} names no zone, but other times do; give its zone with --timezone"
        )
    fractions = _coarsest(moments.nanoseconds, "ns", bool(zoned.all()))
    per_second = TICKS_PER_SECOND[fractions.clock.unit]
    if (distant := np.abs(moments.seconds) >= 2**63 // per_second).any():
        raise InputError(f"{about(int(distant.argmax()))} is too far from 1970 for times in nanoseconds")
    times = Times(moments.seconds * per_second + fractions.ticks, fractions.clock, dated=moments.dated)
    return _in_zone(times, options, ~zoned)


def _from_numbers(table: Table, column: int, options: ReadOptions) -> Times:
    about = partial(table.about, column)
    numbers = _exact_numbers(table, column, options.decimal)
    name = table.name(column)
    unit: str = options.time_unit or ("step" if time_key(name) in ("step", "timestep") else "")
    is_date = not DATE_NAMES.isdisjoint(words(name))
    whole = numbers.dtype.kind == "i"
    if not unit and whole and (packed := _unpacked_dates(numbers, is_date)) is not None:
        return _from_text(packed, options, about, table)
    unit = unit or _number_unit(numbers, is_date, name, about)
    if unit == "excel":
        table.remarks.note("Excel dates")
        return _in_zone(_from_excel_days(numbers), options)
    if unit == "step":
        if not whole:
            raise InputError(
                f"{about(int((numbers % 1 != 0).argmax()))} is not a whole step; give --time-unit s"
            )
        return Times(numbers, Clock("step", 0))
    since_1970 = epoch_unit(float(numbers.max())) is not None
    table.remarks.note(f"{'epoch' if since_1970 else 'elapsed'} {_UNIT_NAMES[unit]}")
    if whole:
        return Times(numbers, Clock(cast(Unit, unit), 0, utc=since_1970, epoch=True))
    finer: Unit = "us" if unit in ("s", "ms") else "ns"  # a float holds today's time to about 0.2 µs
    per_unit = TICKS_PER_SECOND[finer] // TICKS_PER_SECOND[unit]
    if (distant := np.abs(numbers) >= 2**63 / per_unit).any():
        raise InputError(f"{about(int(distant.argmax()))} is too large for a time; check --time-unit")
    units = np.floor(numbers)
    ticks = units.astype(np.int64) * per_unit + np.rint((numbers - units) * per_unit).astype(np.int64)
    return _coarsest(ticks, finer, since_1970)


def _exact_numbers(table: Table, column: int, decimal: str) -> np.ndarray:
    """Read integers if all cells are whole, since a float cannot hold nanoseconds since 1970."""
    cells = table.columns[column]
    if is_text(cells):
        cells = pc.replace_substring_regex(pc.utf8_trim_whitespace(cells), r"\.0{1,2}$", "")
    if (integers := try_cast(cells, pa.int64())) is not None:
        return to_numpy(integers, np.int64)
    if not decimal and is_text(cells):
        commas = matches(cells, ",")
        grouped = matches(cells, r"^[1-9]\d{0,2}(,\d{3})+$")
        decimal = "," if (commas & ~grouped).any() else "."
    values = parse_numbers(cells, decimal or ".").values
    if not (valid := np.abs(values) < 2**63).all():
        raise InputError(
            f"{table.about(column, valid.argmin())} is not a time like the others in its column; "
            "mend it, or name the time column with --time"
        )
    return values if (values % 1).any() else values.astype(np.int64)


def _unpacked_dates(numbers: Ints, is_date: bool) -> Column | None:
    """Give ISO texts for numbers such as 202401, 20240131 and 20240131235900, if all are of that kind."""
    digits = len(str(numbers[0]))
    if (
        digits not in ((6, *PACKED_LENGTHS) if is_date else PACKED_LENGTHS)
        or not 19 <= numbers[0] // 10 ** (digits - 2) <= 20
    ):
        return None
    texts = pa.chunked_array([numbers]).cast(pa.string())
    texts = pc.replace_substring_regex(texts, r"^(\d{6})$", r"\101") if digits == 6 else texts
    if len(str(numbers.min())) != len(str(numbers.max())):
        return None
    padded = pc.utf8_rpad(texts, PACKED_DIGITS, "0")
    if not to_mask(pc.match_substring_regex(padded, PACKED[0])).all():
        return None
    return pc.replace_substring_regex(padded, *PACKED)


def _number_unit(numbers: np.ndarray, is_date: bool, name: str, about: About) -> str:
    low, high = float(numbers.min()), float(numbers.max())
    if unit := epoch_unit(float(np.median(numbers[:: len(numbers) // 1000 + 1]))):
        for extreme, row in ((low, numbers.argmin()), (high, numbers.argmax())):
            if epoch_unit(extreme) not in (unit, None) and high > 100 * low:
                raise InputError(
                    f"{about(int(row))} is not in epoch {_UNIT_NAMES[unit]} like the others in its column; "
                    "mend it, or give --time-unit"
                )
        return unit
    whole = numbers.dtype.kind == "i"
    if EXCEL_DAYS[0] <= low and high <= EXCEL_DAYS[1] and (is_date or not whole):
        if is_date or on_minutes(numbers):
            return "excel"
        raise InputError(
            f"{about(0)} may be an Excel date or a count of seconds; give --time-unit excel or --time-unit s"
        )
    if is_date and (not whole or low >= 10_000) and not _come_in_order(numbers):
        raise InputError(  # As numbers, 01.2024 and 31012024 would sort by month or by day.
            f"{about(0)} is a date in an unknown form; write it as 2024-01-31, or give --time none, "
            "or --time-unit if it is a count"
        )
    if whole:
        return "step"
    if len(numbers) >= 10 and 0.25 < (np.diff(numbers) < 0).mean() < 0.75:
        raise InputError(
            f"{about(0)} may be a time or a measured duration, since the column goes up and down; "
            "give --time-unit s for the first, or --time none for the second"
        )
    return "ms" if re.search(r"(?<![a-z])(ms|millis)", name.lower()) else "s"


def _come_in_order(numbers: np.ndarray) -> bool:
    """Say whether the distinct numbers first appear in rising or in falling order."""
    moves = np.diff(np.unique(numbers, return_index=True)[1])
    return bool((moves > 0).all() or (moves < 0).all())


def _from_excel_days(days: Floats) -> Times:
    seconds = np.clip(days - EXCEL_1970, -1e9, 1e9) * float(DAY)
    steps = np.diff(np.unique(seconds))
    # Exports round to about five decimals, which is nearly a second.
    if not len(steps) or np.median(steps) > 0.8:
        return Times(np.rint(seconds).astype(np.int64), Clock("s", 0))
    return _coarsest(np.rint(seconds * 1000).astype(np.int64), "ms", False)
