"""Column names that say what a column is for."""

import re
from functools import lru_cache


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


DATE_NAMES = _set("date datetime ds day month datum fecha data дата 日期 日付")
TIME_NAMES = (DATE_NAMES - {"day", "month", "data"}) | _set(
    "time timestamp ts epoch unixtime step timestep lastchanged lastupdated zeit zeitstempel время 时间 "
    "tst tstamp tmstamp unixtimestamp unixepoch epochtime timeepoch datetimeutc timestamputc zeitpunkt "
    "datumzeit datumuhrzeit horodatage fechahora datahora tijdstip tidpunkt 日時 時刻 时间戳 yyyymmdd "
    "yyyymmddhh yyyymmddhhmm"
)
"""A column of numbers under one of these names is the time."""

EPOCH_NAMES = _set(
    "clock t dt tm stamp unix utc when created createdat recorded recordedat logged loggedat measuredat "
    "receivedat observedat sampletime eventtime logtime readingtime timegenerated"
)
"""Under these names, a column is the time if it holds dates or numbers since 1970."""

CLOCK_WORDS = TIME_NAMES | _set("hour clock uhrzeit heure hora ora tijd")
"""Words in the name of a column of times of day."""
CALENDAR_PARTS = ("year", "month", "day", "hour", "minute", "second")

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
INDEX_NAMES = _set(
    "index idx ifindex port slot channel ch address addr slave serial sn mac ip uuid guid eui deveui "
    "imei dev unit pid register reg"
)
"""Whole numbers under these names say which one of several, and measure nothing."""
PART_NAMES = _set(
    "cpu gpu core disk drive partition volume mount mountpoint filesystem path interface iface if nic "
    "fan psu process service app job queue pool namespace probe logger thing inverter turbine string "
    "phase battery cell pump motor tank line circuit rack floor building plant model point signal param "
    "measurand quantity gerät geraet standort raum"
)
"""What a host or a site has several of. Numbers under these names are mostly readings."""
VALUE_NAMES = _set("value values val y state reading wert valor valeur")
REMARK_NAMES = _set(
    "note notes comment comments remark remarks description state status quality flag unit units"
)
TOTAL_WORDS = _set(
    "total totals subtotal grandtotal sum summary average avg mean median min max minimum maximum count "
    "std stdev stddev summe zwischensumme gesamt mittelwert durchschnitt somme moyenne totale totaal "
    "promedio итого 合計 合计"
)

_QUALIFIERS = _set("utc gmt local unix iso s sec seconds ms millis milliseconds us ns idx index")
_ABBREVIATIONS = {"yr": "year", "mo": "month", "dy": "day", "hr": "hour", "mn": "minute"}
_ABBREVIATIONS |= {"qtr": "quarter", "wk": "week"}


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Split a name into words: `lastChanged (UTC)` gives `last`, `changed`."""
    bare = re.sub(r"[(\[].*[)\]]", "", name)
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold()))


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Give the name without case, spaces, punctuation or a unit in brackets."""
    return "".join(words(name))


@lru_cache(maxsize=4096)
def time_key(name: str) -> str:
    """Give `key`, also without words such as `utc` and `ms`, and with `yr` as `year`."""
    plain = "".join(word for word in words(name) if word not in _QUALIFIERS) or key(name)
    return _ABBREVIATIONS.get(plain, plain)


@lru_cache(maxsize=4096)
def label_key(name: str) -> str:
    """Give `key`, with `sensor_id` and `sensor name` as `sensor`."""
    whole = key(name)
    return whole if whole in NODE_NAMES else re.sub(r"(?<=.)(id|name|no|number)$", "", whole)


def is_label_name(name: str) -> bool:
    """Say whether a column of this name could name streams."""
    return any(label_key(name) in names for names in (DEVICE_NAMES, METRIC_NAMES, PLACE_NAMES))


def is_index_name(name: str) -> bool:
    """Say whether whole numbers under this name tell things apart, as under `port` or `gpu_id`."""
    spelled = words(name)
    numbered = len(spelled) > 1 and spelled[-1] in ("id", "index", "idx", "no", "nr", "num", "number")
    return numbered or name.endswith("#") or label_key(name) in INDEX_NAMES | {"id", "device", "sensor"}


def is_part_name(name: str) -> bool:
    """Say whether text under this name would name a device, a place or a part of either."""
    known = label_key(name) in PART_NAMES or is_label_name(name) or is_index_name(name)
    return known and key(name) not in REMARK_NAMES | {"label", "source", "key"}


def hints_at_time(name: str) -> bool:
    """Say whether a name such as `MESS_DATUM` or `logtime` suggests a time."""
    return re.search("(?<!up)time|stamp|date|datum|epoch|zeit|clock", key(name)) is not None


def is_unnamed(name: str) -> bool:
    """Say whether the name is missing, or is what pandas puts over an index that has none."""
    return re.fullmatch(r"#?|Unnamed: \d+|__index_level_\d+__", name) is not None
