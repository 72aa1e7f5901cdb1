"""The table that every format is read into, before its columns get their roles."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import SupportsInt

import numpy as np
import pyarrow as pa

from fedmon.core.arrays import Bools
from fedmon.core.errors import InputError
from fedmon.series.arrow import Column, text_at
from fedmon.series.names import quoted


class EmptyError(InputError):
    """The source holds no rows. In a folder, that costs only this file."""


class AmbiguityError(InputError):
    """The source can be read in two ways. In a folder, the other files may settle which."""


@dataclass
class Remarks:
    """What reading a source brought to light."""

    notes: list[str] = field(default_factory=list)
    """Phrases for the one line that says how it was read."""
    warnings: list[str] = field(default_factory=list)
    settled: dict[str, str] = field(default_factory=dict)
    """Fields of `ReadOptions` whose value the content proves."""

    def note(self, phrase: str) -> None:
        if phrase not in self.notes:
            self.notes.append(phrase)


@dataclass
class Table:
    """Named columns of equal length. Columns are referred to by their position."""

    source: str
    names: list[str]
    """Empty where a column has no name."""
    columns: list[Column]
    place: Callable[[int], str]
    """Where a row is in the source, such as `line 12`."""
    remarks: Remarks = field(default_factory=Remarks)
    delimiter: str = ""
    labels: list[int] | None = None
    """The columns that tell streams apart, where the format says so."""

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def name(self, column: int) -> str:
        return self.names[column] or f"column{column + 1}"

    def listed(self, columns: list[int]) -> str:
        return quoted([self.name(column) for column in columns])

    def find(self, flag: str, wanted: str) -> list[int]:
        """Give the columns that a flag names: one, or several with commas between."""
        whole = self._find_one(wanted)
        found = [whole] if whole is not None else [self._find_one(part) for part in wanted.split(",")]
        if None in found:
            known = quoted([self.name(column) for column in range(len(self.names))], most=12)
            raise InputError(f"{self.source}: {flag} {wanted!r}: no such column; there are {known}")
        return [column for column in dict.fromkeys(found) if column is not None]

    def _find_one(self, wanted: str) -> int | None:
        names = [self.name(column) for column in range(len(self.names))]
        if wanted in names:
            return names.index(wanted)
        folded, plain = [name.casefold() for name in names], wanted.strip().casefold()
        return folded.index(plain) if plain in folded else None

    def keep(self, rows: Bools) -> None:
        """Drop the other rows. Those that stay keep their place in messages."""
        if not rows.any():
            raise EmptyError(f"{self.source}: has no rows of readings")
        place, mask = self.place, pa.array(rows)
        self.columns = [column.filter(mask) for column in self.columns]
        self.place = lambda row: place(int(np.flatnonzero(rows)[row]))

    def about(self, column: int, row: SupportsInt) -> str:
        """Give the start of a message about one cell: file, line, column and text."""
        cell = quoted([text_at(self.columns[column], int(row)).strip()])
        return f"{self.source}, {self.place(int(row))}, column {self.name(column)!r}: {cell}"

    def warn(self, message: str) -> None:
        self.remarks.warnings.append(f"{self.source}: {message}")
