"""Decodes OTLP metrics into the series that Prometheus would make of them."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import DecodeError
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.common.v1.common_pb2 import KeyValue
from opentelemetry.proto.metrics.v1 import metrics_pb2 as otlp

from client.agent.sources.formats.compression import TooLargeError
from client.agent.sources.formats.otlp_names import (
    number_label,
    translate_attributes,
    translate_metric,
    translate_resource,
)
from client.agent.sources.formats.samples import Cache, Naming, Samples, Series
from fedmon.core.errors import InputError
from fedmon.core.markers import STALE
from fedmon.core.metadata import Kind

_NANOSECONDS_PER_MILLISECOND = 10**6
_LARGEST_EXACT_INTEGER = 2**53

_Attributes = tuple[bytes, ...]
"""Encoded, so that they can be a key."""
_Part = tuple[str, float | None]
"""One of the series of a data point: a key of `_ROLES`, and its bucket's bound or its quantile."""
_Point = tuple[_Attributes, str, str, _Attributes]
"""The resource, the metric's name and unit, and the point's attributes."""

_ROLES: dict[str, tuple[str, Kind, str]] = {
    "gauge": ("", "gauge", ""),
    "counter": ("", "counter", ""),
    "up-down counter": ("", "gauge", ""),
    "count": ("_count", "counter", ""),
    "sum": ("_sum", "counter", ""),
    "bucket": ("_bucket", "counter", "le"),
    "quantile": ("", "gauge", "quantile"),
}
"""What a series in each role adds to its metric's name, its kind, and the label for its bound."""


class OtlpDecoder:
    """Remembers the series that it has seen. Delta points come out as `Samples.increments`."""

    def __init__(self, naming: Naming) -> None:
        self._naming = naming
        self._series: Cache[tuple[_Point, _Part], Series] = Cache(self._describe)
        self._target_info: Cache[_Attributes, Series | None] = Cache(self._describe_target)

    def decode(self, body: bytes, is_json: bool) -> tuple[Samples, int]:
        """Read a decompressed request. Also returns how many of its data points were rejected."""
        self._series.age()
        self._target_info.age()
        samples, rejected = Samples(), 0
        for entry in _parse(body, is_json).resource_metrics:
            resource, first = _encoded(entry.resource.attributes), len(samples.times)
            for scope in entry.scope_metrics:
                rejected += sum(self._read_metric(resource, metric, samples) for metric in scope.metrics)
            if times := samples.times[first:]:
                self._add_target_info(resource, max(times), samples)
        return samples, rejected

    def _read_metric(self, resource: _Attributes, metric: otlp.Metric, samples: Samples) -> int:
        """Returns how many points were rejected."""
        if (form := metric.WhichOneof("data")) is None:
            return 0
        data = getattr(metric, form)
        is_delta = getattr(data, "aggregation_temporality", 0) == otlp.AGGREGATION_TEMPORALITY_DELTA
        if form == "exponential_histogram" or (form == "sum" and is_delta and not data.is_monotonic):
            what = "delta sums that can fall" if form == "sum" else "exponential histograms"
            samples.left_out[what] += len(data.data_points)
            return len(data.data_points)
        errors = len(samples.errors)
        for point in data.data_points:
            key = (resource, metric.name, metric.unit, _encoded(point.attributes))
            try:
                values = [(self._series[key, part], value) for part, value in _parts(form, data, point)]
                _add_point(point, values, is_delta, samples)
            except TooLargeError:
                raise
            except InputError as error:
                samples.refuse(f"{metric.name:.100}: {error}")
        return len(samples.errors) - errors

    def _add_target_info(self, resource: _Attributes, time: int, samples: Samples) -> None:
        try:
            info = self._target_info[resource]
        except InputError:
            samples.left_out["target_info samples whose labels are too long"] += 1
        else:
            if info is not None:
                samples.add(info, time, 1.0)

    def _describe(self, key: tuple[_Point, _Part]) -> Series:
        (resource, name, unit, attributes), (role, bound) = key
        suffix, kind, bound_label = _ROLES[role]
        if not name:
            raise InputError("a metric has no name")
        metric = translate_metric(name, unit, is_counter=role == "counter", is_gauge=role == "gauge") + suffix
        target, info = translate_resource(map(KeyValue.FromString, resource))
        labels = target | translate_attributes(map(KeyValue.FromString, attributes))
        for label, value in target.items():
            if labels[label] != value:
                labels[f"exported_{label}"], labels[label] = labels[label], value
        if bound is not None:
            labels[bound_label] = number_label(bound)
        return self._naming.series(metric, labels, kind=kind, host=info.get("host_name"))

    def _describe_target(self, resource: _Attributes) -> Series | None:
        target, info = translate_resource(map(KeyValue.FromString, resource))
        if not info or not target.keys() & {"job", "instance"}:
            return None
        return self._naming.series("target_info", info | target, kind="state", host=info.get("host_name"))


