"""Excel workbooks, new and old. Cells become text, so that a sheet is read just as a CSV file is."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import date, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

from fedmon.core.errors import InputError
from fedmon.series.columns import EmptyError, Remarks
from fedmon.series.formats.rows import HEAD_ROWS, Row, TableHeader, find_header, table_from_rows
from fedmon.series.limits import MAX_DOCUMENT_BYTES, check_limit
from fedmon.series.names import quoted
from fedmon.series.options import ReadOptions
from fedmon.series.table import Table

XLSX_MAGIC = b"PK\x03\x04"
XLS_MAGIC = b"\xd0\xcf\x11\xe0"

Sheets = dict[str, Iterable[Iterable[object]]]


def excel_table(source: str, file: Path, options: ReadOptions, remarks: Remarks) -> Table:
    """Give the sheet that --sheet names, or the first visible one that holds data."""
    check_limit(source, file.stat().st_size, MAX_DOCUMENT_BYTES, "bytes in a workbook")
    content, named = file.read_bytes(), bool(options.sheet)
    try:
        with warnings.catch_warnings(action="ignore"):
            if content.startswith(XLS_MAGIC):
                return _choose_sheet(source, _xls_sheets(content, named), options, remarks)
            with closing(_open_xlsx(source, content)) as book:
                return _choose_sheet(source, _xlsx_sheets(book, named), options, remarks)
    except InputError:
        raise
    except Exception as error:  # both libraries raise whatever a damaged file happens to trip
        raise InputError(f"{source}: is damaged, encrypted or not an Excel workbook ({error})") from None


def _choose_sheet(source: str, sheets: Sheets, options: ReadOptions, remarks: Remarks) -> Table:
    wanted = [name for name in sheets if options.sheet.casefold() in ("", name.casefold())]
    if not wanted:
        raise InputError(
            f"{source}: --sheet {options.sheet!r}: no such sheet; there are {quoted(list(sheets), 12)}"
        )
    filled = []
    for name in wanted:
        rows = _rows(sheets[name])
        head = list(islice(rows, HEAD_ROWS + (int(options.header) if options.header.isdecimal() else 0)))
        if len(wanted) == 1 or sum(any(char.isdigit() for char in "".join(row.cells)) for row in head) > 1:
            filled.append((name, head, rows))
    if not filled:
        raise EmptyError(f"{source}: no sheet has rows of readings")
    # A cover sheet may hold a date and a version, but it is shorter than the data.
    name, head, rows = max(filled, key=lambda sheet: min(len(sheet[1]), 20))
    if others := [other for other, *_ in filled if other != name]:
        remarks.warnings.append(
            f"{source}: read the sheet {name!r}, not {quoted(others)}; choose with --sheet"
        )
    remarks.note(f"Excel sheet {name!r}")
    width = max((len(row.cells) for row in head), default=0)
    head = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in head]
    left = min((next(i for i, cell in enumerate(row.cells) if cell) for row in head), default=0)
    header = find_header(source, [Row(row.line, row.cells[left:]) for row in head], options.header, remarks)
    header.names[:0] = [""] * left
    rows = chain(head, rows)
    if (right := _right_edge(header, head)) is not None:
        if right < len(header.names):
            remarks.note("skipped cells beside the table")
        del header.names[right:]
        rows = (Row(row.line, row.cells[:right]) for row in rows)
    table = table_from_rows(source, header, rows, remarks, "row")
    table.units = header.units
    del table.names[:left], table.columns[:left]
    return table


def _right_edge(header: TableHeader, head: list[Row]) -> int | None:
    """Find where a table with a header ends. People jot notes and sums beside it, under no name."""
    body = [row.cells for row in head if row.line >= header.first_line]
    used = [
        column
        for column, name in enumerate(header.names)
        if name or sum(bool(cells[column]) for cells in body) > len(body) / 2
    ]
    return used[-1] + 1 if any(header.names) else None


def _rows(sheet: Iterable[Iterable[object]]) -> Iterator[Row]:
    for number, values in enumerate(sheet, 1):
        cells = [_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells)


def _text(value: object) -> str:
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 2**63 else repr(value)
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be thousands
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return "" if value is None else str(value)


def _open_xlsx(source: str, content: bytes) -> Any:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_limit(source, size, MAX_DOCUMENT_BYTES, "bytes in a workbook, unpacked")
    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)


def _xlsx_sheets(book: Any, hidden_too: bool) -> Sheets:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state a wrong size, and the rows past it would be lost
    sheets = [sheet for sheet in book.worksheets if hidden_too or sheet.sheet_state == "visible"]
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in sheets}


def _xls_sheets(content: bytes, hidden_too: bool) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return None
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    sheets = [sheet for sheet in book.sheets() if hidden_too or not sheet.visibility]
    return {sheet.name: (map(value, row) for row in sheet.get_rows()) for sheet in sheets}
