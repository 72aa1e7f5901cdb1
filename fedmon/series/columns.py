"""What a file's table and the first rows of a live source have in common.

Everything that is inferred from both is written against `Columns`, so that the two are read alike. This
module and its users do without Arrow, which an agent does not load.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import SupportsInt

import numpy as np
from numpy.typing import NDArray

from fedmon.core.arrays import Bools
from fedmon.core.errors import InputError
from fedmon.series.names import appearance, quoted

RowNumbers = NDArray[np.int32]

About = Callable[[int], str]
"""Gives the start of a message about a row's cell."""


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
    empty_columns: int = 0
    """How many columns were left out for holding only gaps."""

    def note(self, phrase: str) -> None:
        if phrase not in self.notes:
            self.notes.append(phrase)


class Columns(ABC):
    """Named columns of equal length. Columns are referred to by their position."""

    source: str
    names: list[str]
    """Empty where a column has no name."""
    place: Callable[[int], str]
    """Where a row is in the source, such as `line 12`."""
    remarks: Remarks
    delimiter: str
    labels: list[int] | None = None
    """The columns that tell streams apart, where the format says so."""

    @abstractmethod
    def __len__(self) -> int:
        """Count the rows."""

    @abstractmethod
    def text(self, column: int, row: int) -> str:
        """Give one cell as text."""

    @abstractmethod
    def encode(self, column: int, rows: int | None = None) -> tuple[list[str], NDArray[np.int32]]:
        """Give the distinct texts of the first `rows` rows, or of all, and which of them each row holds."""

    @abstractmethod
    def matches(self, column: int, pattern: str) -> Bools:
        """Find where a column of text holds a pattern, in any letter case. RE2 and `re` must both know it."""

    def name(self, column: int) -> str:
        return self.names[column] or f"column{column + 1}"

    def listed(self, columns: list[int]) -> str:
        return quoted([self.name(column) for column in columns])

    def find(self, flag: str, wanted: str) -> list[int]:
        """Find the columns that a flag names, or raise an `InputError` that lists those there are."""
        names = [self.name(column) for column in range(len(self.names))]
        if (found := find_names(names, wanted)) is None:
            raise InputError(
                f"{self.source}: {flag} {wanted!r}: no such column; there are {quoted(names, 12)}"
            )
        return found

    def about(self, column: int, row: SupportsInt) -> str:
        """Start a message about one cell: file, line, column and text."""
        cell = quoted([self.text(column, int(row)).strip()])
        return f"{self.source}, {self.place(int(row))}, column {self.name(column)!r}: {cell}"

    def warn(self, message: str) -> None:
        self.remarks.warnings.append(f"{self.source}: {message}")


def find_names(names: Sequence[str], wanted: str) -> list[int] | None:
    """Find the names that a flag asks for: one, or several with commas between. None, if any is absent."""
    alike = [appearance(name).casefold() for name in names]

    def find(name: str) -> int | None:
        plain = appearance(name).casefold()
        return names.index(name) if name in names else alike.index(plain) if plain in alike else None

    whole = find(wanted)
    found = [whole] if whole is not None else [find(part) for part in wanted.split(",")]
    return None if None in found else [column for column in dict.fromkeys(found) if column is not None]
