"""The names that Prometheus allows for metrics and labels."""

import re
from collections.abc import Iterable

from fedmon.core.errors import InputError
from fedmon.core.metadata import LABEL_NAME

_NOT_IN_METRIC = re.compile(r"[^a-zA-Z0-9_:]")
_NOT_IN_LABEL = re.compile(r"[^a-zA-Z0-9_]")


def metric_name(text: str) -> str:
    """Turn any text into a metric's name. One that is allowed stays as it is.

    >>> metric_name("5 min/load")
    '_5_min_load'
    """
    return _starting_well(_NOT_IN_METRIC.sub("_", text))


def label_name(text: str) -> str:
    """Turn any text into a label's name. One that is allowed stays as it is."""
    return _starting_well(_NOT_IN_LABEL.sub("_", text))


def allowed_labels(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Give labels allowed names, and drop the empty ones. Values whose names become one are joined by `;`."""
    labels: dict[str, str] = {}
    for name, value in sorted(pairs):
        if value:
            key = label_name(name)
            labels[key] = f"{labels[key]};{value}" if key in labels else value
    return labels


def parse_labels(assignments: Iterable[str], flag: str) -> dict[str, str]:
    """Read the values of a flag that takes `NAME=VALUE`."""
    labels = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals or not re.fullmatch(LABEL_NAME, name) or name.startswith("__"):
            raise InputError(f"{flag} must be NAME=VALUE, such as site=berlin, not {assignment!r}")
        labels[name] = value
    return labels


def _starting_well(name: str) -> str:
    return name if name and not name[0].isdigit() else f"_{name}"
