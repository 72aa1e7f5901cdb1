"""The protobuf messages of Prometheus remote write 1.0, with the fields that fedmon reads or writes.

Prometheus publishes no Python package of them, so they are declared here and built at import.
A series' labels stay encoded: their bytes serve as a key, and are decoded only for a series that is new.
"""

from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass

METRIC_TYPES = ("unknown", "counter", "gauge", "histogram", "gaugehistogram", "summary", "info", "stateset")
"""By their number in `MetricMetadata.type`."""

_SCHEMA = {
    "Label": {1: "string name", 2: "string value"},
    "Sample": {1: "double value", 2: "int64 timestamp"},
    "TimeSeries": {
        1: "repeated bytes labels",
        2: "repeated Sample samples",
        3: "repeated bytes exemplars",
        4: "repeated bytes histograms",
    },
    "MetricMetadata": {1: "int32 type", 2: "string metric_family_name", 5: "string unit"},
    "WriteRequest": {1: "repeated TimeSeries timeseries", 3: "repeated MetricMetadata metadata"},
    "Status": {2: "string message"},  # Google's, which is the body of an error in OTLP.
}


def _field(number: int, declaration: str) -> Field:
    *repeated, kind, name = declaration.split()
    field = Field(name=name, number=number, label=Field.LABEL_REPEATED if repeated else Field.LABEL_OPTIONAL)
    if kind in _SCHEMA:
        field.type, field.type_name = Field.TYPE_MESSAGE, f".prometheus.{kind}"
    else:
        field.type = Field.Type.Value(f"TYPE_{kind.upper()}")
    return field


def _build(*names: str) -> list[Any]:
    file = FileDescriptorProto(name="remote.proto", package="prometheus", syntax="proto3")
    for name, fields in _SCHEMA.items():
        file.message_type.add(name=name, field=[_field(*field) for field in fields.items()])
    pool = DescriptorPool()
    pool.Add(file)
    return [GetMessageClass(pool.FindMessageTypeByName(f"prometheus.{name}")) for name in names]


Label, TimeSeries, WriteRequest, Status = _build("Label", "TimeSeries", "WriteRequest", "Status")
