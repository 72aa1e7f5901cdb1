"""The labels and times under which a stream leaves the coordinator."""

from fedmon.core.metadata import Metadata, labelled_name
from fedmon.core.stream import TICKS_PER_SECOND, Clock
from fedmon.prometheus.names import allowed_labels, label_name, metric_name

_ORIGINAL_NAME = "fedmon_stream"


def series_labels(name: str, metadata: Metadata, strict: bool = False) -> dict[str, str]:
    """Give a stream's labels, with its metric as `__name__`. Those that Prometheus allows are unchanged.

    Other characters become `_`, which could make two streams one. So such a stream also gets its own name
    as a label, unless it came from a Prometheus that allows any name and this is not `strict`.

    >>> series_labels("hall/°C", Metadata.of("hall/°C"))
    {'__name__': '_C', 'host': 'hall', 'fedmon_stream': 'hall/°C'}
    """
    metric, labels = metadata.metric, {label: value for label, value in metadata.labels if value}
    is_allowed = metric_name(metric) == metric and all(label_name(label) == label for label in labels)
    if is_allowed or (not strict and name.endswith(labelled_name(metric, labels))):
        return labels | {"__name__": metric}
    return {"__name__": metric_name(metric)} | allowed_labels(labels.items()) | {_ORIGINAL_NAME: name}


def milliseconds(time: int, clock: Clock) -> int | None:
    """Convert a reading's time to Prometheus's. Steps have none. A time with no zone is taken for UTC."""
    return None if clock.unit == "step" else time * 1000 // TICKS_PER_SECOND[clock.unit]
