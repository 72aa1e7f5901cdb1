"""Finding the columns that say which stream a row belongs to."""

import re

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.series.columns import Columns, RowNumbers
from fedmon.series.infer import vocabulary
from fedmon.series.infer.cells import Kind
from fedmon.series.infer.groups import RowSets, combine, group_by, group_one

_MANY_REPEATS = 0.25
"""With this share of rows at a time already seen, a table holds several streams, not a few stray repeats."""
_STEADY = 0.7
_OFTEN = 0.3
_IN_ROUNDS = 0.85
_FEWEST_ROUNDS = 3
_PROBED_ROWS = 20_000
_PROBED_IDS = 1000


def find_label_columns(
    table: Columns, kinds: dict[int, Kind], ticks: Ints | None, values: int, given: list[int] | None = None
) -> list[int]:
    """Find which of the columns in `kinds` name the streams. None do in a wide table.

    Names come first. Other columns count only if they tell apart rows of the same time, or nearly.
    `values` is how many columns of readings are set aside already. With `given` labels, others count
    only if they split those further.
    """
    if table.labels is not None:
        return _telling(table, table.labels, []) or sorted(table.labels, key=lambda c: _rank(table, c))[:1]
    numeric = [column for column, kind in kinds.items() if kind == "number"]
    spare = numeric if len(numeric) + values > 1 else []
    texts = [column for column, kind in kinds.items() if kind == "text" and not _is_value(table, column)]
    chosen = _by_name(table, texts, spare, single=len(numeric) + values <= 1)
    if given is not None:
        chosen = given + _telling(table, chosen, given)
    return _in_name_order(table, chosen + _further_labels(table, kinds, chosen, ticks, values))


def _further_labels(
    table: Columns, kinds: dict[int, Kind], chosen: list[int], ticks: Ints | None, values: int
) -> list[int]:
    """Find the columns that tell apart rows which `chosen` does not, and warn of one that only may."""
    numeric = [column for column, kind in kinds.items() if kind == "number"]
    readings = len(set(numeric) - set(chosen)) + values
    has_states = "state" in kinds.values()
    texts = [c for c, kind in kinds.items() if kind == "text" and c not in chosen and not _is_value(table, c)]
    spare = [c for c in numeric if readings + has_states > 1 and c not in chosen and not _is_value(table, c)]
    found = []
    if ticks is not None:
        states = [c for c, kind in kinds.items() if kind == "state" and readings and not _is_value(table, c)]
        if others := texts + spare + states:
            found = _by_repeats(table, chosen, others, numeric, ticks, values + has_states)
    others = [column for column in texts + spare if column not in found]
    order = np.arange(len(table)) if ticks is None else ticks
    sure, doubtful = others, list[int]()
    while sure:  # One label can bring the rounds of another to light, as a register does a device's.
        sure, doubtful = _by_interleaving(table, chosen + found, others, numeric, order)
        found += sure
        others = [column for column in others if column not in sure]
    anything = readings == 1 and not chosen + found
    named = [c for c in texts if c not in found and (anything or vocabulary.is_part_name(table.names[c]))]
    _warn_of_possible_label(table, chosen + found, doubtful + named)
    return found


def _in_name_order(table: Columns, labels: list[int]) -> list[int]:
    """Order label columns as a stream's name has them: what is measured comes last."""
    return sorted(labels, key=lambda column: (_key(table, column) in vocabulary.METRIC_NAMES, column))


def _key(table: Columns, column: int) -> str:
    return vocabulary.label_key(table.names[column])


def _is_value(table: Columns, column: int) -> bool:
    return vocabulary.key(table.names[column]) in vocabulary.VALUE_NAMES - {"state"}


def _rank(table: Columns, column: int) -> int:
    ranked = (vocabulary.NODE_NAMES, vocabulary.DEVICE_NAMES, vocabulary.METRIC_NAMES, vocabulary.PLACE_NAMES)
    return next((rank for rank, known in enumerate(ranked) if _key(table, column) in known), len(ranked))


def _by_name(table: Columns, texts: list[int], numeric: list[int], single: bool) -> list[int]:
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
    named = [column for column in devices + metrics if group_one(table, column).are_filled()]
    chosen = _telling(table, named, [])
    return chosen or (named[:1] if single and has_value else [])


def _telling(table: Columns, candidates: list[int], chosen: list[int]) -> list[int]:
    """Give the candidates that split the rows further than `chosen` and the better-named candidates do."""
    groups = group_by(table, chosen) if chosen and candidates else None
    telling = []
    for column in sorted(candidates, key=lambda column: _rank(table, column)):
        finer = combine(groups, group_one(table, column))
        if len(finer.names) > (len(groups.names) if groups else 1):
            groups = finer
            telling.append(column)
    return telling


def _by_repeats(
    table: Columns, chosen: list[int], others: list[int], numeric: list[int], ticks: Ints, values: int
) -> list[int]:
    groups = group_by(table, chosen) if chosen else None
    repeats = _repeats(groups, ticks)
    if repeats < _MANY_REPEATS:
        return []
    candidates = [group_one(table, c) for c in others if c not in numeric or _has_ids(table, c)]
    candidates = [each for each in candidates if each.are_filled()]
    candidates.sort(
        key=lambda each: (_rank(table, each.columns[0]), each.columns[0] in numeric, -len(each.names))
    )
    readings = values + len(set(numeric) - set(chosen))
    added = []
    for candidate in candidates:
        column = candidate.columns[0]
        finer = combine(groups, candidate)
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


