"""Readings from lines of text: bare numbers, CSV, JSON, or InfluxDB's line protocol."""

import csv
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from fedmon.core.stream import MAX_NAME_LENGTH, Reading
from fedmon.series.infer.cells import parse_number, parse_time

_TIME_KEYS = ("time", "timestamp", "ts", "datetime", "date", "ds", "_time", "@timestamp", "step")
_NODE_KEYS = ("node", "stream", "name", "unique_id", "sensor", "host", "id")
_VALUE_KEYS = ("value", "_value", "y")
_DELIMITERS = ("\t", ";", ",", "|")
_LARGEST_STEP = 10**8
"""Whole numbers below this are counts. As seconds, they would be dates before 1974."""

_ESCAPED = r"(?:[^\\{}]|\\.)+"
_INFLUX_FIELD = re.compile(rf'({_ESCAPED.format(" ,=")})=("(?:[^"\\]|\\.)*"|[^ ,"]+)')
_INFLUX_LINE = re.compile(
    rf"(?P<series>{_ESCAPED.format(' ')}) +"
    rf"(?P<fields>{_INFLUX_FIELD.pattern}(?:,{_INFLUX_FIELD.pattern})*)(?: +(?P<time>-?\d+))?"
)
_INFLUX_BOOLEANS = {"t": 1.0, "true": 1.0, "f": 0.0, "false": 0.0}


class LineParser:
    """Parses one source's lines, in order: a CSV header holds for the lines after it.

    A bare number belongs to the stream `name`. A line that cannot be read raises `ValueError`.
    """

    def __init__(self, name: str = "value", form: str = "auto") -> None:
        self._name, self._form = name, form
        self.restart(None)

    def restart(self, header: str | None, has_read: bool = False) -> None:
        """Go on in another text. A header can come only before its first reading."""
        self.header, self.has_read = header, has_read

    def parse(self, line: str) -> list[Reading]:
        readings = self._parse(line)
        self.has_read |= bool(readings)
        return readings

    def _parse(self, line: str) -> list[Reading]:
        line = line.lstrip("\ufeff").strip(" \r\n")
        if not line.strip() or line.startswith("#") or line == self.header:
            return []
        guess = self._form == "auto" and self.header is None
        if self._form == "json" or (guess and line[0] in "{["):
            return list(self._from_json(line))
        if self._form == "influx" or (guess and _INFLUX_LINE.fullmatch(line)):
            return list(_from_influx(line))
        return self._from_csv(line)

    def _from_json(self, line: str) -> Iterator[Reading]:
        try:
            data = json.loads(line)
        except (ValueError, RecursionError):
            raise ValueError("it is not valid JSON") from None
        for entry in data if isinstance(data, list) else [data]:
            yield from self._from_fields(
                dict(_flattened(entry if isinstance(entry, dict) else {"value": entry}))
            )

    def _from_csv(self, line: str) -> list[Reading]:
        delimiter = next((mark for mark in _DELIMITERS if mark in (self.header or line)), " ")
        cells = _cells(line, delimiter)
        if self.header is not None:
            columns = _cells(self.header, delimiter)
            if len(cells) != len(columns):
                raise ValueError(f"it has {len(cells)} cells, and the header has {len(columns)}")
        elif not self.has_read and self._is_header(cells, delimiter):
            if len(set(cells)) < len(cells):
                raise ValueError("this header names a column twice")
            self.header = line
            return []
        else:
            columns = _guess_columns(cells)
        if delimiter != ",":
            cells = [
                cell.replace(",", ".") if re.fullmatch(r"[-+]?\d+,\d+", cell) else cell for cell in cells
            ]
        return self._from_fields(dict(zip(columns, cells, strict=True)))

    def _is_header(self, cells: list[str], delimiter: str) -> bool:
        """Words alone could be any program's greeting, so without a delimiter it takes a known name."""
        if cells[0].lower() in (_TIME_KEYS if len(cells) > 1 else _VALUE_KEYS):
            return True
        has_data = any(cell and (_is_number(cell) or _is_time(cell)) for cell in cells)
        return not has_data and (delimiter != " " or self._form == "csv")

    def _from_fields(self, fields: dict[str, Any]) -> list[Reading]:
        """One field may give the time and one the node. Every other that holds a number is a stream."""
        time_key, node_key = _find(fields, _TIME_KEYS), _find(fields, _NODE_KEYS)
        time, is_step = _moment(fields.pop(time_key)) if time_key is not None else (None, False)
        node = _stem(str(fields.pop(node_key))) if node_key is not None else ""
        numbers = {key: _number(cell) for key, cell in fields.items() if _is_number(cell)}
        if not numbers:
            raise ValueError("it holds no number")
        # Beside other numbers, y is an axis.
        names = {_find(numbers, _VALUE_KEYS if len(numbers) == 1 else _VALUE_KEYS[:-1]): node or self._name}
        return [
            Reading(names.get(key, f"{node}/{key}" if node else key), number, time, is_step)
            for key, number in numbers.items()
        ]


