"""Readings from lines of text: bare numbers, CSV, JSON, MQTT messages, or InfluxDB's line protocol."""

import codecs
import math
import re
from collections import deque
from collections.abc import Iterable
from typing import Any

from fedmon.core.errors import InputError
from fedmon.core.stream import Reading
from fedmon.series.infer.missing import MissingCodes
from fedmon.series.lines import influx
from fedmon.series.lines.delimited import CsvLines
from fedmon.series.lines.documents import json_records, message_records
from fedmon.series.lines.reader import RecordReader
from fedmon.series.lines.record import PRECISION, TEXT, LineRecord, Parsed
from fedmon.series.lines.times import RecordTime, counted_time
from fedmon.series.options import ReadOptions

FIELD_FLAGS = (
    "time",
    "node",
    "value",
    "date_order",
    "time_unit",
    "timezone",
    "decimal",
    "encoding",
    "missing",
)
"""The reading flags that act on JSON and on messages."""

_FLAGS = {
    "auto": ("lines", (*FIELD_FLAGS, "delimiter", "header")),
    "csv": ("lines", (*FIELD_FLAGS, "delimiter", "header")),
    "json": ("lines of JSON", FIELD_FLAGS),
    "influx": ("line protocol", ("value", "time_unit", "encoding", "missing")),
}
_MAX_OPEN_CHARACTERS = 64 * 1024
"""InfluxDB's limit on a field's text. A quote that stays open for longer was a mistake."""
_JSON = re.compile(r'\{|\[\s*(?:[\[{"\]]|[-\d.,\s]+\]$)')
_MESSAGE = re.compile(r'([^\s{",;][^{",;]*?) (\{".*\})')
"""As `mosquitto_sub -v` prints one."""

Line = tuple[int, str]
"""A line's number, from 1, and its text."""


