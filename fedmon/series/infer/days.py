"""Dates written as text, in one order of day and month for the whole column."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from fedmon.core.arrays import Bools, Ints
from fedmon.core.errors import InputError
from fedmon.series.columns import About, AmbiguityError, Remarks
from fedmon.series.infer.spellings import INVALID, month_number
from fedmon.series.options import ReadOptions

_THREE_NUMBERS = re.compile(r"([0-9]{1,4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,4})")
_ORDINAL_OF_1970 = date(1970, 1, 1).toordinal()
_MONTH_AND_NUMBER = re.compile(r"(?:\d\d?\W*)?([a-z]{3})[a-z]*(?:\W*\d\d?)?")
_FIRST_SHORT_YEAR = 1950
_ORDER_NAMES = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}


def read_days(dates: list[str], options: ReadOptions, about: About, remarks: Remarks) -> Ints:
    """Give days since 1970 for each distinct date, in the one order that fits them all."""
    if options.date_order != "ymd" and _lack_a_year(dates):
        raise InputError(
            f"{about(0)} seems to be a day with no year; write the dates in full, or give --time none, "
            "or --date-order ymd if the number is the year"
        )
    readings = [read_date(text) for text in dates]
    orders = [options.date_order] if options.date_order else list(_ORDER_NAMES)
    days = {order: np.array([each.get(order, INVALID) for each in readings], np.int64) for order in orders}
    fitting = {order: found for order, found in days.items() if (found != INVALID).all()}
    if not fitting:
        order = min(days, key=lambda order: (days[order] == INVALID).sum())
        index = int((days[order] == INVALID).argmax())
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
        if not match or not month_number(match[1]) or len(found) != 1 or not 1 <= int(found[0]) <= 31:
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


def read_date(text: str) -> dict[str, int]:
    """Give the day since 1970 that the text means, under each order in which it is a date."""
    if plain := _THREE_NUMBERS.fullmatch(text):
        numbers, letters = list(plain.groups()), ""
    else:
        text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
        numbers, letters = re.findall(r"[0-9]+", text), "".join(re.findall(r"[a-zäéû]+", text))
        if not numbers or max(map(len, numbers)) > 4:
            return {}
    if len(numbers) == 3 and not letters and len(numbers[0]) < 4:
        one, two, three = numbers
        days = {"dmy": _day(three, two, one), "mdy": _day(three, one, two), "ymd": _day(one, two, three)}
    elif ordinal := re.fullmatch(r"(\d{4})-(\d{3})", text):
        first, day = _day(ordinal[1], "1", "1"), int(ordinal[2])
        days = dict.fromkeys(
            _ORDER_NAMES, first + day - 1 if first != INVALID and 1 <= day <= 366 else INVALID
        )
    elif letters == "w" and len(numbers) == 2:
        days = dict.fromkeys(_ORDER_NAMES, _monday(*numbers))
    elif month_number(letters) and len(numbers) == 2 and len(numbers[0]) < 4:
        days = dict.fromkeys(_ORDER_NAMES, _day(numbers[1], str(month_number(letters)), numbers[0]))
    else:
        meaning = _year_first(numbers, letters)
        days = dict.fromkeys(_ORDER_NAMES, _day(*meaning) if meaning else INVALID)
    return {order: day for order, day in days.items() if day != INVALID}


def _year_first(numbers: list[str], letters: str) -> tuple[str, str, str] | None:
    """Give year, month and day of a date that has one meaning: 2024/1/31, 2024-01, Jan 2024, Q1 2024."""
    if month_number(letters) and len(numbers) <= 2:
        return numbers[0], str(month_number(letters)), numbers[1] if len(numbers) == 2 else "1"
    if len(numbers) == 3 and not letters:
        return numbers[0], numbers[1], numbers[2]
    if len(numbers) == 2 and letters in ("", "m", "q"):
        part, year = sorted(numbers, key=len)
        if len(year) == 4:
            return year, str(3 * int(part) - 2) if letters == "q" else part, "1"
    return None


def _day(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4):
        return INVALID
    full_year = int(year) if len(year) == 4 else _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100
    try:
        return date(full_year, int(month), int(day)).toordinal() - _ORDINAL_OF_1970
    except ValueError:
        return INVALID


def _monday(year: str, week: str) -> int:
    try:
        return date.fromisocalendar(int(year), int(week), 1).toordinal() - _ORDINAL_OF_1970
    except ValueError:
        return INVALID
