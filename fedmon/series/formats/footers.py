"""What follows a table's readings: empty rows, totals, notes and summaries."""

import re

import numpy as np

from fedmon.series.arrow import is_text, matches, text_at
from fedmon.series.infer import vocabulary
from fedmon.series.infer.cells import Kind, kind_of
from fedmon.series.infer.headers import is_total
from fedmon.series.names import counted
from fedmon.series.table import Table

_PROBED_COLUMNS = 40
_MAX_FOOTER_ROWS = 60


def drop_footer(table: Table) -> None:
    """Drop what follows the data. Below dated rows, all that comes after a first note or total goes too."""
    end = _end_of_content(table, len(table))
    probed = range(min(len(table.columns), _PROBED_COLUMNS))
    dated = [column for column in probed if end and kind_of(table.text(column, 0)) == "time"]
    row, seen, notes = end, 0, 0
    while row > 1 and seen < _MAX_FOOTER_ROWS:
        cells = [table.text(column, row - 1).strip() for column in probed]
        kinds = [kind_of(cell) for cell in cells]
        if not any(cells) or (kinds[dated[0]] == "time" if dated else "time" in kinds):
            break
        is_note = _is_note(table, cells, set(kinds), bool(dated))
        if not (is_note or dated):
            break
        row, seen = _end_of_content(table, row - 1), seen + 1
        if is_note:
            end, notes = row, seen
    if notes:
        table.remarks.note(f"skipped {counted(notes, 'line')} below the data")
    if end < len(table):
        table.columns = [column.slice(0, end) for column in table.columns]


def _end_of_content(table: Table, end: int) -> int:
    """Find where the empty rows before `end` start. A null among numbers may have been `NA`, so it stays."""
    if not end or any(not is_text(cells) or text_at(cells, end - 1).strip() for cells in table.columns):
        return end
    filled = np.zeros(end, bool)
    for cells in table.columns:
        filled |= matches(cells.slice(0, end), r"\S")
    return int(np.flatnonzero(filled).max(initial=-1)) + 1


def _is_note(table: Table, cells: list[str], kinds: set[Kind], timed: bool) -> bool:
    column, first = next((column, cell) for column, cell in enumerate(cells) if cell)
    if timed and is_total(first) and kind_of(first) == "text":
        return True
    if vocabulary.key(first) in vocabulary.TOTAL_WORDS:
        if all(cells) and len(cells) > 2 and vocabulary.is_label_name(table.names[column]):
            return False  # a stream of that name, at a step
        return bool(matches(table.columns[column], rf"^\W*{vocabulary.words(first)[0]}\b").sum() == 1)
    if first.startswith(("#", "```")) and kind_of(first) == "text":
        return "number" not in kinds or timed
    if re.fullmatch(r"\(\d+ rows?( affected)?\)", first):
        return True  # a database's shell
    if len(cells) == 1:
        return False  # a bad last reading, as likely as a note
    return kinds <= {"text", "empty"} or (
        timed and (first.endswith(":") or "number" not in kinds) and kind_of(first) == "text"
    )
