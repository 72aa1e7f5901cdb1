"""Column names that say what a column is for."""

import re


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


DATE_NAMES = _set("date datetime ds day month datum fecha data дата 日期 日付")
TIME_NAMES = (DATE_NAMES - {"day", "month", "data"}) | _set(
    "time timestamp ts epoch unixtime step timestep lastchanged lastupdated zeit zeitstempel время 时间"
)
"""A column of numbers under one of these names is the time."""

COUNTER_NAMES = _set(
    "t i k n x no nr id idx index row tick sample seq sequence iteration round frame period elapsed "
    "second seconds sec ms millis minute minutes hour hours day days week month year"
)
"""Under these names, only a column that counts up is."""

NODE_NAMES = _set("node nodeid nodename uniqueid entityid")
"""These columns name the streams, whatever they hold."""

METRIC_NAMES = _set("metric field variable measurement parameter channel tag tags topic")
DEVICE_NAMES = NODE_NAMES | _set(
    "host hostname instance server machine vm pod container device sensor mote meter station entity "
    "symbol ticker item asset stream series client"
)
PLACE_NAMES = _set("id name key label source site location room zone region city country store")
VALUE_NAMES = _set("value values val y state reading wert valor valeur")
REMARK_NAMES = _set(
    "note notes comment comments remark remarks description state status quality flag unit units"
)
TOTAL_WORDS = _set("total totals grandtotal sum summe gesamt average avg mean min max count")

_QUALIFIERS = _set("utc gmt local unix iso s sec seconds ms millis milliseconds us ns idx index")
_ABBREVIATIONS = {"yr": "year", "mo": "month", "dy": "day", "hr": "hour", "qtr": "quarter", "wk": "week"}


def words(name: str) -> list[str]:
    """Split a name into words: `lastChanged (UTC)` gives `last`, `changed`."""
    bare = re.sub(r"[(\[].*[)\]]", "", name)
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())


def key(name: str) -> str:
    """Give the name without case, spaces, punctuation or a unit in brackets."""
    return "".join(words(name))


def time_key(name: str) -> str:
    """Give `key`, also without words such as `utc` and `ms`, and with `yr` as `year`."""
    plain = "".join(word for word in words(name) if word not in _QUALIFIERS) or key(name)
    return _ABBREVIATIONS.get(plain, plain)


def label_key(name: str) -> str:
    """Give `key`, with `sensor_id` and `sensor name` as `sensor`."""
    whole = key(name)
    return whole if whole in NODE_NAMES else re.sub(r"(?<=.)(id|name|no|number)$", "", whole)


def is_label_name(name: str) -> bool:
    """Say whether a column of this name could name streams."""
    return any(label_key(name) in names for names in (DEVICE_NAMES, METRIC_NAMES, PLACE_NAMES))


def is_unnamed(name: str) -> bool:
    """Say whether the name is missing, or is what pandas puts over an index that has none."""
    return re.fullmatch(r"#?|Unnamed: \d+|__index_level_\d+__", name) is not None
