"""InfluxDB's line protocol: `measurement,tag=value field=1.5,other=2i 1700000000000000000`.

A line is one point, except that a field's quoted text may hold line ends. Each field that is a number or a
boolean is a stream, named `measurement,tag=value/field`.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from fedmon.core.errors import InputError
from fedmon.core.metadata import Metadata
from fedmon.core.stream import Reading
from fedmon.series.infer.cells import EXACT_INTEGERS, is_rounded, parse_number
from fedmon.series.lines.record import limited

NANOSECONDS = {"n": 1, "ns": 1, "u": 10**3, "us": 10**3, "µ": 10**3, "ms": 10**6, "s": 10**9}
NANOSECONDS |= {"m": 60 * 10**9, "h": 3600 * 10**9}
"""In one tick of each precision that a writer may state."""

_CACHED_NAMES = 2**15
# A group under `++` or `*+` must be atomic: Python before 3.11.5, as in Debian 12, matches others wrongly.
_SERIES = r"(?>[^\\ \n]++|\\.)++"
_KEY = r"(?>[^\\ ,=\n]++|\\.)++"
_OPEN_TEXT = r'"(?>[^"\\]++|\\[\s\S])*+'
_VALUE = rf'{_OPEN_TEXT}"|[^\s,"]++'
_FIELD = re.compile(rf"({_KEY})=({_VALUE})")
_POINT = re.compile(
    rf"[ \t]*+({_SERIES}) ++((?>{_KEY}=(?:{_VALUE}),)*+{_KEY}=(?:{_VALUE}))(?: ++(-?[0-9]{{1,19}}))?"
    r"[ \t\r]*+(?:\n|\Z)"
)
_UNFINISHED = re.compile(rf"{_SERIES} ++(?>{_KEY}=(?:{_VALUE}),)*+{_KEY}={_OPEN_TEXT}\\?")
_NO_POINT = re.compile(r"[ \t\r]*+(?:#.*)?(?:\n|\Z)")
_LINE = re.compile(r".*\n?")
_INTEGER = re.compile(r"-?[0-9]{1,19}i|[0-9]{1,20}u")
_BOOLEANS = {"t": 1.0, "true": 1.0, "f": 0.0, "false": 0.0}
_NOT_A_POINT = "it is not InfluxDB line protocol"


@dataclass
class Body:
    """What some points held."""

    readings: list[Reading] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """For each line that was left out, its number and why."""
    text_fields: int = 0
    """How many fields held text, which no stream can carry."""
    rounded: int = 0
    """How many integers had more digits than a float keeps."""


def parse_body(body: bytes, precision: str = "ns") -> Body:
    """Read the body of a write request. A bad line costs only itself, as in InfluxDB's partial writes.

    >>> [reading[:3] for reading in parse_body(b"cpu,host=a idle=97i 1700000000", "s").readings]
    [('cpu,host=a/idle', 97.0, 1700000000000000000)]
    """
    if precision not in NANOSECONDS:
        raise InputError(f"the precision must be one of ns, us, ms, s, m or h, not {precision!r:.20}")
    text = body.decode("utf-8-sig", "surrogateescape")  # Text fields may hold any bytes; names may not.
    parsed, start, line = Body(), 0, 1
    while start < len(text):
        found = _NO_POINT.match(text, start) or _POINT.match(text, start) or _LINE.match(text, start)
        assert found is not None
        try:
            if found.re is not _NO_POINT:
                _add_point(parsed, found, NANOSECONDS[precision])
        except ValueError as error:
            parsed.problems.append(f"line {line}: {error}")
        start, line = found.end(), line + found[0].count("\n")
    return parsed


def parse_point(text: str) -> Body:
    """Read one point, with its time as it is written. Raises `ValueError` if the text is not a point."""
    parsed = Body()
    _add_point(parsed, _POINT.fullmatch(text), 1)
    return parsed


def is_point(text: str) -> bool:
    """Say whether the text has the form of one point."""
    return _POINT.fullmatch(text) is not None


def is_unfinished(text: str) -> bool:
    """Say whether the text is a point that ends within a field's quoted text."""
    return '="' in text and _UNFINISHED.fullmatch(text) is not None


def describe_field(
    measurement: str, tags: Iterable[tuple[str, str]], key: str, is_state: bool
) -> tuple[str, Metadata]:
    """Give the name and the metadata of the stream of one field."""
    labels = list(tags)
    # Unescaped, the one tag `a=1\,b\=2` would give the name of the two tags `a=1,b=2`.
    spelled = (f"{label}=" + re.sub(r",(?=[^,]*=)", r"\\,", value) for label, value in labels)
    name = limited(f"{','.join([measurement, *sorted(spelled)])}/{key}")
    if re.search("[\ud800-\udfff]", name):
        raise ValueError("a name in it is not UTF-8")
    kind = "state" if is_state else None
    return name, Metadata.of(name, metric=f"{measurement}_{key}", labels=labels, kind=kind)


def _add_point(parsed: Body, point: re.Match[str] | None, per_tick: int) -> None:
    """Add all of a point's fields, or none."""
    if point is None or point.re is not _POINT:
        raise ValueError(_NOT_A_POINT)
    series, fields, stamp = point.groups()
    time = int(stamp) * per_tick if stamp else None
    if time is not None and abs(time) >= 2**63:
        raise ValueError(f"its time {stamp} lies outside the years 1678 to 2261; check the precision")
    pairs, readings, rounded = _FIELD.findall(fields), [], 0
    for key, text in pairs:
        if text[0] != '"':
            state = _BOOLEANS.get(text.lower())
            value = _number(text) if state is None else state
            rounded += abs(value) >= EXACT_INTEGERS and is_rounded(text.rstrip("iu"))
            name, metadata = _stream(series, key, state is not None)
            readings.append(Reading(name, value, time, False, metadata))
    parsed.readings += readings
    parsed.text_fields += len(pairs) - len(readings)
    parsed.rounded += rounded


def _number(text: str) -> float:
    try:
        return float(text[:-1]) if _INTEGER.fullmatch(text) else parse_number(text)
    except ValueError:
        raise ValueError(f"{text!r:.40} is not a number, a boolean or quoted text") from None


@lru_cache(maxsize=_CACHED_NAMES)
def _stream(series: str, key: str, is_state: bool) -> tuple[str, Metadata]:
    measurement, *parts = re.findall(r"(?:[^\\,]|\\.)+", series) or [""]
    tags = [re.fullmatch(rf"({_KEY})=(.*)", part) for part in parts]
    if series.startswith(",") or not all(tags):
        raise ValueError("it needs a measurement, and then tags of the form key=value")
    labels = {_unescaped(tag[1]): _unescaped(tag[2]) for tag in tags if tag}
    if len(labels) < len(tags):
        raise ValueError("it has one tag twice")
    return describe_field(_unescaped(measurement), labels.items(), _unescaped(key), is_state)


def _unescaped(text: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", text)
