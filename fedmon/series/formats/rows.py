"""Rows of text as people lay them out: titles above the header, units below it, totals at the end."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from fedmon.core.errors import InputError
from fedmon.series.arrow import Column
from fedmon.series.columns import EmptyError, Remarks
from fedmon.series.formats.footers import drop_footer
from fedmon.series.infer import vocabulary
from fedmon.series.infer.cells import Kind, kind_of
from fedmon.series.infer.headers import is_row_of_units, units_by_name
from fedmon.series.limits import MAX_CELLS, MAX_STREAMS, check_limit
from fedmon.series.names import clean_name, counted
from fedmon.series.table import Table

HEAD_ROWS = 200
_PROBED_COLUMNS = 40
_MOST_HEADER_ROWS = 3
_CELLS_PER_BATCH = 200_000
_HOME_ASSISTANT = ["entity_id", "state", "last_changed"]


class Row(NamedTuple):
    line: int
    """Where it starts, counted from 1."""
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """Say whether the row is a comment. `#1` in front of a reading is a name."""
        first = self.cells[0].lstrip() if self.cells else ""
        return first.startswith(("# ", "//", "```")) or (
            first.startswith("#") and all(kind_of(cell) != "number" for cell in self.cells[1:4])
        )

    @property
    def filled(self) -> list[str]:
        return [cell.strip() for cell in self.cells if cell.strip()]


@dataclass(frozen=True)
class TableHeader:
    names: list[str]
    """All empty if there is no header."""
    first_line: int
    """Of the data."""
    units: dict[str, str]
    """By the column's name, from a row below the header."""


def find_header(source: str, head: list[Row], option: str, remarks: Remarks) -> TableHeader:
    """Give the column names and the start of the data, from the first rows of a file or sheet."""
    rows = [row for row in head if row.filled]
    if not rows:
        raise EmptyError(f"{source}: is empty")
    check_limit(source, max(len(row.cells) for row in rows) - 1, MAX_STREAMS, "columns")
    if option.isdecimal():
        rows = [row for row in rows if row.line >= int(option)]
        if not rows or rows[0].line != int(option):
            raise InputError(f"{source}: --header {option}: that line is empty or past the end")
    shape = _Shape.of(rows[1:] if option.isdecimal() else rows)
    first = next((index for index, row in enumerate(rows) if shape.fits(row)), len(rows))
    named = 0 if option.isdecimal() else None
    if not option:
        named = _header_index(source, rows, first, shape)
    units: dict[str, str] = {}
    if named is None:
        remarks.note("no header")
        names = [""] * shape.width
        start = next((index for index, row in enumerate(rows) if shape.holds_data(row)), first)
    else:
        names = _names(rows[named])
        below = range(named + 1, len(rows))
        for index in below[:_MOST_HEADER_ROWS]:
            if index < first and is_row_of_units(rows[index].cells) and not shape.has_time(rows[index]):
                units, below = units_by_name(names, rows[index].cells), range(index + 1, len(rows))
                break
        start = next((i for i in below if i >= first or shape.holds_data(rows[i])), len(rows))
    if start == len(rows):
        raise EmptyError(f"{source}: has no rows of readings")
    if skipped := start - (named is not None):
        remarks.note(f"skipped {counted(skipped, 'line')} above the data")
    # Without a time column, rows of empty cells just below the header are gaps.
    above = rows[start - 1].line if start else 0
    empty = (
        row.line for row in head if row.line > above and named is not None and len(row.cells) == len(names)
    )
    return TableHeader(names, min(rows[start].line, next(empty, rows[start].line)), units)


