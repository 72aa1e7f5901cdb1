"""The time of each record: which fields hold it, and what they mean."""

import re
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND
from fedmon.series.columns import AmbiguityError, Remarks
from fedmon.series.infer import spellings, vocabulary
from fedmon.series.infer.cells import epoch_unit, is_epoch, kind_of, parse_time, tidy
from fedmon.series.infer.days import read_date, read_days
from fedmon.series.infer.spellings import DAY, INVALID, NO_ZONE
from fedmon.series.infer.zones import find_zone, utc_offsets
from fedmon.series.lines.sample import as_text
from fedmon.series.options import ReadOptions

TIME_KEYS = ("time", "timestamp", "ts", "datetime", "date", "ds", "_time", "@timestamp", "step")
"""These fields are the time whatever they hold. Under other names, it must look like one."""

_SECOND = 10**9
_MAX_CLOCKS = 100_000
_NUMBER = re.compile(r"-?[0-9]{1,19}(?:[.,][0-9]{1,19})?(?:e\+?[0-9]{1,2})?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[-+]\d\d:\d\d)?")
_PARTS = re.compile(spellings.PARTS)


class RecordTime(NamedTuple):
    """A record's time, as a `Reading` has it."""

    time: int | None = None
    is_step: bool = False


class _Wall(NamedTuple):
    """Where a wall clock stood at a stream's latest reading."""

    time: int
    step: int
    is_second_pass: bool


def time_fields(fields: Mapping[str, Any], is_csv: bool) -> list[str]:
    """Find the fields that hold the time: one, a date and a time of day, or year, month, day and so on."""
    texts = {key: tidy(as_text(cell)) for key, cell in fields.items()}
    keys = {key: vocabulary.time_key(key) for key in texts}
    written = [key for key, text in texts.items() if kind_of(text) == "time"]
    clocks = [key for key in written if ":" in texts[key][:3] and keys[key] in vocabulary.CLOCK_WORDS]
    folded = {key.lower(): key for key in texts}
    found = [folded[key] for key in TIME_KEYS if key in folded]
    known = vocabulary.TIME_NAMES | vocabulary.EPOCH_NAMES
    found += [key for key in texts if keys[key] in known and (key in written or _is_stamp(texts[key]))]
    if is_csv:
        found += [key for key in written if ":" not in texts[key][:3]]
        hinted = [key for key in texts if vocabulary.hints_at_time(key) or key == "column1"]
        found += [key for key in hinted if key == next(iter(texts)) and _is_stamp(texts[key])]
        found += [key for key in hinted if _unpacked(texts[key])]
    if date := next((key for key in found if key not in clocks), None):
        return [date, *clocks[:1]] if ":" not in texts[date] and not _is_epoch(texts[date]) else [date]
    by_key = {keys[key]: key for key, text in texts.items() if text.isdecimal()}
    calendar = [by_key[part] for part in takewhile(by_key.__contains__, vocabulary.CALENDAR_PARTS)]
    return calendar if is_csv and len(calendar) > 2 else found[:1]


def joined_time(cells: Iterable[Any]) -> str:
    """Spell the cells of `time_fields` as one time."""
    parts = [tidy(as_text(cell)) for cell in cells]
    if len(parts) > 2 and all(map(str.isdecimal, parts)):
        return f"{'-'.join(parts[:3])} " + ":".join(part.zfill(2) for part in [*parts[3:], "0", "0", "0"][:3])
    return " ".join(parts)