class LineParser:
    """Parses one source's lines, in order: a CSV header holds for the lines after it.

    Args:
        name: The stream of lines that are bare numbers.
        form: `csv`, `json` or `influx`, or `auto` to tell from each line.
        options: The reading flags. One that cannot act on the lines raises an `InputError`.
    """

    def __init__(self, name: str = "value", form: str = "auto", options: ReadOptions | None = None) -> None:
        self._name, self._form, self._options = name, form, options or ReadOptions()
        self._refuse_flags(form)
        self.encoding = line_encoding(self._options)
        self._missing = MissingCodes.parse(self._options.missing).numbers
        self.restart("the text")

    def restart(self, source: str, state: dict[str, Any] | None = None) -> None:
        """Go on in another text, which messages call `source`: at its start, or where `state` was taken."""
        self._source = source
        self.state = {} if state is None else state
        """Plain data with all that the lines so far have settled."""
        self._csv = CsvLines(self._options, self._form == "csv", self.state)
        self._reader = self._new_reader()
        self._lines = 0

    def parse(self, line: str) -> list[Reading]:
        """Read the next line by itself. If it cannot be read, raise `ValueError`."""
        self._lines += 1
        parsed = self.parse_lines([(self._lines, line)])
        if parsed.problems:
            raise ValueError(parsed.problems[0])
        return parsed.readings

    def parse_lines(self, lines: Iterable[Line], *, final: bool = False) -> Parsed:
        """Read lines that arrived together. After the `final` ones, nothing is held back.

        Raises `InputError` if a flag cannot act on them, or only a flag can settle what they mean.
        """
        parsed, records = Parsed(), list[LineRecord]()
        waiting: deque[Line] = deque([*self.state.pop("open_lines", ()), *lines])
        while waiting:
            number, line = waiting.popleft()
            header = self._csv.header
            try:
                if (text := self._whole_text(number, line, waiting, final)) is None:
                    break
                found = self._read(number, text, parsed)
            except InputError:
                raise
            except (ValueError, RecursionError) as error:
                cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
                parsed.problems.append(f"line {number}: {cause}")
                continue
            if self._csv.header != header:
                self._start_table(records, parsed)
            records += found
        self._reader.units.update(self._csv.units)
        self._reader.read(records, parsed)
        parsed.warnings += self._reader.losses.warnings(final=final)
        return parsed

    def _new_reader(self) -> RecordReader:
        return RecordReader(self._source, self._name, self._options, self.state.setdefault("settled", {}))

    def _start_table(self, records: list[LineRecord], parsed: Parsed) -> None:
        """Read the records so far, and settle the columns under a new header afresh."""
        self._reader.read(records, parsed)
        records.clear()
        if self.state["settled"].get("has_begun"):
            losses, self.state["settled"] = self._reader.losses, {}
            self._reader = self._new_reader()
            self._reader.losses = losses

    def _refuse_flags(self, form: str) -> None:
        source, flags = _FLAGS[form]
        self._options.refuse(source, but=flags)
        if form == "influx" and self._options.time_unit in ("step", "excel"):
            raise InputError(f"--time-unit {self._options.time_unit} does not go with {source}; leave it out")

    def _may_be(self, form: str) -> bool:
        return self._form == form or (self._form == "auto" and not self._csv.is_under_way)

    def _whole_text(self, number: int, line: str, waiting: deque[Line], final: bool) -> str | None:
        """Give the line, with those that its quoted text runs on in. None, if they are yet to come."""
        text = line.lstrip("\ufeff \r").removesuffix("\n")
        if not self._may_be("influx"):
            return text.rstrip(" \r")
        text = text.removeprefix("> ") if "=" in text else text  # as `telegraf --test` prints it
        if text.startswith(("#", "{")) or not influx.is_unfinished(text):
            return text.rstrip(" \r")
        whole = text
        for count, (_, more) in enumerate(waiting, 1):
            whole += f"\n{more}"
            if len(whole) > _MAX_OPEN_CHARACTERS or ('"' in more and not influx.is_unfinished(whole)):
                if not influx.is_point(whole):
                    raise ValueError("a quote in it is never closed")
                for _ in range(count):
                    waiting.popleft()
                return whole
        if final:
            raise ValueError("a quote in it is never closed")
        self.state["open_lines"] = [(number, line), *waiting]
        return None

    def _read(self, number: int, text: str, parsed: Parsed) -> list[LineRecord]:
        place, header = f"line {number}", self._options.header
        if header.isdecimal() and number <= int(header):
            if number == int(header):
                self._refuse_flags(
                    "json" if text.startswith("{") else "influx" if influx.is_point(text) else "csv"
                )
                self._csv.set_header(text.removeprefix("# "))
            return []
        if text.startswith("#") and not header:
            self._csv.comment(text)
        if not text.strip() or text.startswith("#"):
            return []
        if self._may_be("json"):
            message = _MESSAGE.fullmatch(text) if text.endswith("}") and text[0] != "[" else None
            if message or self._form == "json" or _JSON.match(text):
                self._found("json")
                return message_records(place, *message.groups()) if message else json_records(place, text)
        if self._form == "influx" or (self._may_be("influx") and influx.is_point(text)):
            self._found("influx")
            parsed.readings += self._from_point(place, text)
            return []
        return self._csv.read(place, text)

    def _found(self, form: str) -> None:
        if self.state.get("form") != form:
            self._refuse_flags(form)
            self.state["form"] = form
        self._csv.found_other_format()

    def _from_point(self, place: str, text: str) -> list[Reading]:
        point, wanted = influx.parse_point(text), self._options.value.split(",")
        self._reader.losses.add(TEXT, f"{self._source}, {place}: a field", point.text_fields)
        self._reader.losses.add(PRECISION, f"{self._source}, {place}: an integer", point.rounded)
        readings = point.readings
        if self._options.value:
            readings = [each for each in readings if any(each.name.endswith(f"/{key}") for key in wanted)]
        stamp = readings[0].time if readings else None
        moment = RecordTime() if stamp is None else counted_time(str(stamp), self._options.time_unit)
        return [
            Reading(
                each.name, math.nan if each.value in self._missing else each.value, *moment, each.metadata
            )
            for each in readings
        ]


def line_encoding(options: ReadOptions) -> str:
    """Check that `--encoding` is one in which lines can be cut apart before they are decoded."""
    try:
        ends = "\n\n".encode(options.encoding or "utf-8").removeprefix(codecs.BOM_UTF8)
    except (LookupError, UnicodeError):
        raise InputError(
            f"--encoding {options.encoding!r}: no such text encoding; try utf-8 or cp1252"
        ) from None
    if ends != b"\n\n":
        raise InputError(
            f"--encoding {options.encoding} does not go with lines; convert them to UTF-8, as with iconv"
        )
    return options.encoding or "utf-8"