@dataclass(frozen=True)
class _Shape:
    """What the rows of data look like."""

    width: int
    kinds: dict[int, Kind]
    """Of the columns that hold times or numbers."""
    body: list[Row]

    @classmethod
    def of(cls, rows: list[Row]) -> "_Shape":
        """Find the shape from the last rows with a number or a time, since titles come first."""
        body: list[Row] = []
        for row in reversed(rows):
            kinds = [kind_of(cell) for cell in row.cells[:_PROBED_COLUMNS]]
            if ("number" in kinds or "time" in kinds) and not (row.is_comment and kinds.count("time") == 0):
                body.append(row)
            if len(body) >= max(3, min(20, len(rows) // 2)):
                break
        width = Counter(len(row.cells) for row in body or rows).most_common(1)[0][0] if rows else 0
        found: dict[int, Kind] = {}
        for column in range(min(width, _PROBED_COLUMNS)):
            seen = Counter(kind_of(row.cells[column]) for row in body if column < len(row.cells))
            kind: Kind = "time" if seen["time"] >= seen["number"] else "number"
            if seen[kind] and seen[kind] >= seen["text"]:
                found[column] = kind
        return cls(width, found, body)

    def _kinds(self, row: Row) -> dict[int, Kind]:
        return {column: kind_of(row.cells[column]) for column in self.kinds if column < len(row.cells)}

    def holds_data(self, row: Row) -> bool:
        """Say whether any cell is what its column holds, or says that a reading is missing."""
        kinds = self._kinds(row)
        gaps = all(kind == "gap" for kind in kinds.values()) and set(row.filled) - {"-", "--", "---"}
        return not row.is_comment and bool(
            (kinds and gaps) or any(kind == self.kinds[column] for column, kind in kinds.items())
        )

    def has_time(self, row: Row) -> bool:
        """Say whether the row has a time where the rows of data do."""
        return any(kind == self.kinds[column] == "time" for column, kind in self._kinds(row).items())

    def fits(self, row: Row) -> bool:
        """Say whether the row is data beyond doubt."""
        kinds = self._kinds(row)
        if row.is_comment and 0 in self.kinds:
            return False
        return any(kinds.get(column) == kind for column, kind in self.kinds.items()) and all(
            kinds.get(column) == kind or (kind == "number" and kinds.get(column) not in ("text", "time"))
            for column, kind in self.kinds.items()
        )


def _header_index(source: str, rows: list[Row], first: int, shape: _Shape) -> int | None:
    def could_be_header(row: Row) -> bool:
        if row.is_comment and len(row.cells) != shape.width:
            return False
        if shape.has_time(row):
            return False
        after_index = len(row.cells) > 1 and not row.cells[0].strip()
        return len(row.filled) + after_index >= min(2, shape.width)

    def merit(index: int) -> tuple[object, ...]:
        row = rows[index]
        units = is_row_of_units(row.cells)
        above = rows[index - 1] if index - 1 in candidates else None
        under_names = above is not None and len(above.filled) >= len(row.filled)
        keys = [vocabulary.time_key(cell) for cell in row.filled[:_PROBED_COLUMNS]]
        full = len(row.filled) >= shape.width - 1 and len(row.filled) >= min(2, shape.width)
        timed = full and not vocabulary.TIME_NAMES.isdisjoint(keys)
        distinct = min(len(set(row.filled)) + (not row.cells[0].strip()), shape.width)
        # Campbell's loggers write `TS` as the unit of their `TIMESTAMP`.
        if under_names and (is_row_of_units(row.cells, surely=True) or row.cells[0] == "TS"):
            return (False,)
        return (timed, not shape.holds_data(row), not row.is_comment, distinct, not units, index)

    candidates = [index for index in range(first) if could_be_header(rows[index])]
    if first < len(rows) and _numbers_as_names(source, rows[first], rows[first + 1 : first + 21], candidates):
        return first
    if candidates:
        return max(candidates, key=merit)
    # A name over `1,5` may head one column with decimal commas. As a header, it gets the rows refused.
    above = rows[first - 1] if 0 < first < len(rows) else None
    if above and len(above.cells) == 1 and not above.is_comment and above.line + 1 == rows[first].line:
        cut_numbers = all(re.fullmatch(r"-?\d+,\d+", ",".join(row.cells)) for row in shape.body)
        return first - 1 if cut_numbers else None
    return None


def _numbers_as_names(source: str, row: Row, below: list[Row], candidates: list[int]) -> bool:
    """Say whether a first row of whole numbers names the columns, as pandas' `0,1,2` does."""
    cells = row.filled
    if candidates or not below or not all(cell.isdecimal() for cell in cells):
        return False
    counts_up = cells == [str(number) for number in range(len(cells))]
    indexed = all(other.cells[0].strip() == str(number) for number, other in enumerate(below))
    if indexed and not row.cells[0].strip():
        return True
    others = [cell for other in below for cell in other.filled[:_PROBED_COLUMNS]]
    if sum(not cell.isdecimal() for cell in others) < 0.8 * len(others) or len(set(cells)) < len(cells):
        return False
    if len(cells) >= 3 and not counts_up:
        raise InputError(
            f"{source}, line {row.line}: these whole numbers may be readings or the columns' names; "
            f"give --header none or --header {row.line}"
        )
    return counts_up and len(cells) > 1


def _names(row: Row) -> list[str]:
    first = re.sub(r"^\s*#\s+(?=\S)|^#(?=[^\W\d])", "", row.cells[0])  # NumPy writes its header as a comment
    return [clean_name(cell) for cell in (first, *row.cells[1:])]


def text_columns(rows: Iterable[Sequence[str]], width: int) -> list[Column]:
    """Give columns from rows that all have `width` cells."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    remaining = iter(rows)
    while batch := list(islice(remaining, max(100, _CELLS_PER_BATCH // width))):
        for column, cells in zip(chunks, zip(*batch, strict=True), strict=True):
            column.append(pa.array(cells, pa.string()))
    return [pa.chunked_array(column, pa.string()) for column in chunks]


def table_from_rows(
    source: str, header: TableHeader, rows: Iterable[Row], remarks: Remarks, noun: str
) -> Table:
    """Give a table from rows of any length. `noun` is what the source calls one: `line` or `row`."""
    width = len(header.names)
    lines = array("q")
    short: list[int] = []

    def even_rows() -> Iterable[list[str]]:
        for row in rows:
            line, cells = row
            if line < header.first_line:
                continue
            if len(cells) != width:
                if not row.filled or row.is_comment:
                    continue
                if len(cells) > width > 1 and not {"number", "time"} & set(map(kind_of, cells)):
                    cells = [", ".join(row.filled)] + [""] * (width - 1)  # a note, cut at its commas
                if any(cell.strip() for cell in cells[width:]):
                    raise InputError(
                        f"{source}, {noun} {line}: has {len(cells)} cells, but the table has "
                        f"{counted(width, 'column')}; quote cells that hold the delimiter, or check "
                        "--delimiter, --decimal and --header"
                    )
                if len(cells) < width and any(header.names[len(cells) :]):
                    short.append(len(lines))
                cells = (cells + [""] * width)[:width]
            lines.append(line)
            check_limit(source, len(lines) * width, MAX_CELLS, "cells")
            yield cells

    table = Table(
        source, header.names, text_columns(even_rows(), width), lambda row: f"{noun} {lines[row]}", remarks
    )
    drop_footer(table)
    ragged_by_design = noun == "row" or header.names[:3] == _HOME_ASSISTANT
    if (short := [row for row in short if row < len(table)]) and not ragged_by_design:
        remarks.warnings.append(
            f"{source}, {table.place(short[0])}: has too few cells ({len(short):,} in all); "
            "the missing ones are read as gaps"
        )
    return table
