"""Text files with several tables, one below the other, as `sadf` or a restarted logger writes them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from fedmon.core.errors import InputError
from fedmon.series.columns import Remarks
from fedmon.series.formats.opening import Scratch, TextFile, survey
from fedmon.series.formats.rows import Row
from fedmon.series.infer.cells import kind_of
from fedmon.series.infer.headers import time_column_of_header
from fedmon.series.names import counted

_MOST_TABLES = 32
_MOST_PROBES = 1000
_BLOCK_BYTES = 2**20


@dataclass
class _Section:
    """A header and the rows of readings below it, by their lines."""

    header: Row
    time: int
    first: int = 0
    rows: int = 0
    skipped: int = 0
    """Other rows after the last of the readings."""
    end: int = 0
    """The line after the last row of readings, which a quoted cell may spread over several."""


def has_several_headers(file: TextFile, head: list[Row], delimiter: str) -> bool:
    """Say whether another header follows some readings. Past the `head`, it must name the time alike."""
    sections = _sections(head)
    if len(sections) != 1:
        return bool(sections)
    name = sections[0].header.cells[sections[0].time].strip(" #")
    lines = islice(_lines_with(file, name.encode()), _MOST_PROBES)
    rows = (line.replace('"', "").split(None if delimiter == " " else delimiter) for line in lines)
    return sum(time_column_of_header(cells) is not None for cells in rows) > 1


def _lines_with(file: TextFile, word: bytes) -> Iterator[str]:
    with file.path.open("rb") as handle:
        while block := handle.read(_BLOCK_BYTES) + handle.readline(_BLOCK_BYTES):
            if word in block:
                yield from (line.decode(errors="replace") for line in block.splitlines() if word in line)


def separate_tables(
    file: TextFile, rows: Iterable[Row], scratch: Scratch, remarks: Remarks
) -> list[TextFile]:
    """Write a file for each distinct header. The others' lines stay in it as empty ones, for the messages."""
    sections = _sections(rows)
    if len(sections) < 2:
        return [file]
    sections[-1].end = file.line_count + 2  # What follows the last table is its footer.
    tables: dict[tuple[str, ...], list[range]] = {}
    for section in sections:
        spans = tables.setdefault(tuple(cell.strip("\ufeff ") for cell in section.header.cells), [])
        spans.append(range(section.first if spans else section.header.line, section.end))
        if len(tables) > _MOST_TABLES:
            raise InputError(
                f"{file.source}, line {section.header.line}: another table starts here, after {_MOST_TABLES} "
                "others; save each table as a file of its own, in one folder"
            )
    remarks.note(counted(len(tables), "table") if len(tables) > 1 else "the header comes again")
    if between := sum(section.skipped for section in sections[:-1]):
        remarks.note(f"skipped {counted(between, 'line')} between tables")
    return [survey(file.source, scratch.write(file.source, _only(file, spans))) for spans in tables.values()]


def _sections(rows: Iterable[Row]) -> list[_Section]:
    sections: list[_Section] = []
    for row in rows:
        section = sections[-1] if sections else None
        if section and section.rows and not section.end:
            section.end = row.line
        if section and _is_reading(row, section.time):
            section.first, section.end, section.skipped = section.first or row.line, 0, 0
            section.rows += 1
        elif (time := time_column_of_header(row.cells)) is not None:
            # Directly below a header, it is a row of units.
            if not section or section.rows or row.line > section.header.line + 1:
                sections.append(_Section(row, time))
        elif section and section.rows:
            section.skipped += bool(row.filled)
    # One row under a header of its own, above the first table, tells of the export.
    sections = [each for each in sections if each.rows]
    names = [each.header.cells[each.time] for each in sections[:2]]
    return sections[1:] if len(set(names)) == 2 and sections[0].rows == 1 else sections


def _is_reading(row: Row, time: int) -> bool:
    return time < len(row.cells) and kind_of(row.cells[time]) in ("time", "number")


def _only(file: TextFile, spans: list[range]) -> Iterator[bytes]:
    lines, at = file.lines(), 1
    for span in spans:
        yield from (b"\n" for _ in islice(lines, span.start - at))
        yield from (line.rstrip("\r\n").encode() + b"\n" for line in islice(lines, len(span)))
        at = span.stop
