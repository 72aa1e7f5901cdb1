"""Dates and times of day written as text, in one order of day and month for the whole column."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fedmon.core.arrays import Bools, Ints
from fedmon.core.errors import InputError
from fedmon.series.arrow import Column, encode, to_numpy
from fedmon.series.options import ReadOptions
from fedmon.series.table import AmbiguityError, Remarks

DAY = 86_400

# A column has few distinct dates, times of day and zones. So Arrow cuts each cell into those parts, and
# only the distinct parts are parsed in Python.
_PARTS = (
    r"(?is)^(?P<date>.*?)(?:(?:^|[ ,_:t]+|[ ,]+at )"
    r"(?P<clock>\d{1,2}:\d\d(?::\d\d)?|\d{1,2} ?[ap]m|\d{6})(?:[.,](?P<fraction>\d{1,9})\d*)?"
    r" ?(?P<half>[ap]\.? ?m\b\.?)? ?(?P<zone>[-+a-z].*?)??(?P<year> \d{4})?)?$"
)
_THREE_NUMBERS = re.compile(r"([0-9]{1,4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,4})")
_ORDINAL_OF_1970 = date(1970, 1, 1).toordinal()
_BATCH_ROWS = 500_000
_UNKNOWN_ZONE = "has a zone that is unknown or not unique; name it with --timezone, such as Europe/London"
_NO_HOUR = "seems to be minutes and seconds with no hour; write it as hh:mm:ss, or give --time none"
_MONTH_AND_NUMBER = re.compile(r"(?:\d\d?\W*)?([a-z]{3})[a-z]*(?:\W*\d\d?)?")
_FIRST_SHORT_YEAR = 1950
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "kst": 9}
_ORDER_NAMES = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}
_INVALID = np.iinfo(np.int64).min
_NO_ZONE = _INVALID + 1

About = Callable[[int], str]
"""The start of a message about a row's cell."""


@dataclass(frozen=True, eq=False)
class Moments:
    """Parsed times, one for each row."""

    seconds: Ints
    nanoseconds: Ints
    zoned: Bools
    """Where the cell named a zone, so that `seconds` is in UTC."""
    dated: bool
    """False for times of day alone."""


def parse_moments(column: Column, options: ReadOptions, about: About, remarks: Remarks) -> Moments:
    """Read a text column of dates, times of day, or both."""
    seconds, nanoseconds = np.empty(len(column), np.int64), np.empty(len(column), np.int64)
    zoned = np.empty(len(column), bool)
    date_codes = np.empty(len(column), np.int32)
    dates: dict[str, int] = {}
    seconds_of_day = cache(_seconds_of_day)
    zone_offset = partial(_zone_offset, zone_given=bool(options.timezone))
    for start in range(0, len(column), _BATCH_ROWS):
        batch = slice(start, start + _BATCH_ROWS)
        parts = _Parts(column[batch])
        clock = parts.parsed(seconds_of_day, "clock", "half")
        offsets = parts.parsed(zone_offset, "zone")
        problems = [
            (clock, "has no valid time of day; mend it, or give --time none"),
            (offsets, _UNKNOWN_ZONE),
        ]
        if (fractions := parts.parsed(bool, "fraction")).any():
            problems.insert(0, (fractions * parts.parsed(_with_seconds, "clock"), _NO_HOUR))
        for numbers, problem in problems:
            if (numbers == _INVALID).any():
                raise InputError(f"{about(start + int((numbers == _INVALID).argmax()))} {problem}")
        zoned[batch] = offsets != _NO_ZONE
        seconds[batch] = clock - np.where(zoned[batch], offsets, 0)
        nanoseconds[batch] = parts.parsed(lambda digits: int(digits.ljust(9, "0")), "fraction")
        date_codes[batch] = parts.parsed(lambda text: dates.setdefault(text, len(dates)), "date", "year")
    if any(dates):
        days = _days(list(dates), options, lambda code: about(int((date_codes == code).argmax())), remarks)
        seconds += (days * DAY)[date_codes]
    return Moments(seconds, nanoseconds, zoned, any(dates))