def _parse(body: bytes, is_json: bool) -> ExportMetricsServiceRequest:
    try:
        if is_json:
            return json_format.Parse(body, ExportMetricsServiceRequest(), ignore_unknown_fields=True)
        return ExportMetricsServiceRequest.FromString(body)
    except (DecodeError, json_format.ParseError, UnicodeDecodeError) as error:
        raise InputError(f"the body is not an OTLP metrics request: {error!s:.200}") from None


def _encoded(attributes: Any) -> _Attributes:
    return tuple([attribute.SerializeToString() for attribute in attributes[:]])


def _parts(form: str, data: Any, point: Any) -> Iterator[tuple[_Part, float]]:
    if form == "gauge":
        yield ("gauge", None), _number(point)
    elif form == "sum":
        yield ("counter" if data.is_monotonic else "up-down counter", None), _number(point)
    else:
        yield ("count", None), point.count
        if form == "summary" or point.HasField("sum"):
            yield ("sum", None), point.sum
        if form == "summary":
            yield from ((("quantile", at.quantile), at.value) for at in point.quantile_values)
        else:
            yield from _buckets(point)


def _number(point: otlp.NumberDataPoint) -> float:
    if (field := point.WhichOneof("value")) is None and not _is_stale(point):
        raise InputError("a point has no value")
    return point.as_int if field == "as_int" else point.as_double


def _buckets(point: otlp.HistogramDataPoint) -> Iterator[tuple[_Part, float]]:
    """OTLP counts what fell into each bucket, and Prometheus all that is at or under its bound."""
    counts, bounds = point.bucket_counts[:], point.explicit_bounds[:]
    if _is_stale(point):
        counts = [0] * (len(bounds) + 1)
    if (counts or bounds) and len(counts) != len(bounds) + 1:
        raise InputError("a histogram must have one more bucket than it has bounds")
    for bound, count in zip(bounds, accumulate(counts), strict=False):
        if bound != float("inf"):
            yield ("bucket", bound), count
    yield ("bucket", float("inf")), point.count


def _is_stale(point: Any) -> bool:
    return bool(point.flags & otlp.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK)


def _add_point(point: Any, values: list[tuple[Series, float]], is_delta: bool, samples: Samples) -> None:
    if not point.time_unix_nano:
        raise InputError("a point has no time")
    time, is_stale = point.time_unix_nano // _NANOSECONDS_PER_MILLISECOND, _is_stale(point)
    for series, value in values:
        if is_delta and not is_stale:
            samples.increments.append(len(samples.values))
        if isinstance(value, int) and abs(value) > _LARGEST_EXACT_INTEGER and float(value) != value:
            samples.left_out["last digits of integers above 2^53"] += 1
        samples.add(series, time, STALE if is_stale else float(value))
    if exemplars := len(getattr(point, "exemplars", ())):
        samples.left_out["exemplars"] += exemplars
