"""The names and the metadata of a live source's streams."""

from dataclasses import replace
from typing import NamedTuple

from fedmon.core.metadata import Metadata
from fedmon.series.infer.describing import describe, stream_name
from fedmon.series.infer.groups import lookalike_warning
from fedmon.series.lines.documents import device_of
from fedmon.series.lines.influx import describe_field
from fedmon.series.lines.record import Measurement, limited
from fedmon.series.names import appearance, clean_name

_MAX_NAMES = 200_000


class RecordKey(NamedTuple):
    """All that tells a record's streams from those of other records."""

    labels: tuple[tuple[str, str], ...]
    topic: str
    series: Measurement | None


class Namer:
    """Names streams so that two never share a name, and one is not split by characters that look alike."""

    def __init__(self, default: str) -> None:
        self._default = default
        self._spellings: dict[str, str] = {}
        self._first: dict[str, str] = {}
        """By what the eye sees."""
        self._owners: dict[str, tuple[RecordKey, str]] = {}
        self.warnings: list[str] = []

    def spelling(self, cell: str) -> str:
        """Give a label's value as it was first spelled."""
        if cell in self._spellings:
            return self._spellings[cell]
        if len(self._spellings) > _MAX_NAMES:
            self._spellings.clear()
            self._first.clear()
        label = clean_name(limited(cell))
        self._spellings[cell] = first = self._first.setdefault(appearance(label), label)
        if first != label:
            self.warnings.append(lookalike_warning(first, label))
        return first

    def name(
        self, origin: RecordKey, key: str, is_sole: bool, unit: str, is_state: bool
    ) -> tuple[str, Metadata | None]:
        """Name and describe the stream of the field `key`. The `is_sole` field adds nothing to its labels."""
        if origin.series is not None:
            return describe_field(*origin.series, key, is_state)
        joined = "/".join(filter(None, [origin.topic, *(value for _, value in origin.labels)]))
        name = self._apart(
            stream_name(joined, key, is_sole) if joined or not is_sole else self._default, origin, key
        )
        if not origin.topic:
            labels = [(label.rpartition("/")[2], value) for label, value in origin.labels]
            return name, describe(name, key, labels, unit, is_state=is_state)
        device = device_of(origin.topic)
        metric = key.replace("/", "_") or origin.topic.rpartition("/")[2] or origin.topic
        labelled = Metadata.of(
            name,
            metric=metric,
            labels=[("topic", origin.topic), *origin.labels],
            kind="state" if is_state else None,
            unit=unit or None,
        )
        return name, replace(
            labelled, host=device or (origin.topic if key else origin.topic.rpartition("/")[0])
        )

    def _apart(self, name: str, origin: RecordKey, key: str) -> str:
        """Number a name that other labels gave before, as `a/b` with `c` and `a` with `b/c` do."""
        if len(origin.labels) < 2:
            return limited(name)
        if len(self._owners) > _MAX_NAMES:
            self._owners.clear()
        distinct, copies = name, 1
        while self._owners.setdefault(distinct, (origin, key)) != (origin, key):
            copies += 1
            distinct = f"{name} ({copies})"
        return limited(distinct)
