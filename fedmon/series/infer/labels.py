"""Finding the columns that say which stream a row belongs to."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fedmon.core.arrays import Ints
from fedmon.series.arrow import RowNumbers, encode, is_text
from fedmon.series.infer import vocabulary
from fedmon.series.infer.cells import Kind
from fedmon.series.limits import MAX_STREAMS, check_limit
from fedmon.series.names import clean_name
from fedmon.series.table import Table

_MANY_REPEATS = 0.25
"""With this share of rows at a time already seen, a table holds several streams, not a few stray repeats."""
_STEADY = 0.7


@dataclass(frozen=True, eq=False)
class Groups:
    """Rows grouped by the text in some columns, numbered in order of appearance."""

    columns: list[int]
    names: list[str]
    codes: NDArray[np.int32]

    def rows(self) -> list[RowNumbers]:
        """Give the rows of each group, in their order."""
        small = self.codes.astype(np.min_scalar_type(len(self.names)))  # NumPy sorts these in linear time
        ends = np.cumsum(np.bincount(small, minlength=len(self.names)))
        return np.split(np.argsort(small, kind="stable").astype(np.int32), ends[:-1])


def group_by(table: Table, columns: list[int]) -> Groups:
    """Group by all of `columns`."""
    groups = _group(table, columns[0])
    for column in columns[1:]:
        groups = _combine(groups, _group(table, column))
    check_limit(f"{table.source}, by {table.listed(columns)}", len(groups.names), MAX_STREAMS, "streams")
    return groups


def find_label_columns(table: Table, kinds: dict[int, Kind], ticks: Ints | None, values: int) -> list[int]:
    """Find which of the columns in `kinds` name the streams. None do in a wide table.

    Names come first. Other columns count only if they tell apart rows of the same time, or nearly.
    `values` is how many columns of readings are set aside already.
    """
    if table.labels is not None:
        return _telling(table, table.labels, []) or sorted(table.labels, key=lambda c: _rank(table, c))[:1]
    numeric = [column for column, kind in kinds.items() if kind == "number"]
    spare = numeric if len(numeric) + values > 1 else []
    texts = [column for column, kind in kinds.items() if kind == "text" and not _is_value(table, column)]
    chosen = _by_name(table, texts, spare, single=len(numeric) + values <= 1)
    others = [column for column in texts + spare if column not in chosen and not _is_value(table, column)]
    if ticks is not None and others:
        chosen += _by_repeats(table, chosen, others, numeric, ticks, values)
        named = [c for c in others if c not in numeric or vocabulary.is_label_name(table.names[c])]
        chosen = chosen or _by_pace(table, named, ticks)
    if not chosen:
        single = len(numeric) + values == 1
        _warn_of_possible_label(
            table, [c for c in texts if single or vocabulary.is_label_name(table.names[c])]
        )
    return sorted(chosen, key=lambda column: (_key(table, column) in vocabulary.METRIC_NAMES, column))


def _key(table: Table, column: int) -> str:
    return vocabulary.label_key(table.names[column])


def _is_value(table: Table, column: int) -> bool:
    return vocabulary.key(table.names[column]) in vocabulary.VALUE_NAMES - {"state"}


def _rank(table: Table, column: int) -> int:
    ranked = (vocabulary.NODE_NAMES, vocabulary.DEVICE_NAMES, vocabulary.METRIC_NAMES, vocabulary.PLACE_NAMES)
    return next((rank for rank, known in enumerate(ranked) if _key(table, column) in known), len(ranked))


def _by_name(table: Table, texts: list[int], numeric: list[int], single: bool) -> list[int]:
    # `sensor` over numbers may hold readings, unless another column is called `value`.
    has_value = any(_is_value(table, column) for column in range(len(table.names)))
    ids = [c for c in numeric if has_value or _key(table, c) != vocabulary.key(table.names[c])]
    ids = [c for c in ids if _key(table, c) in vocabulary.DEVICE_NAMES and _has_ids(table, c)]
    ids += [c for c in numeric if _key(table, c) == "id" and _has_ids(table, c)]
    nodes = [column for column in texts if _key(table, column) in vocabulary.NODE_NAMES]
    metrics = [column for column in texts if _key(table, column) in vocabulary.METRIC_NAMES]
    if nodes:
        return nodes[:1] + _telling(table, nodes[1:] + metrics, nodes[:1])
    known = vocabulary.DEVICE_NAMES | (
        vocabulary.PLACE_NAMES - {"label", "source"} if single else frozenset()
    )
    devices = [column for column in texts if _key(table, column) in known] + ids
    named = [column for column in devices + metrics if _fills_groups(_group(table, column))]
    chosen = _telling(table, named, [])
    return chosen or (named[:1] if single and has_value else [])


def _telling(table: Table, candidates: list[int], chosen: list[int]) -> list[int]:
    """Give the candidates that split the rows further than `chosen` and the better-named candidates do."""
    groups = group_by(table, chosen) if chosen and candidates else None
    telling = []
    for column in sorted(candidates, key=lambda column: _rank(table, column)):
        finer = _combine(groups, _group(table, column))
        if len(finer.names) > (len(groups.names) if groups else 1):
            groups = finer
            telling.append(column)
    return telling


def _by_repeats(
    table: Table, chosen: list[int], others: list[int], numeric: list[int], ticks: Ints, values: int
) -> list[int]:
    groups = group_by(table, chosen) if chosen else None
    repeats = _repeats(groups, ticks)
    if repeats < _MANY_REPEATS:
        return []
    candidates = [_group(table, c) for c in others if c not in numeric or _has_ids(table, c)]
    candidates = [each for each in candidates if _fills_groups(each)]
    candidates.sort(
        key=lambda each: (_rank(table, each.columns[0]), each.columns[0] in numeric, -len(each.names))
    )
    readings = values + len(set(numeric) - set(chosen))
    added = []
    for candidate in candidates:
        column = candidate.columns[0]
        finer = _combine(groups, candidate)
        left = _repeats(finer, ticks)
        if column in numeric:
            # Whole readings also differ between repeats, but ids come once at nearly every time.
            per_time = (len(groups.names) if groups else 1) / (1 - repeats)
            if readings < 2 or left > 0.01 or len(finer.names) > 1.5 * per_time:
                continue
            readings -= 1
        if left < 0.99 * repeats:
            groups, repeats = finer, left
            added.append(column)
        if repeats < _MANY_REPEATS / 5:
            return added
    return [column for column in added if vocabulary.is_label_name(table.names[column])]


def _by_pace(table: Table, candidates: list[int], ticks: Ints) -> list[int]:
    """Give the column that parts unsteady times into steady streams side by side: nodes that jitter."""
    if not candidates or _steadiness(ticks) > _STEADY / 2:
        return []
    for column in candidates:
        if _fills_groups(groups := _group(table, column)) and 1 < len(groups.names) <= len(ticks) / 5:
            parts = [ticks[rows] for rows in groups.rows()]
            side_by_side = sum(float(np.ptp(part)) for part in parts) > 1.5 * float(np.ptp(ticks))
            if side_by_side and np.median([_steadiness(part) for part in parts]) > _STEADY:
                return [column]
    return []


def _steadiness(ticks: Ints) -> float:
    """Give the short steps between times over the mean step: 1 at a steady pace, and near 0 in bursts."""
    steps = np.diff(np.sort(ticks))
    return float(np.quantile(steps, 0.25) / steps.mean()) if steps.any() else 0.0


def _repeats(groups: Groups | None, ticks: Ints) -> float:
    """Give the share of rows whose group has an earlier row at the same time."""
    parts = [ticks] if groups is None else (ticks[rows] for rows in groups.rows())
    return sum(int((np.diff(np.sort(part)) == 0).sum()) for part in parts) / len(ticks)


def _has_ids(table: Table, column: int) -> bool:
    texts, _ = encode(table.columns[column].slice(0, 1000))
    return not any(re.fullmatch(r"\s*-?\d*[.,]\d*[1-9]\d*\s*", text) for text in texts)


def _fills_groups(groups: Groups) -> bool:
    """Say whether most rows have a label, and labels come more than once."""
    empty = (groups.codes == groups.names.index("")).mean() if "" in groups.names else 0
    return len(groups.names) <= max(1, len(groups.codes) / 2) and empty < 0.1


def _warn_of_possible_label(table: Table, texts: list[int]) -> None:
    for column in texts:
        if vocabulary.key(table.names[column]) not in vocabulary.REMARK_NAMES:
            groups = _group(table, column)
            if len(groups.names) > 1 and _fills_groups(groups):
                name = table.name(column)
                table.warn(
                    f"all rows are read as one stream; if {name!r} names streams, give --node {name!r}"
                )
                return


def _group(table: Table, column: int) -> Groups:
    cells = table.columns[column]
    texts, codes = encode(cells)
    numbers: dict[str, int] = {}
    merged = [
        numbers.setdefault(clean_name(text) if is_text(cells) else text, len(numbers)) for text in texts
    ]
    if len(numbers) < len(texts):
        codes = np.array(merged, np.int32)[codes]
    return Groups([column], list(numbers), codes)


def _combine(outer: Groups | None, inner: Groups) -> Groups:
    if outer is None:
        return inner
    pairs = outer.codes.astype(np.int64) * len(inner.names) + inner.codes
    _, first_rows, codes = np.unique(pairs, return_index=True, return_inverse=True)
    order = np.argsort(first_rows)
    parts = ((outer.names[outer.codes[row]], inner.names[inner.codes[row]]) for row in first_rows[order])
    names = ["/".join(filter(None, pair)) for pair in parts]
    return Groups(outer.columns + inner.columns, names, np.argsort(order).astype(np.int32)[codes])