def counted_time(text: str, unit: str) -> RecordTime:
    """Read a number of steps, or of some unit since 1970. With no `unit`, its size tells which."""
    number = Decimal(text.replace(",", "."))
    unit = unit or epoch_unit(float(number)) or ("step" if text.lstrip("-").isdecimal() else "s")
    if unit != "step":
        return _checked(RecordTime(int(number * (_SECOND // TICKS_PER_SECOND[unit]))), text)
    if number != number.to_integral_value():
        raise ValueError(f"{text!r} is not a whole step; give --time-unit s")
    return RecordTime(int(number), True)


def names_its_zone(text: str) -> bool:
    """Say whether a time means the same everywhere."""
    return _is_epoch(text) or bool(_cut(text)["zone"])


class TimeReader:
    """Reads one source's times in turn, since earlier ones settle what later ones mean."""

    def __init__(self, options: ReadOptions, settled: dict[str, Any]) -> None:
        """`settled` is plain data that this reader updates, and goes on from."""
        self._options, self._settled = options, settled
        self._zone = find_zone(options.timezone) if options.timezone else None
        self._last: tuple[str | None, str, RecordTime] = (None, "", RecordTime())
        self._walls = {key: _Wall(*wall) for key, wall in settled.get("repeated_hour", {}).items()}

    def settle(self, texts: Mapping[str, str], source: str, *, must: bool) -> None:
        """Settle the order of day and month from times and their places. If it `must`, doubt is an error."""
        if must and texts and all(map(_NUMBER.fullmatch, texts)):
            numbers = np.array([float(text.replace(",", ".")) for text in texts])
            self._settled["excel_dates"] = all(map(_may_be_excel, numbers)) and spellings.on_minutes(numbers)
        if self._options.date_order or "date_order" in self._settled:
            return
        dates = {_date(text): text for text in texts if not _NUMBER.fullmatch(text) and _days(_date(text))}
        if all(len(set(_days(date).values())) == 1 and len(_days(date)) > 1 for date in dates):
            return
        examples = list(dates.values())
        try:
            days = read_days(
                list(dates),
                self._options,
                lambda n: f"{source}, {texts[examples[n]]}: {examples[n]!r}",
                Remarks(),
            )
        except InputError as error:
            if must and isinstance(error, AmbiguityError):
                raise
            return
        fitting = [
            order
            for order in ("dmy", "mdy", "ymd")
            if [_days(date).get(order) for date in dates] == days.tolist()
        ]
        if len(fitting) == 1:
            self._settled["date_order"] = fitting[0]

    def read(self, text: str, name: str, stream: Hashable) -> RecordTime:
        """Read the time in the field `name`. Each `stream` passes through a repeated hour by itself."""
        if self._zone is None and self._last[:2] == (text, name):  # Many streams' rows share a time.
            return self._last[2]
        is_number = _NUMBER.fullmatch(text)
        moment = (
            self._from_number(text, name, stream) if is_number else RecordTime(self._from_text(text, stream))
        )
        self._last = text, name, _checked(moment, text)
        return moment

    def _from_number(self, text: str, name: str, stream: Hashable) -> RecordTime:
        number = Decimal(text.replace(",", "."))
        is_whole = number == number.to_integral_value()
        unit = self._options.time_unit or ("step" if vocabulary.time_key(name) == "step" and is_whole else "")
        # A count that passes 20,240,131 does not turn into a date.
        if not unit and self._settled.setdefault("packed_dates", bool(_unpacked(text))):
            return RecordTime(self._from_text(_unpacked(text) or text, stream))
        is_date = not vocabulary.DATE_NAMES.isdisjoint(vocabulary.words(name))
        is_days = is_date or self._settled.get("excel_dates")
        if unit == "excel" or (not unit and is_days and _may_be_excel(float(number))):
            return RecordTime(
                self._to_utc(round((number - spellings.EXCEL_1970) * DAY) * _SECOND, text, stream)
            )
        return counted_time(text, unit)

    def _from_text(self, text: str, stream: Hashable) -> int:
        parts = _cut(text)
        days = _days(parts["date"] + parts["year"])
        if not days:
            with suppress(ValueError):
                return parse_time(text)  # such as ISO's weeks with days
            raise ValueError(f"{text!r:.60} is not a date; name the time with --time, or give --time none")
        clock = spellings.seconds_of_day(parts["clock"] + parts["half"])
        offset = spellings.zone_offset(parts["zone"], self._zone is not None)
        if parts["fraction"] and spellings.with_seconds(parts["clock"]) == INVALID:
            raise ValueError(f"{text!r} {spellings.NO_HOUR}")
        if INVALID in (clock, offset):
            raise ValueError(
                f"{text!r} {spellings.NO_TIME_OF_DAY if clock == INVALID else spellings.UNKNOWN_ZONE}"
            )
        wall = (self._day(days, text) * DAY + clock) * _SECOND + int(parts["fraction"].ljust(9, "0"))
        return self._to_utc(wall, text, stream) if offset == NO_ZONE else wall - offset * _SECOND

    def _day(self, days: dict[str, int], text: str) -> int:
        order = self._options.date_order or self._settled.get("date_order")
        if order in days or (not order and len(set(days.values())) == 1):
            return days[order] if order else min(days.values())
        if order:
            raise ValueError(f"{text!r} is not a date in the order {order}; check --date-order")
        raise ValueError(f"{text!r} may be day-first or month-first; give --date-order")

    def _to_utc(self, wall: int, text: str, stream: Hashable) -> int:
        if self._zone is None or abs(wall) >= 2**63:
            return wall
        first, second = utc_offsets(wall // _SECOND, self._zone)
        if first < second:
            raise ValueError(
                f"{text!r} does not exist in {self._zone}, whose clocks skip it; check --timezone"
            )
        key, hour = str(stream), (first - second) * _SECOND
        last = self._walls.get(key, _Wall(wall - 2 * hour, hour, False))
        # The second pass starts where the clock goes back, or stands still in a stream read once an hour.
        went_back = wall < last.time or (wall == last.time and last.step >= hour)
        is_second = first > second and abs(wall - last.time) <= hour and (last.is_second_pass or went_back)
        if len(self._walls) > _MAX_CLOCKS:
            self._walls.clear()
        self._walls[key] = _Wall(wall, wall - last.time, is_second)
        if first > second:
            self._settled.setdefault("repeated_hour", {})[key] = self._walls[key]
        else:
            self._settled.get("repeated_hour", {}).pop(key, None)
        return wall - (second if is_second else first) * _SECOND


def _may_be_excel(number: float) -> bool:
    return spellings.EXCEL_DAYS[0] <= number <= spellings.EXCEL_DAYS[1]


def _checked(moment: RecordTime, text: str) -> RecordTime:
    if abs(moment.time or 0) >= 2**63:
        raise ValueError(f"{text!r} lies outside the years 1678 to 2261")
    return moment


@lru_cache(maxsize=1024)
def _cut(text: str) -> dict[str, str]:
    usual = text if _ISO.fullmatch(text) else spellings.respell(text[: spellings.LONGEST])
    found = _PARTS.match(usual.lower())
    assert found is not None
    return found.groupdict("")


_days = lru_cache(maxsize=1024)(read_date)


def _date(text: str) -> str:
    return _cut(text)["date"] + _cut(text)["year"]


def _unpacked(text: str) -> str:
    """Spell out a time such as 20240131235900. Gives an empty text for anything else."""
    found = len(text) in spellings.PACKED_LENGTHS and re.match(
        spellings.PACKED[0], text.ljust(spellings.PACKED_DIGITS, "0")
    )
    return found.expand(spellings.PACKED[1]) if found else ""


def _is_epoch(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) and is_epoch(*[float(text.replace(",", "."))] * 2)


def _is_stamp(text: str) -> bool:
    return _is_epoch(text) or bool(_unpacked(text))
