"""The labels under which a stream leaves the coordinator."""

from fedmon.core.metadata import Metadata, labelled_name
from fedmon.prometheus.names import allowed_labels, label_name, metric_name

_ORIGINAL_NAME = "fedmon_stream"


def series_labels(name: str, metadata: Metadata) -> dict[str, str]:
    """Give a stream's labels, with its metric as `__name__`. Those that Prometheus allows are unchanged.

    Other characters become `_`, which could make two streams one. So such a stream also gets its own name
    as a label, unless it came from a Prometheus that allows any name.

    >>> series_labels("hall/°C", Metadata.of("hall/°C"))
    {'__name__': '_C', 'host': 'hall', 'fedmon_stream': 'hall/°C'}
    """
    metric, labels = metadata.metric, {label: value for label, value in metadata.labels if value}
    is_allowed = metric_name(metric) == metric and all(label_name(label) == label for label in labels)
    if is_allowed or name.endswith(labelled_name(metric, labels)):
        return labels | {"__name__": metric}
    return {"__name__": metric_name(metric)} | allowed_labels(labels.items()) | {_ORIGINAL_NAME: name}
