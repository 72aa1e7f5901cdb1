"""Units after numbers. They matter only where one stream changes between them, as in `900 ms`, `1.2 s`."""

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


def in_smallest_unit(units: Collection[str]) -> tuple[str, dict[str, Fraction]] | None:
    """Give the smallest of the units and how many of it each one is, if they all measure one thing."""
    for sizes in _FAMILIES:
        spelled = {unit: unit.replace(" ", "") for unit in units}
        if all(unit in sizes for unit in spelled.values()):
            smallest = min(sorted(units), key=lambda unit: sizes[spelled[unit]])
            return smallest, {unit: sizes[spelled[unit]] / sizes[spelled[smallest]] for unit in units}
    return None
