"""What the text of one cell or field means. Needs only the standard library."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from enum import IntEnum
from typing import Literal, NamedTuple

from fedmon.series.infer.spellings import looks_like_time
from fedmon.series.infer.units import is_unit, split_count

Kind = Literal["empty", "gap", "number", "time", "text", "state"]
"""Only a whole column is of the kind `state`."""

GAP_WORDS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "?", "\\n", "<na>", "<nil>", "n.a.", "n/a", "na", "nan"}
    | {"-nan", "nat", "nil", "none", "null", "(null)", "missing", "no data", "undefined"}
    | {"unavailable", "unknown", "[n/a]", "[not supported]", "n/d", "k.a."}
    | {"#n/a", "#na", "#nv", "#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"}
)
"""Spellings of "no reading", in lower case. The last ones are a spreadsheet's errors."""

_STATE_PAIRS = (
    "true/false on/off yes/no open/closed running/stopped online/offline enabled/disabled up/down "
    "active/inactive locked/unlocked wahr/falsch ja/nein ein/aus"
)
STATE_WORDS = {
    word: value
    for pair in _STATE_PAIRS.split()
    for word, value in zip(pair.split("/"), (1.0, 0.0), strict=True)
}
"""Spellings of 1 and 0, in lower case."""

_STATUS = re.compile(
    r"(?:\[-?\d+\] .*|[#*?]{2,}|\W*(?:bad|err(?:or)?|fail(?:ed|ure)?|fault|i/o|comm|calc|scan off|intf"
    r"|configure|pt created|no (?:data|good|result|sample|value|signal)|not (?:connect\w*|available)|invalid"
    r"|shutdown"
    r"|time ?out|timed out|(?:over|under) ?(?:range|flow|load)?|out of \w+|o\.?l|ovf|disconnected|maint\w*"
    r"|calib\w*|(?:sensor|device|unit|read) (?:err\w*|fail\w*|fault|down))(?![a-z]).{0,40})",
    re.IGNORECASE,
)
"""What historians and instruments write in place of a reading."""

EXACT_INTEGERS = 2.0**53
"""Up to this size, a float holds every integer."""
ROUNDED = "has more digits than a 64-bit float keeps"
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MOSTLY = 0.75
_LARGEST_SCALED = 1e250

_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[+-])?(?:(?P<currency>[$€£¥₹]|R\$) ?(?P<late_sign>-)?)?"
    r"(?P<digits>(?:[0-9]+(?:[ '.,][0-9]{2,3}(?=[ '.,][0-9]))*(?:[ '][0-9]{3})?(?:[.,][0-9]*)?|[.,][0-9]+)"
    r"(?:[eE][+-]?[0-9]+)?|(?i:inf(?:inity)?\b)|∞)"
    r"(?P<trailing_sign>-)? ?(?P<unit>(?:[^\W\d_]|[%‰°$€£¥₹/])[^\d()]{0,15}?[23]?(?:/[a-z]+)?)?(?(open)\))"
)
_MISREAD_MARKS = str.maketrans({"−": "-", "–": "-", "’": "'", "\0": None})  # noqa: RUF001


OTHER_MARK = {".": ",", ",": "."}
_DIGITS = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}([ '{other}][0-9]{{2,3}})*[ '{other}][0-9]{{3}})"
        rf"([{mark}][0-9]*)?(e.*)?|inf.*",
        re.IGNORECASE,
    )
    for mark, other in OTHER_MARK.items()
}
_TO_PLAIN = {
    mark: str.maketrans({" ": None, "'": None, other: None, mark: "."}) for mark, other in OTHER_MARK.items()
}


class Form(IntEnum):
    """What a cell in a column of readings holds."""

    NUMBER = 0
    GAP = 1
    STATE = 2
    STATUS = 3
    """A known word for a failed reading, such as `I/O Timeout`."""
    WORD = 4
    GARBLED = 5
    """Digits that are no number, such as `1.2.3`, or one with the wrong decimal mark."""


class Cell(NamedTuple):
    """A cell, read as a reading."""

    form: Form
    value: float = math.nan
    unit: str = ""
    is_rounded: bool = False


class Quantity(NamedTuple):
    """A number as people write it, taken apart."""

    negative: bool
    digits: str
    """With its thousands and decimal marks still in."""
    unit: str
    power: int
    """Of ten, by which the digits are multiplied: 3 in `1.2K ops/s`."""


def tidy(cell: str) -> str:
    """Give the cell without padding, and with plain digits, spaces and minus signs."""
    if cell.isascii():
        return cell.strip(" \t\r\n\0")
    return unicodedata.normalize("NFKC", cell).translate(_MISREAD_MARKS).strip()


def kind_of(cell: str) -> Kind:
    """Find what the cell looks like. Whether it is valid is found when its column is read."""
    text = tidy(cell)
    if text.lower() in GAP_WORDS:
        return "gap" if text else "empty"
    if looks_like_time(text):
        return "time"
    return "number" if split_quantity(text) else "text"