class _Parts:
    """The distinct cells of a column, cut into the groups of `_PARTS`."""

    def __init__(self, column: Column) -> None:
        distinct = pc.unique(column)
        self._rows = to_numpy(pc.index_in(column, value_set=distinct), np.int32)
        cells = pa.chunked_array([distinct])
        if not pc.all(pc.string_is_ascii(cells)).as_py():
            cells = pc.utf8_normalize(cells, "NFKC")
        self._groups = pc.extract_regex(pc.utf8_trim_whitespace(cells), _PARTS)
        self._nothing = pc.utf8_slice_codeunits(cells, 0, 0)  # a literal "" would make Arrow import pandas

    def parsed(self, parse: Callable[[str], int], *groups: str) -> Ints:
        """Apply `parse` to each row's text in `groups`, joined and in lower case."""
        fields = [pc.struct_field(self._groups, group) for group in groups]
        texts, codes = encode(pc.binary_join_element_wise(*fields, self._nothing))
        return np.array([parse(text.lower()) for text in texts], np.int64)[codes][self._rows]


def _days(dates: list[str], options: ReadOptions, about: About, remarks: Remarks) -> Ints:
    """Give days since 1970 for each distinct date, in the one order that fits them all."""
    if options.date_order != "ymd" and _lack_a_year(dates):
        raise InputError(
            f"{about(0)} seems to be a day with no year; write the dates in full, or give --time none, "
            "or --date-order ymd if the number is the year"
        )
    readings = [_read_date(text) for text in dates]
    orders = [options.date_order] if options.date_order else list(_ORDER_NAMES)
    days = {order: np.array([each.get(order, _INVALID) for each in readings], np.int64) for order in orders}
    fitting = {order: found for order, found in days.items() if (found != _INVALID).all()}
    if not fitting:
        order = min(days, key=lambda order: (days[order] == _INVALID).sum())
        index = int((days[order] == _INVALID).argmax())
        if not readings[index]:
            raise InputError(
                f"{about(index)} is not a date; mend it, or give --time with another column, or none"
            )
        like = "as --date-order says" if options.date_order else "like the others in its column"
        raise InputError(f"{about(index)} is not a {_ORDER_NAMES[order]} date {like}")
    (order, found), *others = _plausible(fitting, dates).items()
    for other, different in others:
        if (different != found).any():
            raise AmbiguityError(
                f"{about(int((different != found).argmax()))} may be {_ORDER_NAMES[order]} or "
                f"{_ORDER_NAMES[other]}, and no other date settles it; "
                f"give --date-order {order} or --date-order {other}"
            )
    if not others and any(len(each) < len(_ORDER_NAMES) for each in readings):
        remarks.note(f"{_ORDER_NAMES[order]} dates")
        remarks.settled["date_order"] = order
        if _half_swapped(found, np.array([len(each) == len(_ORDER_NAMES) for each in readings])):
            remarks.warnings.append(
                f"{about(0)} is among dates of which a spreadsheet seems to have converted only those up to "
                "the 12th, with day and month swapped; they are read as they stand"
            )
    return found if any(re.search(r"\d{4}", text) for text in dates) else _in_one_run(found)


def _lack_a_year(dates: Sequence[str]) -> bool:
    """Say whether the number in dates such as `05-Jan` may be a day. A year would mostly stay the same."""
    numbers = []
    for text in dates:
        match, found = _MONTH_AND_NUMBER.fullmatch(text), re.findall(r"\d+", text)
        if not match or match[1] not in _MONTHS or len(found) != 1 or not 1 <= int(found[0]) <= 31:
            return False
        numbers.append(found[0])
    return sum(one == other for one, other in pairwise(numbers)) < max(len(numbers) - 1, 1) / 2


def _half_swapped(days: Ints, converted: Bools) -> bool:
    """Say whether the dates are out of order, and differ in spelling just where the day could be a month."""
    dates = days.astype("datetime64[D]")
    early = (dates - dates.astype("datetime64[M]")).astype(np.int64) < 12
    return bool(converted.any() and (converted == early).all() and len(set(np.sign(np.diff(days)))) > 1)


