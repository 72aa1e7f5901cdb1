"""A stream's metadata, from the column that holds it and the labels of its rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

from fedmon.core.metadata import Metadata
from fedmon.core.stream import Stream
from fedmon.series.infer import vocabulary
from fedmon.series.infer.units import unit_in_name

_METRIC_LABELS = ("measurement", "metric", "field", "variable", "parameter", "tag")
"""Labels that say what is measured, in the order in which they are joined."""
_NAME_LABELS = vocabulary.NODE_NAMES | {"name", "stream", "series", "key"}
_HOST_LABELS = vocabulary.DEVICE_NAMES - {"stream", "series", "symbol", "ticker", "item", "instance"}


def stream_name(labels: str, column: str, is_sole: bool) -> str:
    """Name a stream by its rows' joined labels, and by its column unless that is the only one of numbers."""
    return column if not labels else labels if is_sole else f"{labels}/{column}"


def describe(
    name: str,
    column: str,
    labels: Sequence[tuple[str, str]] = (),
    unit: str = "",
    *,
    is_state: bool = False,
    from_database: bool = False,
) -> Metadata | None:
    """Describe the stream `name`. Gives None where its name tells it all.

    `labels` are pairs of a column's name and its cell. A database's labels are taken as they are, while
    elsewhere a column such as `sensor` also gives the host.
    """
    pairs = {label: value for label, value in labels if value}
    stated = {"kind": "state" if is_state else None, "unit": unit or unit_in_name(column) or None}
    only_named = all(vocabulary.label_key(label) in _NAME_LABELS for label in pairs)
    if not pairs or (only_named and _is_generic(column) and not from_database):
        return _unless_derived(name, Metadata.of(name, **stated))
    parts = [pairs.pop(label) for label in _metric_labels(pairs, from_database)]
    metric = "_".join(parts if parts and _is_generic(column) else [*parts, column])
    found = Metadata.of(name, metric=metric, labels=pairs, **stated)
    hosts = (value for label, value in pairs.items() if vocabulary.label_key(label) in _HOST_LABELS)
    host = found.host or ("" if from_database else next(hosts, ""))
    kind = "counter" if found.kind == "gauge" and name.endswith("_total") else found.kind
    return _unless_derived(name, replace(found, host=host, kind=kind))


def renamed(stream: Stream, name: str, host: str = "") -> Stream:
    """Give a stream another name, and keep what was known of it. A file's stem can be its `host`."""
    known = stream.described
    stated = {"kind": None if known.kind == "gauge" else known.kind, "unit": known.unit or None}
    if not host or (name == host and not known.labels and _is_generic(known.metric)):
        found = Metadata.of(name, **stated)
    else:
        labels = [*known.labels, ("file" if known.label("host") else "host", host)]
        found = Metadata.of(name, metric=known.metric, labels=labels, host=known.host or host, **stated)
    return replace(stream, name=name, metadata=_unless_derived(name, found))


def _metric_labels(pairs: dict[str, str], from_database: bool) -> list[str]:
    if from_database:
        return [label for label in ("__name__", "_measurement", "_field") if label in pairs]
    keyed = {vocabulary.label_key(label): label for label in pairs}
    return [keyed[key] for key in _METRIC_LABELS if key in keyed]


def _is_generic(column: str) -> bool:
    return vocabulary.key(column) in vocabulary.VALUE_NAMES or bool(re.fullmatch(r"column\d+", column))


def _unless_derived(name: str, metadata: Metadata) -> Metadata | None:
    return None if metadata == Metadata.of(name) else metadata