def _from_influx(line: str) -> Iterator[Reading]:
    """A stream is named `measurement,tag=value/field`, with the tags in order. Text is passed over."""
    match = _INFLUX_LINE.fullmatch(line)
    if match is None:
        raise ValueError("it is not InfluxDB line protocol")
    measurement, *tags = re.findall(_ESCAPED.format(","), match["series"]) or [""]
    series = _stem(_unescaped(",".join([measurement, *sorted(tags)])))
    time, is_step = _moment(match["time"]) if match["time"] else (None, False)
    for key, text in _INFLUX_FIELD.findall(match["fields"]):
        if not text.startswith('"'):
            value = _INFLUX_BOOLEANS.get(text.lower())
            number = parse_number(text.rstrip("iu")) if value is None else value
            yield Reading(f"{series}/{_unescaped(key)}", number, time, is_step)


def _stem(text: str) -> str:
    """The start of many names. A long one, copied for each field of a line, could take gigabytes."""
    if len(text) > MAX_NAME_LENGTH:
        raise ValueError(f"a name in it is longer than {MAX_NAME_LENGTH:,} characters")
    return text


def _unescaped(text: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", text)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise ValueError(str(error)) from None


def _guess_columns(cells: list[str]) -> list[str]:
    """With no header, only a value after a name, a timestamp, or both is clear enough to read."""
    if len(cells) == 1 and not _is_number(cells[0]):
        raise ValueError("it is not a number, CSV, JSON or line protocol")
    columns = ["time" if _is_time(cell) else "" if _is_number(cell) else "node" for cell in cells[:-1]]
    if not _is_number(cells[-1]) or "" in columns or len(set(columns)) < len(columns):
        raise ValueError("its columns are unclear; start with a header such as time,node,value")
    return [*columns, "value"]


def _flattened(data: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in data.items():
        if isinstance(value, dict):
            yield from _flattened(value, _stem(f"{path}{key}/"))
        else:
            yield path + key, value


def _find(fields: Mapping[str, Any], keys: tuple[str, ...]) -> str | None:
    spelled = {key.lower(): key for key in fields}
    return next((spelled[key] for key in keys if key in spelled), None)


def _number(cell: Any) -> float:
    if cell is None:
        return math.nan
    return parse_number(cell) if isinstance(cell, str) else float(cell)


def _is_number(cell: Any) -> bool:
    try:
        _number(cell)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _moment(cell: Any) -> tuple[int, bool]:
    text = str(cell)
    if re.fullmatch(r"-?\d{1,18}", text) and abs(int(text)) < _LARGEST_STEP:
        return int(text), True
    return parse_time(text), False


def _is_time(cell: str) -> bool:
    if _is_number(cell) and not _number(cell) >= 10 * _LARGEST_STEP:
        return False
    try:
        parse_time(cell)
    except ValueError:
        return False
    return True