def _in_one_run(days: Ints) -> Ints:
    """Give dates with years of two digits. If they run on from 49 to 50, they are all of the last century."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    years = np.unique(months.astype("datetime64[Y]"))
    if years[-1] - years[0] < np.timedelta64(99, "Y"):
        return days
    moved = months >= years[np.diff(years).argmax() + 1]
    century = months.astype("datetime64[D]") - (months - np.timedelta64(1200, "M")).astype("datetime64[D]")
    return days - moved * century.astype(np.int64)


def _plausible(fitting: dict[str, Ints], dates: Sequence[str]) -> dict[str, Ints]:
    """Keep, of the orders that give valid dates, those that someone might have meant."""
    if len(fitting) == 1:
        return fitting
    if "dmy" in fitting and all(re.match(r"\d\d?\.", text) for text in dates):
        fitting = {order: days for order, days in fitting.items() if order != "mdy"}
    for order, days in fitting.items():
        months = np.unique(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        if order != "ymd" and len(months) > 12 and set(np.diff(months).tolist()) in ({1}, {3}):
            return {order: days}
    others = {order: days for order, days in fitting.items() if order != "ymd"}
    # Years of two digits seldom come first, so that order stays in doubt only if it gives the shortest span.
    if "ymd" in fitting and any(np.ptp(days) <= np.ptp(fitting["ymd"]) for days in others.values()):
        return others
    return fitting


def _read_date(text: str) -> dict[str, int]:
    """Give the day since 1970 that the text means, under each order in which it is a date."""
    if plain := _THREE_NUMBERS.fullmatch(text):
        numbers, letters = list(plain.groups()), ""
    else:
        text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
        numbers, letters = re.findall(r"[0-9]+", text), "".join(re.findall(r"[a-z]+", text))
        if not numbers or max(map(len, numbers)) > 4:
            return {}
    if len(numbers) == 3 and not letters and len(numbers[0]) < 4:
        one, two, three = numbers
        days = {"dmy": _day(three, two, one), "mdy": _day(three, one, two), "ymd": _day(one, two, three)}
    elif letters == "w" and len(numbers) == 2:
        days = dict.fromkeys(_ORDER_NAMES, _monday(*numbers))
    elif letters[:3] in _MONTHS and len(numbers) == 2 and len(numbers[0]) < 4:
        days = dict.fromkeys(_ORDER_NAMES, _day(numbers[1], str(_MONTHS.index(letters[:3]) + 1), numbers[0]))
    else:
        meaning = _year_first(numbers, letters)
        days = dict.fromkeys(_ORDER_NAMES, _day(*meaning) if meaning else _INVALID)
    return {order: day for order, day in days.items() if day != _INVALID}


def _year_first(numbers: list[str], letters: str) -> tuple[str, str, str] | None:
    """Give year, month and day of a date that has one meaning: 2024/1/31, 2024-01, Jan 2024, Q1 2024."""
    if letters[:3] in _MONTHS and len(numbers) <= 2:
        return numbers[0], str(_MONTHS.index(letters[:3]) + 1), numbers[1] if len(numbers) == 2 else "1"
    if len(numbers) == 3 and not letters:
        return numbers[0], numbers[1], numbers[2]
    if len(numbers) == 2 and letters in ("", "m", "q"):
        part, year = sorted(numbers, key=len)
        if len(year) == 4:
            return year, str(3 * int(part) - 2) if letters == "q" else part, "1"
    return None


def _day(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4):
        return _INVALID
    full_year = int(year) if len(year) == 4 else _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100
    try:
        return date(full_year, int(month), int(day)).toordinal() - _ORDINAL_OF_1970
    except ValueError:
        return _INVALID


def _monday(year: str, week: str) -> int:
    try:
        return date.fromisocalendar(int(year), int(week), 1).toordinal() - _ORDINAL_OF_1970
    except ValueError:
        return _INVALID


def _seconds_of_day(text: str) -> int:
    numbers = [int(number) for number in re.findall(r"[0-9]{1,2}", text)]
    hour, minute, second = [*numbers, 0, 0, 0][:3]
    if "m" in text:
        if hour > 12:
            return _INVALID
        hour = hour % 12 + (12 if "p" in text else 0)
    seconds = hour * 3600 + minute * 60 + second
    return seconds if minute < 60 and second <= 60 and seconds <= DAY else _INVALID


def _with_seconds(clock: str) -> int:
    """Reject a clock with no seconds before its fraction, which is a spreadsheet's `mm:ss.0`."""
    return _INVALID if clock.count(":") == 1 else 0


def _zone_offset(text: str, zone_given: bool) -> int:
    """Give seconds ahead of UTC."""
    if text in ("", "uhr") or re.match(r"- .*\d:\d\d", text):  # Of `10:00 - 11:00`, the start counts.
        return _NO_ZONE
    if offset := re.fullmatch(r"(?:utc|gmt)? ?([-+])([01]?\d):?([0-5]\d)?(?: ?[\[(a-z].*)?", text):
        return int(f"{offset[1]}1") * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60)
    if text in _ZONE_HOURS:
        return _ZONE_HOURS[text] * 3600
    return _NO_ZONE if zone_given and text[0].isalpha() else _INVALID
