"""CSV and its kin. Arrow reads regular files; Python's slower reader takes ragged ones."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from fedmon.core.errors import InputError
from fedmon.series.columns import Remarks
from fedmon.series.formats.footers import drop_footer
from fedmon.series.formats.opening import Scratch, TextFile
from fedmon.series.formats.rows import HEAD_ROWS, Row, TableHeader, find_header, table_from_rows
from fedmon.series.formats.sections import has_several_headers, separate_tables
from fedmon.series.infer import vocabulary
from fedmon.series.infer.cells import EXACT_INTEGERS, GAP_WORDS, kind_of
from fedmon.series.limits import MAX_CELLS, check_limit
from fedmon.series.options import ReadOptions
from fedmon.series.table import Table

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_HEAD_CHARACTERS = 2**21
_GAP_SPELLINGS = sorted({form for word in GAP_WORDS for form in (word, word.upper(), word.title())})
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d+)?")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(\.\d{1,9})?)?(Z|[-+]\d\d:?\d\d)?)?")
_END = "\x1e"


def delimited_tables(file: TextFile, options: ReadOptions, scratch: Scratch, remarks: Remarks) -> list[Table]:
    """Read the file's table, or its tables if it has several headers."""
    lines = _head(file, int(options.header) if options.header.isdecimal() else 0)
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].rstrip("\r\n"), re.IGNORECASE) if lines else None
    if declared:
        lines[0] = "\n"
    delimiter = {"tab": "\t", "space": " "}.get(options.delimiter, options.delimiter)
    delimiter = delimiter or (declared[1] if declared else _find_delimiter(lines))
    remarks.note("CSV" if delimiter == "," else f"CSV with {_DELIMITERS.get(delimiter, repr(delimiter))}")
    head = list(split_rows(file.source, lines, delimiter))
    if options.header or not has_several_headers(file, head, delimiter):
        return [_table(file, lines, delimiter, options, remarks)]
    parts = separate_tables(
        file, split_rows(file.source, file.lines(), delimiter, whole=True), scratch, remarks
    )
    return [_table(part, _head(part, 0), delimiter, options, remarks) for part in parts]


def _table(file: TextFile, lines: list[str], delimiter: str, options: ReadOptions, remarks: Remarks) -> Table:
    head = list(split_rows(file.source, lines, delimiter))
    header = find_header(file.source, head, options.header, remarks)
    check_limit(file.source, file.line_count * len(header.names), MAX_CELLS, "cells")

    def rows() -> Iterator[Row]:
        return split_rows(file.source, file.lines(), delimiter, header.first_line, whole=True)

    table = None
    spaced_quotes = any(f'{delimiter} "' in line for line in lines)
    if delimiter != " " and delimiter.isascii() and file.quote_count % 2 == 0 and not spaced_quotes:
        body = [row for row in head if row.line >= header.first_line and len(row.cells) == len(header.names)]
        # Only as text can a last row of bare commas be told from a row of `NA`.
        typed = delimiter == "," and not re.search(r"[\r\n],[,\s]*$", file.end)
        types = _column_types(header, body, options) if typed else {}
        columns = _read_regular(file, header, delimiter, types, max(map(len, lines)))
        if columns is not None:
            table = Table(file.source, header.names, columns, lambda row: _place(rows(), row), remarks)
            drop_footer(table)
    if table is None:
        table = table_from_rows(file.source, header, rows(), remarks, "line")
    table.delimiter, table.units = delimiter, header.units
    return table


def split_rows(
    source: str, lines: Iterable[str], delimiter: str, first_line: int = 1, whole: bool = False
) -> Iterator[Row]:
    """Yield the rows that are not empty lines. With `whole`, the lines go to the end of the file."""
    lines = islice(lines, first_line - 1, None)
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    # The reader takes an open quote to the end of the file in silence; the end mark then lands in that cell.
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if whole and cells and cells != [_END] and cells[-1].endswith(_END):
                raise csv.Error
            if cells and cells != [_END]:
                yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a quote is never closed, or a cell is far too long"
        ) from None


def _head(file: TextFile, header_line: int) -> list[str]:
    lines: list[str] = []
    size = filled = 0
    for line in file.lines():
        lines.append(line)
        size, filled = size + len(line), filled + (line != "\n")
        if filled >= header_line + (5 if size > _HEAD_CHARACTERS else HEAD_ROWS):
            break
    return lines


