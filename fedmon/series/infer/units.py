"""Units after numbers. A stream may change between them, as in `900 ms`, `1.2 s`."""

import re
from collections.abc import Collection, Iterator
from fractions import Fraction

_PREFIXES = {"n": -9, "μ": -6, "u": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12, "P": 15}
_BINARY_PREFIXES = {"Ki": 10, "Mi": 20, "Gi": 30, "Ti": 40, "Pi": 50}
_DATA_UNITS = ["B", "b", "B/s", "b/s", "Bps", "bps", "bit", "bit/s"]
_METRIC_UNITS = ["W", "Wh", "V", "VA", "var", "A", "Ah", "J", "Hz", "Pa", "bar", "Ω", "g", "m", "L", "l"]
_RATE_UNITS = ["p/s", "ops/s", "req/s", "io/s", "c/s"]
_SECONDS = {"ns": Fraction(1, 10**9), "μs": Fraction(1, 10**6), "us": Fraction(1, 10**6)}
_SECONDS |= {"ms": Fraction(1, 1000), "s": Fraction(1), "min": Fraction(60), "h": Fraction(3600)}
_SECONDS |= {"hour": Fraction(3600), "day": Fraction(86_400), "week": Fraction(604_800)}
_SECONDS |= {f"{unit}s": _SECONDS[unit] for unit in ("min", "hour", "day", "week")}
_COUNTS = {"": 0, "k": 3, "K": 3, "M": 6, "Mil": 6, "B": 9, "Bil": 9, "Tri": 12}
_OTHERS = {"%", "‰", "°", "°C", "°F", "C", "F", "hPa", "ppm", "dB", "dBm", "lx", "rpm", "km/h", "m/s", "mph"}


def _families() -> Iterator[dict[str, Fraction]]:
    """Yield, for each quantity, its units and their sizes."""
    yield {unit: Fraction(10) ** power for unit, power in _COUNTS.items()}
    yield _SECONDS
    for base in _DATA_UNITS + _METRIC_UNITS + _RATE_UNITS:
        sizes = {prefix + base: Fraction(10) ** power for prefix, power in _PREFIXES.items()}
        if base in _DATA_UNITS:
            sizes |= {prefix + base: Fraction(2) ** power for prefix, power in _BINARY_PREFIXES.items()}
        yield sizes


_FAMILIES = list(_families())
KNOWN_UNITS = frozenset().union(*_FAMILIES, _OTHERS, "$€£¥₹")

_SPELLED_OUT = re.compile(
    r"(?:milli|micro|kilo|mega|hecto)?(?:volt|amp(?:ere)?|watt|ohm|met(?:er|re)|lit(?:er|re)|sec(?:ond)?|bar"
    r"|pascal|hertz|gram|joule|byte|minute)s?|deg(?:ree)?s?[ _.]?(?:[cfk]|celsius)?|celsius|fahrenheit|kelvin"
    r"|percent|pct|% ?r\.?[hf]\.?|unitless|none|n/a|psi[ag]?|gpm|cfm|lux|ppb|ntu|inhg|mmhg|knots|utc|rn"
    r"|counts?|degt|[ymdhs]{2,4}(?:[-/:. ][ymdhs]{2,4})+"
    r"|[\w°µμ%^ ]{1,8}/(?:s|sec|min|h|hr|d|l|kg|c?m\^?[23²³]?)",
    re.IGNORECASE,
)
_SCALED = re.compile(r"(k|K|M|Mil|Bil|Tri) (\S.*)|(K|k|Mil|Bil)([a-z]+/(?:s|min))")
_BRACKETS = re.compile(r".*?\s*[(\[]([^()\[\]]{1,20})[)\]]")


def is_unit(text: str) -> bool:
    """Say whether the text is a unit, as a cell or a row below the header would spell it."""
    return bool(text) and (text in KNOWN_UNITS or _SPELLED_OUT.fullmatch(text) is not None)


def unit_in_name(name: str) -> str:
    """Find the unit in a name such as `power [W]` or `wind (m/s)`."""
    found = _BRACKETS.fullmatch(name)
    return found[1] if found and is_unit(found[1]) else ""


def split_count(unit: str, currency: str) -> tuple[int, str]:
    """Take a count's scale off a unit: `K ops/s` is 10³ `ops/s`. A bare `K` may be kelvin, and stays."""
    if currency and unit in _COUNTS:
        return _COUNTS[unit], currency
    found = _SCALED.fullmatch(unit) if unit not in KNOWN_UNITS else None
    return (_COUNTS[found[1] or found[3]], found[2] or found[4]) if found else (0, unit or currency)


def convert(value: float, factor: Fraction) -> float:
    """Multiply from the decimal digits, so that 1.1 s is 1100 ms and not 1100.0000000000002."""
    return float(Fraction(repr(value)) * factor) if abs(value) < 1e250 else value


def is_surely_unit(unit: str) -> bool:
    """Say whether a unit among bare numbers is meant: `1O` and `12x` are more likely slips of the hand."""
    return is_unit(unit) and not (len(unit) == 1 and unit.isalpha())


def in_smallest_unit(units: Collection[str]) -> tuple[str, dict[str, Fraction]] | None:
    """Give the smallest of the units and how many of it each one is, if they all measure one thing."""
    for sizes in _FAMILIES:
        spelled = {unit: unit.replace(" ", "") for unit in units}
        if all(unit in sizes for unit in spelled.values()):
            smallest = min(sorted(units), key=lambda unit: sizes[spelled[unit]])
            return smallest, {unit: sizes[spelled[unit]] / sizes[spelled[smallest]] for unit in units}
    return None
