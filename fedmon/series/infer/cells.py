"""What the text of one cell or field means. Needs only the standard library."""

import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple

Kind = Literal["empty", "gap", "number", "time", "text"]

GAP_WORDS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "?", "\\n", "<na>", "<nil>", "n.a.", "n/a", "na", "nan"}
    | {"-nan", "nat", "nil", "none", "null", "(null)", "missing", "no data", "undefined"}
    | {"unavailable", "unknown"}
    | {"#n/a", "#na", "#nv", "#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"}
)
"""Spellings of "no reading", in lower case. The last ones are a spreadsheet's errors."""

EXACT_INTEGERS = 2.0**53
"""Up to this size, a float holds every integer."""

_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[+-])?(?:(?P<currency>[$€£¥₹]|R\$) ?(?P<late_sign>-)?)?"
    r"(?P<digits>(?:[0-9]+(?:[ '.,][0-9]{2,3}(?=[ '.,][0-9]))*(?:[ '][0-9]{3})?(?:[.,][0-9]*)?|[.,][0-9]+)"
    r"(?:[eE][+-]?[0-9]+)?|(?i:inf(?:inity)?\b)|∞)"
    r"(?P<trailing_sign>-)? ?(?P<unit>(?:[^\W\d_]|[%‰°$€£¥₹/])[^\d()]{0,12}?[23]?(?:/[a-z]+)?)?(?(open)\))"
)
MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_TIME = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?:\d{1,4}(?P<mark>[-/])\d{1,2}(?P=mark)\d{1,4}(?!\d)|\d{1,2}\. ?\d{1,2}\. ?(?:\d\d){1,2}(?![\d.])"
    r"|\d{4}\. ?\d{1,2}\. ?\d{1,2}(?!\d)|\d{4}年\d|\d{8}[t ]\d\d:?\d\d"
    r"|\d{4}(?:[-/]|-?m)\d\d?$|\d\d?[-/]\d{4}$|\d{4}[- ]?(?:q[1-4]|w\d\d?)$|q[1-4][- ]\d{4}$"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{MONTH_NAME}(?:[-/, ]*\d|$)|{MONTH_NAME}[-/ ]\d"
    r"|\d{1,2}:\d\d(?!\d|(?::\w\w){4}))",  # not a MAC address
    re.IGNORECASE,
)
_MISREAD_MARKS = str.maketrans({"−": "-", "–": "-", "’": "'", "\0": None})  # noqa: RUF001


class Quantity(NamedTuple):
    """A number as people write it, taken apart."""

    negative: bool
    digits: str
    """With its thousands and decimal marks still in."""
    unit: str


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
    if _TIME.match(text):
        return "time"
    return "number" if split_quantity(text) else "text"


def split_quantity(text: str) -> Quantity | None:
    """Take apart a tidy cell such as `-1,234.5 kW`, `(12)` or `$5`."""
    match = _NUMBER.fullmatch(text) if len(text) < 400 else None
    if match is None:
        return None
    negative = match["sign"] == "-" or any(match.group("open", "late_sign", "trailing_sign"))
    return Quantity(negative, match["digits"].replace("∞", "inf"), match["unit"] or match["currency"] or "")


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


def parse_time(cell: str | int | float) -> int:
    """Give nanoseconds since 1970, from ISO 8601 (UTC if it names no zone) or from an epoch number."""
    text = tidy(str(cell))
    if re.fullmatch(r"[0-9]{1,19}(\.[0-9]{1,19})?", text):
        per_tick = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[epoch_unit(float(text)) or "s"]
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
