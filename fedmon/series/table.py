"""The table that every format is read into, before its columns get their roles."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fedmon.core.arrays import Bools
from fedmon.series.arrow import Column, encode, matches, text_at
from fedmon.series.columns import Columns, EmptyError, Remarks


@dataclass
class Table(Columns):
    """Columns that are held by Arrow."""

    source: str
    names: list[str]
    columns: list[Column]
    place: Callable[[int], str]
    remarks: Remarks = field(default_factory=Remarks)
    delimiter: str = ""
    labels: list[int] | None = None
    units: dict[str, str] = field(default_factory=dict)
    """By the column's name, where a row below the header gives them."""
    state_columns: set[int] = field(default_factory=set)
    """Those found to hold words such as ON and OFF. They change the name of no other stream."""

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def text(self, column: int, row: int) -> str:
        return text_at(self.columns[column], row)

    def encode(self, column: int, rows: int | None = None) -> tuple[list[str], NDArray[np.int32]]:
        return encode(self.columns[column][:rows])

    def matches(self, column: int, pattern: str) -> Bools:
        return matches(self.columns[column], pattern)

    def keep(self, rows: Bools) -> None:
        """Drop the other rows. Those that stay keep their place in messages."""
        if not rows.any():
            raise EmptyError(f"{self.source}: has no rows of readings")
        place, mask = self.place, pa.array(rows)
        self.columns = [column.filter(mask) for column in self.columns]
        self.place = lambda row: place(int(np.flatnonzero(rows)[row]))
