"""The kind and unit of a Prometheus series, from what its source declares of its metric family."""

from typing import Any

from client.agent.sources.formats.samples import Series
from fedmon.core.metadata import Kind

_MAX_FAMILIES = 100_000
_KINDS: dict[str, dict[str, Kind]] = {
    "counter": {"": "counter", "_total": "counter"},
    "gauge": {"": "gauge"},
    "histogram": {"_bucket": "counter", "_count": "counter", "_sum": "counter"},
    "summary": {"": "gauge", "_count": "counter", "_sum": "counter"},
    "gaugehistogram": {"_bucket": "gauge", "_gcount": "state", "_gsum": "gauge"},
    "info": {"": "state", "_info": "state"},
    "stateset": {"": "state"},
}
"""For each type of family, the kinds of its series, by what their metrics add to its name."""
_UNDECLARED_COUNTERS = ("_total", "_bucket", "_count", "_sum")
_OF_THE_UNIT = ("", "_total", "_sum", "_gsum")


class Families:
    """Remembers the `TYPE` and `UNIT` that a source has declared."""

    def __init__(self) -> None:
        self._kinds: dict[str, Kind] = {"up": "state"}
        self._units: dict[str, str] = {}

    def declare_type(self, family: str, family_type: str) -> bool:
        """Note a family's type. Returns whether that changes the kind of any of its series."""
        changed = False
        for suffix, kind in _KINDS.get(family_type, {}).items():
            metric = family + suffix
            if metric != "up" and self._kind(metric) != kind and len(self._kinds) < _MAX_FAMILIES:
                self._kinds[metric], changed = kind, True
        return changed

    def declare_unit(self, family: str, unit: str) -> bool:
        """Note a family's unit. Returns whether it is news."""
        if not unit or self._units.get(family) == unit or len(self._units) >= _MAX_FAMILIES:
            return False
        self._units |= {family + suffix: unit for suffix in _OF_THE_UNIT}
        return True

    def overrides(self, metric: str) -> dict[str, Any]:
        """Give the fields of a metric's `Metadata` that its family decides."""
        return {"kind": self._kind(metric), "unit": self._units.get(metric)}

    def is_outdated(self, series: Series) -> bool:
        """Say whether a series was described before its family's type or unit was declared."""
        metric, kind, unit = series.metadata.metric, series.metadata.kind, series.metadata.unit
        return (kind, unit) != (self._kind(metric), self._units.get(metric, unit))

    def _kind(self, metric: str) -> Kind:
        # Remote write declares types a minute after the samples, if at all. Taking a gauge for a counter
        # only costs bytes, while a counter that is taken for a gauge could show a false reset.
        return self._kinds.get(metric) or ("counter" if metric.endswith(_UNDECLARED_COUNTERS) else "gauge")