def kind_of_column(cells: Iterable[str]) -> Kind:
    """Say what most of some cells from one column are, gaps and status words aside."""
    kinds: Counter[Kind] = Counter()
    units: Counter[str] = Counter()
    statuses = 0
    for text, count in Counter(map(tidy, cells)).items():
        kind = "state" if text.lower() in STATE_WORDS else kind_of(text)
        if kind == "text" and _STATUS.fullmatch(text):
            statuses += count
        elif kind not in ("gap", "empty"):
            kinds[kind] += count
        if kind == "number" and (quantity := split_quantity(text)):
            units[quantity.unit] += count
    if not (total := kinds.total()):
        return "text" if statuses else "empty"
    # `3 retries` in a column of remarks is no reading, but an unknown unit all the way down is.
    numbers = sum(n for unit, n in units.items() if not unit or is_unit(unit) or n >= max(3, total / 4))
    if kinds["time"] >= total / 2 or numbers >= total / 2:
        return "time" if kinds["time"] >= total / 2 else "number"
    return "state" if kinds["state"] + numbers >= _MOSTLY * total else "text"


def split_quantity(text: str) -> Quantity | None:
    """Take apart a tidy cell such as `-1,234.5 kW`, `(12)` or `$5`."""
    match = _NUMBER.fullmatch(text) if len(text) < 400 else None
    if match is None:
        return None
    negative = match["sign"] == "-" or any(match.group("open", "late_sign", "trailing_sign"))
    power, unit = split_count(match["unit"] or "", match["currency"] or "")
    return Quantity(negative, match["digits"].replace("∞", "inf"), unit, power)


def read_cell(cell: str, decimal: str) -> Cell:
    """Read a number with its unit, a state or a gap, or say what else the cell holds."""
    text = tidy(cell)
    word = text.lower()
    if word in GAP_WORDS:
        return Cell(Form.GAP)
    if word in STATE_WORDS:
        return Cell(Form.STATE, STATE_WORDS[word])
    quantity = split_quantity(text)
    if quantity and _DIGITS[decimal].fullmatch(quantity.digits):
        digits = quantity.digits.translate(_TO_PLAIN[decimal])
        size = float(digits)
        if quantity.power and abs(size) < _LARGEST_SCALED:
            size = float(Decimal(repr(size)).scaleb(quantity.power))
        rounded = size >= EXACT_INTEGERS and is_rounded(digits)
        return Cell(Form.NUMBER, -size if quantity.negative else size, quantity.unit, rounded)
    if _STATUS.fullmatch(text):
        return Cell(Form.STATUS)
    is_word = quantity is None and (not re.search(r"\d", text) or re.match(r"\W*[^\W\d]{3}", text))
    return Cell(Form.WORD if is_word else Form.GARBLED)


def parse_number(text: str) -> float:
    """Give one plain reading. A gap word or an infinite number gives NaN, and other text a `ValueError`."""
    cell = tidy(text)
    if cell.lower() in GAP_WORDS:
        return math.nan
    if "_" in cell:
        raise ValueError(f"{text!r} is not a number")
    number = float(cell)
    return number if math.isfinite(number) else math.nan


def is_rounded(digits: str) -> bool:
    """Say whether the text is an integer that a float cannot hold, and not just a float's short spelling."""
    if not re.fullmatch(r"[-+]?[0-9]{16,300}(\.0*)?", digits):
        return False
    return Decimal(digits) not in (Decimal(float(digits)), Decimal(repr(float(digits))))


def epoch_unit(number: float) -> Literal["s", "ms", "us", "ns"] | None:
    """Give the unit in which `number`, counted from 1970, is a time after 1973. Smaller ones are steps."""
    if number < 1e8:
        return None
    return "s" if number < 1e11 else "ms" if number < 1e14 else "us" if number < 1e17 else "ns"


def is_epoch(low: float, high: float) -> bool:
    """Say whether the numbers from `low` to `high` could be times between 2001 and 2039, in one unit."""
    unit = epoch_unit(low)
    return unit is not None and 1e9 <= low / _PER_SECOND[unit] <= high / _PER_SECOND[unit] <= 2.2e9


def parse_time(cell: str | int | float) -> int:
    """Give nanoseconds since 1970, from ISO 8601 (UTC if it names no zone) or from an epoch number."""
    text = tidy(str(cell))
    if re.fullmatch(r"[0-9]{1,19}(\.[0-9]{1,19})?", text):
        per_tick = 10**9 // _PER_SECOND[epoch_unit(float(text)) or "s"]
        nanoseconds = int(Decimal(text) * per_tick)
    else:
        moment = datetime.fromisoformat(text)
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
        finer = re.search(r"[.,][0-9]{6}([0-9]{1,3})", text)  # datetime stops at microseconds
        nanoseconds = since // timedelta(microseconds=1) * 1000 + (
            int(finer[1].ljust(3, "0")) if finer else 0
        )
    if abs(nanoseconds) >= 2**63:
        raise ValueError(f"{text!r} lies outside the years 1678 to 2261")
    return nanoseconds