def _find_delimiter(lines: list[str]) -> str:
    """Give the delimiter that cuts the rows evenly into numbers and times."""
    last = [line for line in lines if line.strip() and not line.startswith("#")][-20:]
    present = [mark for mark in _DELIMITERS if mark != " " and any(mark in line for line in last)]
    if present == [","] and all("," in line for line in last):
        return ","
    merits = {mark: _merit(lines, mark) for mark in present}
    # Cut at its commas, `a;1,5` gives a number too. So of equals the first wins, and the comma is last.
    if best := max((mark for mark in present if any(merits[mark])), key=merits.__getitem__, default=""):
        return best
    single = sum(kind_of(line) in ("number", "gap") for line in last) >= len(last) / 2
    return " " if not single and any(_merit(lines, " ")) else next(iter(present), ",")


def _merit(lines: list[str], delimiter: str) -> tuple[bool, bool]:
    """Say whether the delimiter cuts most rows of data, and whether it cuts a header for them as well."""
    try:
        rows = [row.cells for row in split_rows("", lines, delimiter) if row.filled and not row.is_comment]
    except InputError:
        return False, False

    def has_data(cells: list[str]) -> bool:
        return any(kind_of(cell) in ("number", "time") for cell in cells[:20])

    last = rows[len(rows) // 2 :][-20:]
    cuts = sum(len(cells) > 1 and has_data(cells) for cells in last) >= max(1, len(last) / 2)
    return cuts, cuts and any(len(cells) > 1 and not has_data(cells) for cells in rows[:20])


def _column_types(header: TableHeader, body: list[Row], options: ReadOptions) -> dict[int, pa.DataType]:
    """Give types for the columns that are plainly numbers or ISO times. This only saves time and memory."""
    body = body[: max(5, 4000 // len(header.names))]
    if options.decimal == "," or any(re.search(r"\d,\d", cell) for row in body for cell in row.cells):
        return {}
    types = {}
    for column, name in enumerate(header.names):
        called = (name or f"column{column + 1}").casefold()
        cells = [row.cells[column] for row in body if row.cells[column].lower() not in GAP_WORDS]
        if not cells or vocabulary.is_label_name(name) or called in options.node.casefold().split(","):
            continue
        if all(times := [_ISO_TIME.fullmatch(cell) for cell in cells]):
            fine = any(time and time[1] for time in times)
            types[column] = pa.timestamp("ns" if fine else "s", "UTC" if times[0] and times[0][2] else None)
        elif all(_PLAIN_NUMBER.fullmatch(cell) for cell in cells):
            timed = vocabulary.time_key(name) in vocabulary.TIME_NAMES or called == options.time.casefold()
            types[column] = pa.int64() if timed and all(map(str.isdecimal, cells)) else pa.float64()
    return types


def _read_regular(
    file: TextFile, header: TableHeader, delimiter: str, types: dict[int, pa.DataType], longest_line: int
) -> list[pa.ChunkedArray] | None:
    """Give the columns, if every row has a cell for each. Where `types` do not hold, all come as text."""
    names = [str(column) for column in range(len(header.names))]
    with file.path.open(encoding="utf-8", newline="") as text:
        offset = sum(len(line.encode()) for line in islice(text, header.first_line - 1))
    block = min(max(2**20, 500 * longest_line), 2**26)
    try:
        with pa.OSFile(bytes(file.path)) as handle:
            handle.seek(offset)
            columns = arrow_csv.read_csv(
                handle,
                arrow_csv.ReadOptions(column_names=names, block_size=block, use_threads=False),
                arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=file.quote_count > 0),
                arrow_csv.ConvertOptions(
                    column_types={name: types.get(int(name), pa.string()) for name in names},
                    null_values=_GAP_SPELLINGS,
                    check_utf8=False,
                ),
            ).columns
    except pa.ArrowInvalid as error:
        if types and "conversion error" in str(error):
            return _read_regular(file, header, delimiter, {}, longest_line)
        return None
    if any(map(_may_be_rounded, columns)):
        return _read_regular(file, header, delimiter, {}, longest_line)
    return columns


def _may_be_rounded(column: pa.ChunkedArray) -> bool:
    """Say whether floats are so large that only their text can tell if digits were lost."""
    if not pa.types.is_floating(column.type):
        return False
    return any(abs(end.as_py() or 0) >= EXACT_INTEGERS for end in pc.min_max(column).values())


def _place(rows: Iterator[Row], row: int) -> str:
    """Find a row's line by reading the file again, since Arrow keeps no line numbers."""
    found = next(islice(rows, row, None), None)
    return f"line {found.line}" if found else f"row {row + 1}"
