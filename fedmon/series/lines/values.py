"""The readings in a record's fields: their decimal marks, units, states and gaps."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fedmon.core.metadata import Metadata
from fedmon.series.infer.cells import EXACT_INTEGERS, Cell, Form, is_rounded, read_cell
from fedmon.series.infer.marks import decimal_marks, doubt_about
from fedmon.series.infer.missing import MissingCodes
from fedmon.series.infer.units import convert, in_smallest_unit, is_surely_unit, is_unit
from fedmon.series.lines.record import LineRecord
from fedmon.series.lines.sample import Sample
from fedmon.series.options import ReadOptions

PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?")
_ANY_FIELD = ""
_GAP = Cell(Form.GAP)
_NUMBER = Form.NUMBER
"""Looking a member up in its enum is slow, for something done at every cell."""


@dataclass(slots=True)
class SeenStream:
    """A stream that has had a reading."""

    name: str
    metadata: Metadata | None
    unit: str
    is_binary: bool
    """Whether all of its readings so far were 0 or 1, so that ON and OFF fit among them."""

    def value_of(self, cell: Cell) -> float | None:
        """Give a cell's reading in the stream's unit: NaN for a gap, and None if it does not fit."""
        if cell.form is _NUMBER and cell.unit == self.unit and not self.is_binary:
            return cell.value
        if cell.form == Form.STATE:
            return cell.value if self.is_binary else None
        if cell.form != Form.NUMBER:
            return math.nan if cell.form == Form.GAP else None
        self.is_binary = self.is_binary and cell.value in (0, 1)
        if cell.unit == self.unit or cell.value == 0:
            return cell.value
        if conversion := in_smallest_unit({cell.unit, self.unit}):
            return convert(cell.value, conversion[1][cell.unit] / conversion[1][self.unit])
        return (
            cell.value if not (cell.unit and self.unit) and is_surely_unit(cell.unit or self.unit) else None
        )


class CellReader:
    """Reads one source's cells in turn, since earlier ones settle the decimal mark of later ones."""

    def __init__(self, options: ReadOptions, settled: dict[str, Any]) -> None:
        """`settled` is plain data that this reader updates, and goes on from."""
        self._decimal, self._missing = options.decimal, MissingCodes.parse(options.missing)
        self._has_codes = bool(options.missing)
        self._marks: dict[str, str] = settled.setdefault("decimal_marks", {})
        self._numeric: list[str] = settled.setdefault("numeric", [])

    def settle(self, source: str, rows: Sequence[LineRecord]) -> list[str]:
        """Settle what the first rows of CSV tell, as they would in a file. Returns warnings."""
        sample = Sample(source, rows)
        numeric = [column for column in range(len(sample.names)) if sample.kind(column) == "number"]
        self._numeric[:] = [sample.names[column] for column in numeric]
        if not self._decimal:
            for column, mark in decimal_marks(sample, numeric).items():
                if sample.matches(column, r"[.,]\d").any():
                    self._marks[sample.names[column]] = mark
            if "decimal" in sample.remarks.settled:
                self._marks[_ANY_FIELD] = sample.remarks.settled["decimal"]
        return sample.remarks.warnings

    def numeric_fields(self) -> list[str]:
        """List the columns that held numbers in the first rows of CSV."""
        return self._numeric

    def read(self, key: str, content: Any, delimiter: str) -> Cell:
        """Read a field's content. Raises `ValueError` if it could be either of two numbers."""
        if self._is_plain(key, content):
            return Cell(_NUMBER, float(content))
        if content is None:
            return _GAP
        if isinstance(content, bool):
            return Cell(Form.STATE, float(content))
        if isinstance(content, str):
            if self._missing.words and content.strip().lower() in self._missing.words:
                return _GAP
            cell = self._from_text(key, content, delimiter)
        else:
            value = float(str(content))  # which is infinite, and no error, for an integer of 400 digits
            cell = Cell(Form.NUMBER, value, "", abs(value) >= EXACT_INTEGERS and is_rounded(str(content)))
        if cell.form == Form.NUMBER and (
            cell.value in self._missing.numbers or not math.isfinite(cell.value)
        ):
            return _GAP
        return cell

    def _is_plain(self, key: str, content: Any) -> bool:
        """Say quickly whether a field is the usual case: a number that needs no second look."""
        if self._has_codes:
            return False
        if type(content) is str:
            return (self._decimal or self._marks.get(key)) == "." and bool(PLAIN_NUMBER.fullmatch(content))
        return type(content) in (int, float) and -EXACT_INTEGERS < content < EXACT_INTEGERS

    def _from_text(self, key: str, text: str, delimiter: str) -> Cell:
        own = self._decimal or self._marks.get(key)
        if (plain := PLAIN_NUMBER.fullmatch(text)) and (own == "." or not plain[1]):
            return Cell(Form.NUMBER, float(text))
        cell = read_cell(text, own) if own else self._with_unknown_mark(key, text, delimiter)
        # `3 retries` in a field of remarks is no reading.
        is_meant = (
            not cell.unit or key in self._numeric or (is_unit(cell.unit) and (delimiter or " " in text))
        )
        return cell if is_meant or is_surely_unit(cell.unit) else Cell(Form.WORD)

    def _with_unknown_mark(self, key: str, text: str, delimiter: str) -> Cell:
        cells = {mark: read_cell(text, mark) for mark in ".,"}
        valid = [mark for mark, cell in cells.items() if cell.form == Form.NUMBER]
        if len(valid) == 1:
            self._marks[key] = valid[0]
            self._marks.setdefault(_ANY_FIELD, valid[0])
            return cells[valid[0]]
        if not valid or cells["."].value == cells[","].value:
            return cells["."]
        mark = "," if "," in text else "."
        if _ANY_FIELD in self._marks or (mark == "." and delimiter != ";"):
            return cells[self._marks.get(_ANY_FIELD, ".")]
        raise ValueError(f"{text!r} {doubt_about(mark)}")
