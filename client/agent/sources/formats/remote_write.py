"""Decodes the requests of Prometheus remote write 1.0."""

from typing import Any

from google.protobuf.message import DecodeError

from client.agent.sources.formats.families import Families
from client.agent.sources.formats.samples import Cache, Naming, Samples, Series
from fedmon.core.errors import InputError
from fedmon.prometheus.messages import METRIC_TYPES, Label, WriteRequest


class RemoteWriteDecoder:
    """Remembers the series and the metric families that it has seen."""

    def __init__(self, naming: Naming) -> None:
        self._naming, self._families = naming, Families()
        self._series: Cache[tuple[bytes, ...], Series] = Cache(self._describe)

    def decode(self, body: bytes) -> Samples:
        """Read a decompressed `WriteRequest`."""
        try:
            request = WriteRequest.FromString(body)
        except DecodeError:
            raise InputError("the body is not a remote write request") from None
        self._series.age()
        samples = Samples()
        if self._declare(request.metadata):
            outdated = self._series.discard(self._families.is_outdated)
            samples.described_again = dict(self._series[key] for key in outdated)
        for entry in request.timeseries:
            try:
                series = self._series[tuple(entry.labels[:])]
            except InputError as error:
                samples.refuse(str(error))
                continue
            for sample in entry.samples[:]:  # Slicing is several times faster than upb's iterator.
                samples.add(series, sample.timestamp, sample.value)
            if entry.exemplars or entry.histograms:
                samples.left_out["exemplars"] += len(entry.exemplars)
                samples.left_out["native histograms"] += len(entry.histograms)
        return samples

    def _declare(self, families: Any) -> bool:
        """Returns whether anything is news."""
        changed = False
        for family in families:
            if 0 <= family.type < len(METRIC_TYPES):
                changed |= self._families.declare_type(family.metric_family_name, METRIC_TYPES[family.type])
            changed |= self._families.declare_unit(family.metric_family_name, family.unit)
        return changed

    def _describe(self, encoded: tuple[bytes, ...]) -> Series:
        try:
            labels = {label.name: label.value for label in map(Label.FromString, encoded)}
        except DecodeError:
            raise InputError("a label is damaged, or is not UTF-8") from None
        metric = labels.get("__name__")
        if not metric:
            raise InputError("a series has no __name__ label")
        if len(labels) < len(encoded) or "" in labels:
            raise InputError(f"a series of {metric:.100} has a label twice, or one with no name")
        del labels["__name__"]
        return self._naming.series(metric, labels, **self._families.overrides(metric))
