"""Rows grouped by the text in their label columns."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from fedmon.core.arrays import Ints
from fedmon.series.columns import Columns, RowNumbers
from fedmon.series.limits import MAX_STREAMS, check_limit
from fedmon.series.names import appearance, clean_name

_MOST_SPELLINGS = 8


@dataclass(frozen=True, eq=False)
class RowSets:
    """Rows grouped by the text in some columns, numbered in order of appearance."""

    columns: list[int]
    names: list[str]
    codes: NDArray[np.int32]

    def rows(self) -> list[RowNumbers]:
        """Give the rows of each group, in their order."""
        small = self.codes.astype(np.min_scalar_type(len(self.names)))  # NumPy sorts these in linear time
        ends = np.cumsum(np.bincount(small, minlength=len(self.names)))
        return np.split(np.argsort(small, kind="stable").astype(np.int32), ends[:-1])

    def are_filled(self) -> bool:
        """Say whether most rows have a label, and labels come more than once."""
        empty = (self.codes == self.names.index("")).mean() if "" in self.names else 0
        return len(self.names) <= max(1, len(self.codes) / 2) and empty < 0.1

    def renamed(self, names: list[str]) -> "RowSets":
        """Give each group the name at its place in `names`. Groups of one name become one."""
        numbers: dict[str, int] = {}
        merged = [numbers.setdefault(name, len(numbers)) for name in names]
        codes = np.array(merged, np.int32)[self.codes] if len(numbers) < len(names) else self.codes
        return RowSets(self.columns, list(numbers), codes)


def group_by(table: Columns, columns: list[int], rows: int | None = None) -> RowSets:
    """Group the first `rows` rows, or all, by all of `columns`."""
    groups = group_one(table, columns[0], rows)
    for column in columns[1:]:
        groups = combine(groups, group_one(table, column, rows))
    check_limit(f"{table.source}, by {table.listed(columns)}", len(groups.names), MAX_STREAMS, "streams")
    return groups


def group_one(table: Columns, column: int, rows: int | None = None) -> RowSets:
    """Group by one column, however many groups that makes."""
    texts, codes = table.encode(column, rows)
    return RowSets([column], texts, codes).renamed([clean_name(text) for text in texts])


def combine(outer: RowSets | None, inner: RowSets) -> RowSets:
    """Split each of the `outer` groups by the `inner` ones."""
    if outer is None:
        return inner
    pairs = outer.codes.astype(np.int64) * len(inner.names) + inner.codes
    _, first_rows, codes = np.unique(pairs, return_index=True, return_inverse=True)
    order = np.argsort(first_rows)
    parts = ((outer.names[outer.codes[row]], inner.names[inner.codes[row]]) for row in first_rows[order])
    names = ["/".join(filter(None, pair)) for pair in parts]
    return RowSets(outer.columns + inner.columns, names, np.argsort(order).astype(np.int32)[codes])


def join_lookalikes(table: Columns, groups: RowSets, ticks: Ints | None) -> RowSets:
    """Join groups whose names differ only in what the eye cannot see, unless they have a time in common."""
    spellings: dict[str, list[int]] = {}
    for code, name in enumerate(groups.names):
        spellings.setdefault(appearance(name), []).append(code)
    alike = {plain: codes for plain, codes in spellings.items() if 1 < len(codes) <= _MOST_SPELLINGS}
    if not alike or table.labels is not None:  # A database's series are what it says they are.
        return groups
    rows, target = groups.rows(), np.arange(len(groups.names))
    for plain, codes in alike.items():
        names = [groups.names[code] for code in codes]
        pairs = combinations(codes, 2)
        shared = ticks is not None and any(np.isin(ticks[rows[a]], ticks[rows[b]]).any() for a, b in pairs)
        if len(set(names)) == len(names) and not shared:
            target[codes] = codes[names.index(plain) if plain in names else 0]
            table.warn(lookalike_warning(names[0], names[1]))
    kept, renumbered = np.unique(target, return_inverse=True)
    names = [groups.names[code] for code in kept]
    return RowSets(groups.columns, names, renumbered.astype(np.int32)[groups.codes])


def lookalike_warning(one: str, other: str) -> str:
    """Word the warning, with the hidden difference spelled out."""
    return f"the names {one!a:.80} and {other!a:.80} look alike, and are read as one"
