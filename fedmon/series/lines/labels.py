"""Which fields of a live source's records say what stream they belong to.

A file can be searched whole, but a live source shows itself bit by bit. So a field such as `node` or `host`
is a label from the start, and any other becomes one as soon as the records so far prove that it tells
streams apart. The first records get the search that files get. After those, only names count.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fedmon.series.infer import vocabulary
from fedmon.series.infer.cells import kind_of
from fedmon.series.infer.labels import find_label_columns, possible_label_warning
from fedmon.series.lines.record import LineRecord
from fedmon.series.lines.sample import TOPIC, Sample, as_text
from fedmon.series.lines.values import PLAIN_NUMBER

NODE_KEYS = ("node", "stream", "name", "unique_id", "sensor", "host", "id")
"""The first of these that a record has is always a label."""
SAMPLE_ROWS = 256

_TAGS = re.compile(r"(?:tags|labels|attributes|dimensions|metric)/")
_GROWTH = 1.25
_ROWS_TO_TRUST_NUMBERS = 12
_ROWS_TO_SEE_A_COUNTER = 8
_MAX_WATCHED = 200_000


def node_field(fields: Mapping[str, Any]) -> str | None:
    """Find the field of `NODE_KEYS`. Under `sensor`, a fraction is a reading."""
    for key in _node_keys(tuple(fields)):
        if key.lower() != "sensor" or not re.fullmatch(r"-?\d+[.,]\d+", as_text(fields[key])):
            return key
    return None


@lru_cache(maxsize=4096)
def is_tag(key: str) -> bool:
    """Say whether a field lies in an object of labels, such as `tags/path`."""
    return _TAGS.match(key) is not None


class LabelFinder:
    """Finds a source's labels as its records come."""

    def __init__(self, source: str, settled: dict[str, Any]) -> None:
        """`settled` is plain data that this finder updates, and goes on from."""
        self._source, self._settled = source, settled
        self._rows: list[tuple[LineRecord, int | None]] = []
        self._searched = 0
        self._first_cells: dict[tuple[object, ...], str] = {}
        self._warned: set[str] = set()

    @property
    def found(self) -> list[str]:
        """The fields that have proved to be labels."""
        return self._settled.setdefault("labels", [])

    @property
    def is_sampled(self) -> bool:
        """Whether the first records have all come, so that the times of later ones are not needed."""
        return len(self._rows) == SAMPLE_ROWS

    def labels(self, record: LineRecord) -> list[str]:
        """List a record's labels, as its streams' names have them."""
        node = self.node(record)
        if not self.found:
            return [] if node is None else [node]
        labels = [key for key in record.fields if key == node or key in self.found]
        return sorted(labels, key=lambda key: vocabulary.label_key(key) in vocabulary.METRIC_NAMES)

    def node(self, record: LineRecord) -> str | None:
        """Find the label that a record has from the start."""
        node = None if record.topic else node_field(record.fields)
        if node is not None and self._settled.get("shared_name") == [node, record.fields[node]]:
            return None
        return None if node == self._settled.get("row_counter") else node

    def learn(self, rows: Sequence[tuple[LineRecord, int | None]]) -> list[str]:
        """Look at records and their times, with the time's fields taken out. Returns warnings."""
        known = len(self.found)
        self._rows += rows[: SAMPLE_ROWS - len(self._rows)]
        if not self._settled.get("has_begun"):
            self._find_row_counter()
        warnings = [warning for record, _ in rows for warning in self._watch(record)]
        if len(self._rows) >= min(self._searched * _GROWTH, SAMPLE_ROWS) and len(self._rows) > self._searched:
            warnings += self._search()
        if self.found and not self._settled.get("has_begun"):
            self._find_shared_name()
        if len(self.found) > known and self._settled.get("has_begun"):
            names = ",".join(self.labels(rows[-1][0]) or self.found)
            warnings.append(
                f"{self._source}, {rows[0][0].place}: from here on, {self.found[-1]!r} tells streams "
                f"apart, and is part of their names; to have that from the start, give --node {names!r}"
            )
        fresh = [warning for warning in dict.fromkeys(warnings) if warning not in self._warned]
        self._warned.update(fresh)
        return fresh

    def _find_row_counter(self) -> None:
        """An `id` that is new in each row, while the time goes on by seconds, numbers a database's rows."""
        node, times = (
            node_field(self._rows[0][0].fields),
            [time for _, time in self._rows if time is not None],
        )
        if node and node.lower() == "id" and len(times) == len(self._rows) >= _ROWS_TO_SEE_A_COUNTER:
            ids = {as_text(record.fields.get(node)) for record, _ in self._rows}
            if len(ids) == len(times) and np.median(np.diff(times)) >= 10**9:
                self._settled["row_counter"] = node

    def _find_shared_name(self) -> None:
        """Leave out a `name` that all devices share, such as their model. Other names still count."""
        first = self._rows[0][0]
        node = node_field(first.fields)
        if not first.delimiter or node is None or node.lower() != "name":
            return
        if all(record.fields.get(node) == first.fields[node] for record, _ in self._rows):
            self._settled["shared_name"] = [node, first.fields[node]]

    def _watch(self, record: LineRecord) -> list[str]:
        """Take a field such as `device` as a label once it differs within a stream. Warn of `room`."""
        warnings = []
        if len(self._first_cells) > _MAX_WATCHED:
            self._first_cells.clear()
        watched = _watched(tuple(record.fields))
        labels = self.labels(record) if watched else []
        for key in watched:
            cell = as_text(record.fields[key])
            if key in labels or not cell or not _may_be_label(key, cell, record.fields):
                continue
            stream = (key, record.topic, *(as_text(record.fields[label]) for label in labels))
            if self._first_cells.setdefault(stream, cell) == cell:
                continue
            if is_tag(key) or _names_a_device(key):
                self.found.append(key)
                labels = self.labels(record)
            elif self._searched == SAMPLE_ROWS:
                warnings.append(f"{self._source}: {possible_label_warning([*labels, key])}")
        return warnings

    def _search(self) -> list[str]:
        self._searched = len(self._rows)
        records, times = zip(*self._rows, strict=True)
        sample = Sample(self._source, records)
        known = {TOPIC, *(label for record in records for label in self.labels(record))}
        given = [column for column, name in enumerate(sample.names) if name in known]
        kinds = {column: sample.kind(column) for column in range(len(sample.names)) if column not in given}
        # In a few rows, any whole readings may seem to tell streams apart.
        numbers = [c for c in kinds if kinds[c] == "number" and not vocabulary.is_index_name(sample.names[c])]
        readings = numbers if len(sample) < _ROWS_TO_TRUST_NUMBERS else []
        kinds = {column: kind for column, kind in kinds.items() if column not in readings}
        ticks = None if None in times else np.array(times, np.int64)
        found = find_label_columns(sample, kinds, ticks, len(readings), given)
        self.found.extend(sample.names[column] for column in found if column not in given)
        return [warning.replace(f"{TOPIC},", "") for warning in sample.remarks.warnings]


@lru_cache(maxsize=1024)
def _node_keys(keys: tuple[str, ...]) -> list[str]:
    folded = {key.lower(): key for key in keys}
    return [folded[key] for key in NODE_KEYS if key in folded]


@lru_cache(maxsize=1024)
def _watched(keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if is_tag(key) or vocabulary.is_part_name(key)]


def _names_a_device(key: str) -> bool:
    label = vocabulary.label_key(key.rpartition("/")[2])
    return label in vocabulary.DEVICE_NAMES or label in vocabulary.METRIC_NAMES


def _may_be_label(key: str, cell: str, fields: Mapping[str, Any]) -> bool:
    """`sensor` over numbers may hold readings, unless another field is called `value`."""
    if not is_tag(key) and "." in cell and PLAIN_NUMBER.fullmatch(cell):
        return False
    if is_tag(key) or (kind := _kind_of(cell)) == "text":
        return True
    if kind != "number" or not cell.isdecimal() or not _names_a_device(key):
        return False
    is_id = vocabulary.label_key(key) != vocabulary.key(key) or vocabulary.key(key) == "device"
    return is_id or any(vocabulary.key(other) == "value" for other in fields)


_kind_of = lru_cache(maxsize=4096)(kind_of)
