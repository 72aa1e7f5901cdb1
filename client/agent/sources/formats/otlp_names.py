"""OpenTelemetry's metrics, attributes and resources under the names that Prometheus gives them."""

import base64
import json
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from opentelemetry.proto.common.v1.common_pb2 import AnyValue, KeyValue

from fedmon.prometheus.names import allowed_labels, metric_name

_UNITS = {
    **{"d": "days", "h": "hours", "min": "minutes", "s": "seconds"},
    **{"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"},
    **{"By": "bytes", "KiBy": "kibibytes", "MiBy": "mebibytes", "GiBy": "gibibytes", "TiBy": "tebibytes"},
    **{"kBy": "kilobytes", "KBy": "kilobytes", "MBy": "megabytes", "GBy": "gigabytes", "TBy": "terabytes"},
    **{"m": "meters", "V": "volts", "A": "amperes", "J": "joules", "W": "watts", "g": "grams"},
    **{"Cel": "celsius", "Hz": "hertz", "%": "percent", "1": ""},
}
_PER_UNITS = {"s": "second", "m": "minute", "h": "hour", "d": "day", "w": "week", "mo": "month", "y": "year"}
_WORD = re.compile(r"[a-zA-Z0-9:]+")
_NAMING_THE_TARGET = ("service.name", "service.namespace", "service.instance.id")
_SAME_EVERYWHERE = ("service.", "telemetry.")


def translate_metric(name: str, unit: str, *, is_counter: bool = False, is_gauge: bool = False) -> str:
    """Add the unit and the type to a metric's name, in Prometheus's letters.

    >>> translate_metric("system.network.io", "By", is_counter=True)
    'system_network_io_bytes_total'
    """
    words = _WORD.findall(name)
    main, _, per = (part.strip() for part in re.sub(r"\{[^}]*\}", "", unit).partition("/"))
    main, per = ("_".join(_WORD.findall(word)) for word in (_UNITS.get(main, main), _PER_UNITS.get(per, per)))
    if main and f"_{main}_" not in f"_{'_'.join(words)}_":
        words.append(main)
    if per and per not in words:
        words += ["per", per]
    if last := "total" if is_counter else "ratio" if is_gauge and unit == "1" else "":
        words = [*(word for word in words if word != last), last]
    return metric_name("_".join(words))


def translate_attributes(attributes: Iterable[KeyValue]) -> dict[str, str]:
    """Turn attributes into labels."""
    return allowed_labels((attribute.key, _text(attribute.value)) for attribute in attributes)


def translate_resource(attributes: Iterable[KeyValue]) -> tuple[dict[str, str], dict[str, str]]:
    """Split a resource into the labels of all its series, and the further labels of its `target_info`.

    If it has no `service.instance.id`, its other attributes go on every series. Prometheus would merge
    the series of such resources, as when a collector reports for several hosts or containers.
    """
    texts = {attribute.key: _text(attribute.value) for attribute in attributes}
    name, namespace, instance = (texts.pop(key, "") for key in _NAMING_THE_TARGET)
    target = {"job": f"{namespace}/{name}" if namespace and name else name, "instance": instance}
    distinguishing = (
        [] if instance else [pair for pair in texts.items() if not pair[0].startswith(_SAME_EVERYWHERE)]
    )
    return allowed_labels(distinguishing) | allowed_labels(target.items()), allowed_labels(texts.items())


def number_label(number: float) -> str:
    """Spell a bucket's bound or a quantile as Prometheus's OTLP receiver does: `5`, `0.00001`."""
    if abs(number) == float("inf"):
        return "+Inf" if number > 0 else "-Inf"
    return format(Decimal(repr(number)).normalize(), "f")


def _text(value: AnyValue) -> str:
    plain = _plain(value)
    if isinstance(plain, float):
        return number_label(plain)
    if plain is None or isinstance(plain, str):
        return plain or ""
    return json.dumps(plain, separators=(",", ":"), ensure_ascii=False)


def _plain(value: AnyValue) -> Any:
    match value.WhichOneof("value"):
        case None:
            return None
        case "array_value":
            return [_plain(item) for item in value.array_value.values]
        case "kvlist_value":
            return {item.key: _plain(item.value) for item in value.kvlist_value.values}
        case "bytes_value":
            return base64.b64encode(value.bytes_value).decode()
        case scalar:
            return getattr(value, scalar)
