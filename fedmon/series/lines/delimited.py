"""Records from lines of CSV, whose header may come after a banner, be followed by units, or change."""

import csv
import re
from functools import lru_cache
from typing import Any

from fedmon.series.infer import vocabulary
from fedmon.series.infer.cells import Form, kind_of, read_cell
from fedmon.series.infer.headers import is_row_of_units, is_total, time_column_of_header, units_by_name
from fedmon.series.infer.missing import MissingCodes
from fedmon.series.infer.units import is_unit
from fedmon.series.lines.reader import VALUE_KEYS
from fedmon.series.lines.record import LineRecord
from fedmon.series.lines.times import TIME_KEYS
from fedmon.series.lines.values import PLAIN_NUMBER
from fedmon.series.names import clean_name, counted, distinct_names
from fedmon.series.options import ReadOptions

_DELIMITERS = ("\t", ";", ",", "|")
_QUOTED = re.compile(r'"[^"]*"')
_SMALLEST_EPOCH = 10**9
_SURE_STATES = ("true", "false", "on", "off")
"""With no header, other words for states are taken for prose, as in `Starting up`."""


class CsvLines:
    """Reads one text's lines of CSV, in order. A header holds once a reading has come under it."""

    def __init__(self, options: ReadOptions, is_declared: bool, state: dict[str, Any]) -> None:
        """With `is_declared`, the text is known to be CSV. `state` is plain data to go on from."""
        self._options, self._is_declared, self._state = options, is_declared, state
        self._given = {"tab": "\t", "space": " "}.get(options.delimiter, options.delimiter)
        self._columns: list[str] = []
        self._commented = ""
        self.units: dict[str, str] = {}
        if self.header:
            self._columns = self._names(self.header)

    @property
    def header(self) -> str | None:
        return self._state.get("header")

    @property
    def is_under_way(self) -> bool:
        """Whether rows have come under a header, so that the lines to come are surely CSV."""
        return self.header is not None and bool(self._state.get("has_read"))

    def found_other_format(self) -> None:
        """Learn that the text is not CSV, so that what seemed a header was a banner."""
        self._state.update(header=None, has_read=True)

    def comment(self, line: str) -> None:
        """Remember a comment that may be the header, as those of `sadf` and NumPy are."""
        text = line.lstrip("# ")
        delimiter = self._delimiter(text)
        if delimiter != " " and time_column_of_header(_cells(text, delimiter)) is not None:
            self._commented = text

    def read(self, place: str, line: str) -> list[LineRecord]:
        """Read a row. A header gives no record, and a line that is neither raises `ValueError`."""
        if "sep=" in line and (declared := re.fullmatch(r'"?sep=(.)"?', line)):
            self._state["delimiter"] = declared[1]
            return []
        commented, self._commented = self._commented, ""
        if commented and len(self._names(commented)) == len(_cells(line, self._delimiter(commented))):
            self.set_header(commented)
        if line == self.header or (not self._options.header and self._takes_as_header(line)):
            return []
        delimiter = self._delimiter(self.header or line)
        cells = _cells(line, delimiter)
        if self.header is not None and len(cells) != len(self._columns):
            if not self.is_under_way and _is_prose(self._columns):
                self._state["header"] = None
                return self.read(place, line)
            cells = self._fitted(cells)
        if (
            self.is_under_way
            and not line[0].isdecimal()
            and is_total(cells[0])
            and vocabulary.time_key(self._columns[0]) in vocabulary.TIME_NAMES
        ):
            return []
        columns = self._columns if self.header is not None else self._guess_columns(cells)
        self._state["has_read"] = True
        return [LineRecord(place, dict(zip(columns, cells, strict=True)), delimiter)]

    def set_header(self, line: str) -> None:
        """Take a line as the names of the columns below it."""
        if line != self.header:
            self._columns = self._names(line)
            self._state.update(header=line, has_read=False)

    def _delimiter(self, line: str) -> str:
        return self._given or self._state.get("delimiter") or _first_delimiter(line)

    def _names(self, header: str) -> list[str]:
        cells = enumerate(_cells(header, self._delimiter(header)), 1)
        return distinct_names(clean_name(cell) or f"column{number}" for number, cell in cells)

    def _fitted(self, cells: list[str]) -> list[str]:
        """Allow for a delimiter at the end of only the header, or only the rows."""
        width = len(self._columns)
        if not any(cells[width:]) and (
            len(cells) > width or self._columns[len(cells) :] == [f"column{width}"]
        ):
            return [*cells, ""][:width]
        raise ValueError(f"it has {counted(len(cells), 'cell')}, and the header has {width}")

    def _takes_as_header(self, line: str) -> bool:
        """Take in a line of words as the header, its units, or more about it. Says whether it was one."""
        is_early = not self._state.get("has_read")
        if not is_early and line[0].isdecimal():
            return False
        delimiter = self._delimiter(line)
        cells = _cells(line, delimiter)
        named = len(cells) > 1 and cells[0].lower() in TIME_KEYS
        if not is_early and not (named or (re.search("[a-zA-Z]", cells[0]) and kind_of(cells[0]) == "text")):
            return False
        has_time_name = named or time_column_of_header(cells) is not None
        has_data = any(map(_is_data, cells))
        if is_early and self.header is not None and len(cells) == len(self._columns) and not has_data:
            if is_row_of_units(cells, surely=has_time_name) or cells[0] == "TS":
                self.units = self.units or units_by_name(self._columns, cells)
                return True
            if not has_time_name and time_column_of_header(self._columns) is not None:
                return True
        if is_early:
            # Words alone could be any program's greeting, so without a delimiter it takes a known name.
            is_known = has_time_name or (len(cells) == 1 and cells[0].lower() in VALUE_KEYS)
            is_header = is_known or (not has_data and (delimiter != " " or self._is_declared))
        else:
            is_header = has_time_name and not has_data and delimiter != " "
        if is_header:
            self.set_header(line)
        return is_header

    def _guess_columns(self, cells: list[str]) -> list[str]:
        """With no header, only a value after a name, a time, or both is clear enough to read."""
        if self._options.header == "none" and len(cells) > 1:
            return [f"column{number}" for number in range(1, len(cells) + 1)]
        if len(cells) == 1:
            if not self._is_reading(cells[0]):
                raise ValueError("it is not a number, CSV, JSON or line protocol")
            return ["value"]
        columns = ["time" if _is_time(cell) else "" if _is_number(cell) else "node" for cell in cells[:-1]]
        if not self._is_reading(cells[-1]) or "" in columns or len(set(columns)) < len(columns):
            raise ValueError("its columns are unclear; start with a header such as time,node,value")
        return [*columns, "value"]

    def _is_reading(self, cell: str) -> bool:
        codes = MissingCodes.parse(self._options.missing).words if self._options.missing else ()
        return _is_number(cell) or cell.lower() in _SURE_STATES or cell.lower() in codes


@lru_cache(maxsize=16)
def _first_delimiter(line: str) -> str:
    unquoted = _QUOTED.sub("", line)
    return next((mark for mark in _DELIMITERS if mark in unquoted), " ")


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line and (delimiter != " " or " " not in line):
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise ValueError(str(error)) from None


def _is_number(cell: str) -> bool:
    """Say whether a cell is a number or a gap. One with an unknown unit, such as `3rd`, is a word."""
    if PLAIN_NUMBER.fullmatch(cell):
        return True
    cells = (read_cell(cell, mark) for mark in ".,")
    return any(each.form <= Form.GAP and (not each.unit or is_unit(each.unit)) for each in cells)


def _is_time(cell: str) -> bool:
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", cell):
        return float(cell) >= _SMALLEST_EPOCH or bool(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell))
    return kind_of(cell) == "time"


def _is_data(cell: str) -> bool:
    return bool(cell) and cell != "-" and (_is_number(cell) or _is_time(cell) or cell.lower() in _SURE_STATES)


def _is_prose(names: list[str]) -> bool:
    return any(" " in name for name in names) and time_column_of_header(names) is None