def _by_interleaving(
    table: Columns, chosen: list[int], others: list[int], numeric: list[int], ticks: Ints
) -> tuple[list[int], list[int]]:
    """Find the columns that part rows of different times into streams that run side by side.

    Gives those that surely do, and those that seem to, but whose names do not bear it out.
    """
    sure: list[int] = []
    doubtful: list[int] = []
    # At a steady pace, only its name could make a label of numbers. That spares a look at each wide column.
    is_paced = bool(others) and not chosen and _steadiness(ticks) > _STEADY / 2
    for column in sorted(others, key=lambda column: (column in numeric, _rank(table, column))):
        name, is_number = table.names[column], column in numeric
        named = vocabulary.is_part_name(name) or vocabulary.is_label_name(name)
        labels = chosen + sure
        if not named and (labels or (is_number and is_paced)):
            continue
        if is_number and not _has_few_ids(table, column):
            continue
        if (
            not _splits_first_rows(table, labels, column)
            or not (own := group_one(table, column)).are_filled()
        ):
            continue
        groups = group_by(table, labels) if labels else None
        finer = combine(groups, own)
        before = groups.rows() if groups else [np.arange(len(table), dtype=np.int32)]
        rounds = _comes_in_rounds(own, before)
        if _steadies_pace(ticks, before, finer):
            is_sure = named or not is_number or vocabulary.is_index_name(name)
        elif is_number:
            is_sure = rounds and vocabulary.is_part_name(name)
            if not (
                is_sure or (_key(table, column) in vocabulary.INDEX_NAMES and _switches_often(own, before))
            ):
                continue
        elif rounds or (vocabulary.is_part_name(name) and _switches_often(own, before)):
            is_sure = vocabulary.is_part_name(name)
        else:
            continue
        (sure if is_sure else doubtful).append(column)
    return sure, doubtful


def _splits_first_rows(table: Columns, labels: list[int], column: int) -> bool:
    """Say whether the column may split the groups of `labels`. The first rows spare a long sort."""
    if not labels:
        return True
    groups = group_by(table, labels, _PROBED_ROWS)
    return len(combine(groups, group_one(table, column, _PROBED_ROWS)).names) > len(groups.names)


def _steadies_pace(ticks: Ints, before: list[RowNumbers], finer: RowSets) -> bool:
    """Say whether unsteady times come apart into steady streams over the same span: devices that jitter."""
    if not 1 < len(finer.names) <= len(ticks) / _FEWEST_ROUNDS:
        return False
    if np.median([_steadiness(ticks[rows]) for rows in before]) > _STEADY / 2:
        return False
    parts = [ticks[rows] for rows in finer.rows()]
    spans = sum(float(np.ptp(part)) for part in parts), sum(float(np.ptp(ticks[rows])) for rows in before)
    return spans[0] > 1.5 * spans[1] and bool(np.median([_steadiness(part) for part in parts]) > _STEADY)


def _comes_in_rounds(own: RowSets, before: list[RowNumbers]) -> bool:
    """Say whether labels follow each other in a fixed order, as when devices are polled in turn."""
    kept = total = 0
    for rows in before:
        codes = own.codes[rows]
        size = len(np.unique(codes))
        if size > 1 and len(codes) >= _FEWEST_ROUNDS * size:
            follows = np.unique(codes[:-1].astype(np.int64) * len(own.names) + codes[1:], return_counts=True)
            moves = follows[0] // len(own.names) != follows[0] % len(own.names)
            kept += int(np.sort(follows[1][moves])[-size:].sum())
        total += len(codes) - 1
    return kept > _IN_ROUNDS * total


def _switches_often(own: RowSets, before: list[RowNumbers]) -> bool:
    switches = sum(int((np.diff(own.codes[rows]) != 0).sum()) for rows in before)
    return switches >= max(_OFTEN * len(own.codes), 2 * len(own.names))


def _steadiness(ticks: Ints) -> float:
    """Give the short steps between times over the mean step: 1 at a steady pace, and near 0 in bursts."""
    steps = np.diff(np.sort(ticks))
    return float(np.quantile(steps, 0.25) / steps.mean()) if steps.any() else 0.0


def _repeats(groups: RowSets | None, ticks: Ints) -> float:
    """Give the share of rows whose group has an earlier row at the same time."""
    parts = [ticks] if groups is None else (ticks[rows] for rows in groups.rows())
    return sum(int((np.diff(np.sort(part)) == 0).sum()) for part in parts) / len(ticks)


def _has_few_ids(table: Columns, column: int) -> bool:
    distinct = len(table.encode(column, _PROBED_IDS)[0])
    return distinct <= min(len(table), _PROBED_IDS) / _FEWEST_ROUNDS and _has_ids(table, column)


def _has_ids(table: Columns, column: int) -> bool:
    texts, _ = table.encode(column, _PROBED_IDS)
    return not any(re.fullmatch(r"\s*-?\d*[.,]\d*[1-9]\d*\s*", text) for text in texts)


def _warn_of_possible_label(table: Columns, chosen: list[int], candidates: list[int]) -> None:
    for column in candidates:
        if vocabulary.key(table.names[column]) not in vocabulary.REMARK_NAMES:
            groups = group_one(table, column)
            if len(groups.names) > 1 and groups.are_filled() and _splits_first_rows(table, chosen, column):
                return table.warn(possible_label_warning([table.name(c) for c in [*chosen, column]]))


def possible_label_warning(names: list[str]) -> str:
    """Word the warning that the last of these columns may name streams too."""
    return (
        f"rows that differ in {names[-1]!r} are read as one stream; if it names streams, "
        f"give --node {','.join(names)!r}"
    )
