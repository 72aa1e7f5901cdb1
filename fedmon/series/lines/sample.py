"""The first records of a live source as columns, for the inference that files get too."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedmon.core.arrays import Bools
from fedmon.series.columns import Columns, Remarks
from fedmon.series.infer.cells import Kind, kind_of_column
from fedmon.series.lines.record import LineRecord

TOPIC = "(topic)"
"""The column of the messages' topics."""


class Sample(Columns):
    """Columns that are held as lists of text. A field that a record lacks is an empty cell."""

    def __init__(self, source: str, records: Sequence[LineRecord]) -> None:
        rows = [{TOPIC: each.topic, **each.fields} if each.topic else each.fields for each in records]
        self.source, self.remarks, self.delimiter = source, Remarks(), records[-1].delimiter
        self.names = list(dict.fromkeys(name for row in rows for name in row))
        self.place = lambda row: records[row].place
        self._cells = [[as_text(row.get(name)) for row in rows] for name in self.names]
        self._length = len(rows)

    def __len__(self) -> int:
        return self._length

    def text(self, column: int, row: int) -> str:
        return self._cells[column][row]

    def encode(self, column: int, rows: int | None = None) -> tuple[list[str], NDArray[np.int32]]:
        numbers: dict[str, int] = {}
        codes = [numbers.setdefault(cell, len(numbers)) for cell in self._cells[column][:rows]]
        return list(numbers), np.array(codes, np.int32)

    def matches(self, column: int, pattern: str) -> Bools:
        search = re.compile(pattern, re.IGNORECASE).search
        return np.array([search(cell) is not None for cell in self._cells[column]], bool)

    def kind(self, column: int) -> Kind:
        """Say what most of a column's cells are."""
        return kind_of_column(self._cells[column])


def as_text(cell: Any) -> str:
    """Spell a JSON value as a cell of CSV."""
    return "" if cell is None else str(cell)
