"""What a stream measures and where it comes from: its metric, labels, host, kind and unit.

A stream's name is its key, and usually spells all of this. So only what a name does not tell is sent or
stored, and streams from before labels existed have them too.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from sys import intern
from typing import Any, Literal, Self

from fedmon.core.convert import check_value, field_types, to_plain

Kind = Literal["gauge", "counter", "state"]
"""A counter only grows, but for resets. A state is a boolean or a code, and is always exact."""

Labels = tuple[tuple[str, str], ...]
"""Pairs of a name and a value, sorted by name."""

QUOTED = r'"(?:[^"\\]|\\.)*"'
METRIC_NAME = r"[a-zA-Z_:][a-zA-Z0-9_:]*"
LABEL_NAME = r"[a-zA-Z_][a-zA-Z0-9_]*"

_PAIR = rf"({LABEL_NAME}|{QUOTED})=({QUOTED})"
_PROMETHEUS = re.compile(rf"([^{{]*)\{{(?:({QUOTED})(?:,|(?=\}})))?((?:{_PAIR},? ?)*)\}}", re.DOTALL)
_INFLUX = re.compile(r"([^,=]+)((?:,[^,=]+=[^,]*)+)/([^/,=]+)")
_HOST_LABELS = ("host", "hostname", "host_name", "instance", "nodename")
_THIS_MACHINE = ("localhost", "127.0.0.1", "[::1]", "0.0.0.0")
_DIVISOR = re.compile(r"(s|sec|min|h|hr|d|day|l|kg|m|c?m\^?[23²³])\W*|[^([]*[)\]].*", re.IGNORECASE)
"""What follows the slash of a unit, as in `kB/s` or `wind (m/s)`. No host stands before it."""
_UNITS = ("seconds", "bytes", "percent", "ratio", "celsius", "volts", "amperes", "watts", "joules", "hertz")
_UNIT = re.compile(rf"(?:^|_)({'|'.join(_UNITS)})(_per_second)?(?:_total|_sum)?$")


@dataclass(frozen=True, slots=True)
class Metadata:
    """Describes one stream.

    >>> Metadata.of('disk_read_bytes_total{device="sda",instance="web-1:9100"}')  # doctest: +ELLIPSIS
    Metadata(metric='disk_read_bytes_total', labels=(...), host='web-1', kind='counter', unit='bytes')
    """

    metric: str
    labels: Labels = ()
    host: str = ""
    """The machine or device. If it is empty, live, it is the agent's."""
    kind: Kind = "gauge"
    unit: str = ""

    @classmethod
    def of(cls, name: str, /, **overrides: Any) -> Self:
        """Derive the metadata from a stream's name. `overrides` that are not None replace its fields.

        A name is read as `metric{label="value"}`, `measurement,tag=value/field`, or `host/metric`.
        Overrides may come from another machine: a wrong one raises `InputError`, an unknown one is ignored.
        """
        given = _checked(overrides) if overrides else {}
        metric, labels = _split(name)
        metric, labels = given.get("metric", metric), given.get("labels", labels)
        unit = _UNIT.search(metric)
        derived = cls(
            intern(metric),
            labels,
            _host(dict(labels)),
            "counter" if metric.endswith("_total") else "gauge",
            "" if unit is None else intern(unit[1] + ("/s" if unit[2] else "")),
        )
        return replace(derived, **given) if given else derived

    def differences(self, name: str) -> dict[str, Any]:
        """List, as plain data, the overrides with which `of(name)` gives this metadata."""
        found: dict[str, Any] = {}
        derived = Metadata.of(name)
        for fields in (("metric", "labels"), ("host", "kind", "unit")):
            derived = Metadata.of(name, **found) if found else derived
            differing = (field for field in fields if getattr(self, field) != getattr(derived, field))
            found |= {field: to_plain(getattr(self, field)) for field in differing}
        return found

    def label(self, name: str) -> str:
        """Look up a label, which is empty if absent. `__name__` is the metric, and `host` is always there."""
        if name == "__name__":
            return self.metric
        return dict(self.labels).get(name, self.host if name == "host" else "")

    @property
    def is_exact(self) -> bool:
        """Whether the stream is carried with no error: a state, or a count of a histogram.

        Buckets that each erred on their own could cross, or pass the `_count` that the last one equals.
        """
        if self.metric.endswith("_bucket") and self.label("le"):
            return True
        return self.kind == "state" or (self.kind == "counter" and self.metric.endswith("_count"))


def labelled_name(metric: str, labels: Mapping[str, str] | Iterable[tuple[str, str]] = ()) -> str:
    """Name a stream as Prometheus writes a series.

    >>> labelled_name("up", {"job": "node", "instance": "a"})
    'up{instance="a",job="node"}'
    """
    pairs = [
        f"{label if re.fullmatch(LABEL_NAME, label) else _quoted(label)}={_quoted(value)}"
        for label, value in sorted(dict(labels).items())
    ]
    if not re.fullmatch(METRIC_NAME, metric):
        metric, pairs = "", [_quoted(metric), *pairs]
    return f"{metric}{{{','.join(pairs)}}}" if pairs else metric


def unquoted(text: str) -> str:
    """Read a label's name or value, which may stand in quotes with backslash escapes."""
    if not text.startswith('"'):
        return text
    return re.sub(r'\\([\\"n])', lambda found: "\n" if found[1] == "n" else found[1], text[1:-1])


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n") + '"'


def _split(name: str) -> tuple[str, Labels]:
    if name.endswith("}") and (found := _PROMETHEUS.fullmatch(name)):
        pairs = re.findall(_PAIR, found[3], re.DOTALL)
        metric = found[1] + unquoted(found[2] or "")
        return metric or name, _sorted((unquoted(label), unquoted(value)) for label, value in pairs)
    if found := _INFLUX.fullmatch(name):
        return f"{found[1]}_{found[3]}", _sorted(tag.split("=", 1) for tag in found[2][1:].split(","))
    host, _, metric = name.rpartition("/")
    if host and metric and not _DIVISOR.fullmatch(metric):
        return metric, _sorted([("host", host)])
    return name, ()


def _sorted(pairs: Iterable[Any]) -> Labels:
    """Interned, since thousands of streams share most of their labels."""
    return tuple(sorted({intern(label): intern(value) for label, value in pairs}.items()))


def _host(labels: Mapping[str, str]) -> str:
    address = next((labels[label] for label in _HOST_LABELS if labels.get(label)), "")
    with_port = re.fullmatch(r"(\[.*\]|[^:]+):\d+", address)
    host = with_port[1] if with_port else address
    return "" if host in _THIS_MACHINE else intern(host)


def _checked(overrides: Mapping[str, Any]) -> dict[str, Any]:
    given = {}
    for field, kind in field_types(Metadata).items():
        if (value := overrides.get(field)) is not None:
            pairs = list(value.items()) if isinstance(value, Mapping) else value
            given[field] = check_value(kind, pairs, f"a stream's {field}")
    return given | ({"labels": _sorted(given["labels"])} if "labels" in given else {})
