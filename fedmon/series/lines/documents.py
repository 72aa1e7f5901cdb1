"""Records from JSON, and from MQTT messages as zigbee2mqtt and Tasmota publish them."""

import json
import re
from collections.abc import Iterator
from typing import Any

from fedmon.series.infer import vocabulary
from fedmon.series.lines.record import LineRecord, Measurement, limited

_MEASUREMENT_KEYS = ("name", "measurement")
_RECEIPT_KEYS = ("tst", "timestamp", "time", "ts")
_NO_READINGS = re.compile(
    r"zigbee2mqtt[^/]*/bridge/(?!state$).*|.*/bridge/(?:devices|groups|info|logging|definitions|extensions)"
    r"|.*/(?:set|get)(?:/[^/]+)?"  # zigbee2mqtt's settings, logs and commands
    r"|(?:.*/)?cmnd/.*|tasmota/discovery/.*|(?:.*/)?tele/(?:.*/)?INFO\d"
    r"|homeassistant/.*/config"
    r"|.*/\d+/(?:(?:up|down)/[^/]+|down|peer)",  # fedmon's own link
    re.DOTALL,
)
_DEVICE = re.compile(
    r"zigbee2mqtt[^/]*/(.+?)(?:/availability)?|(?:tele|stat)/(.+)/[^/]+|(.+)/(?:tele|stat)/[^/]+", re.DOTALL
)


def json_records(place: str, text: str) -> list[LineRecord]:
    """Read an object, or a list of them. Raises `ValueError` if the text is not JSON."""
    data = _load(text)
    if isinstance(data, dict) and list(data) == ["metrics"] and _are_objects(data["metrics"]):
        data = data["metrics"]  # a batch of Telegraf's
    entries = data if isinstance(data, list) else [data]
    return [record for entry in entries for record in _records(place, entry)]


def message_records(place: str, topic: str, payload: Any, stamp: Any = None) -> list[LineRecord]:
    """Read a message: JSON or a bare value, as text or parsed. Commands and settings give no record."""
    if not has_readings(limited(topic)) or payload in ("", None):
        return []
    if isinstance(payload, str) and re.match(r'\s*(\{|\[\s*[-\d{["]|")', payload):
        payload = _load(payload)
    entries = payload if _are_objects(payload) else [payload]
    return [LineRecord(place, dict(_flattened(entry)), topic=topic, stamp=stamp) for entry in entries]


def has_readings(topic: str) -> bool:
    """Say whether a topic may carry readings, and not commands, settings or logs."""
    return _NO_READINGS.fullmatch(topic) is None


def device_of(topic: str) -> str:
    """Name the device that publishes to a topic, if the topic has a layout that tells."""
    found = _DEVICE.fullmatch(topic)
    return found[found.lastindex or 0] if found else ""


def _load(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError("it is not valid JSON") from None


def _are_objects(data: Any) -> bool:
    return isinstance(data, list) and bool(data) and all(isinstance(entry, dict) for entry in data)


def _records(place: str, entry: Any) -> list[LineRecord]:
    if not isinstance(entry, dict):
        return [LineRecord(place, dict(_flattened(entry, "value")))]
    stamp = next((entry[key] for key in _RECEIPT_KEYS if key in entry), None)
    if isinstance(entry.get("topic"), str) and entry["topic"] and "payload" in entry:
        return message_records(place, entry["topic"], entry["payload"], stamp)
    tags, fields = entry.get("tags"), entry.get("fields")
    measurement = next((str(entry[key]) for key in _MEASUREMENT_KEYS if key in entry), "")
    if measurement and tags and isinstance(tags, dict) and isinstance(fields, dict):
        series = Measurement(
            limited(measurement), tuple(sorted((key, str(tag)) for key, tag in tags.items()))
        )
        return [LineRecord(place, dict(_flattened(fields)), stamp=stamp, series=series)]
    return [LineRecord(place, dict(_flattened(entry)))]


def _flattened(data: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each leaf under its path, such as `ENERGY/Power/0`."""
    if not isinstance(data, dict | list):
        yield path, data
        return
    start = limited(f"{path}/") if path else ""
    for key, value in data.items() if isinstance(data, dict) else _keyed(data):
        yield from _flattened(value, start + key)


def _keyed(entries: list[Any]) -> list[tuple[str, Any]]:
    """Key a list's entries by the name that each has, since their order may change, or else by position."""
    for key in filter(vocabulary.is_part_name, entries[0]) if _are_objects(entries) else ():
        cells = [entry.get(key) for entry in entries]
        kinds = (str, int) if vocabulary.is_index_name(key) else (str,)
        if all(type(cell) in kinds for cell in cells) and len(set(map(str, cells))) == len(entries):
            return [(str(each[key]), {k: v for k, v in each.items() if k != key}) for each in entries]
    return [(str(position), entry) for position, entry in enumerate(entries)]
