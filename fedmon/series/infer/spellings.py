"""How one time is spelled: its parts, its time of day and its zone. RE2 and `re` both read the patterns."""

import re

import numpy as np

from fedmon.core.arrays import Floats

DAY = 86_400
INVALID = -(2**63)
NO_ZONE = INVALID + 1
EXCEL_1970 = 25_569
EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119
LONGEST = 100
"""Characters in a time."""

PARTS = (
    r"(?is)^(?P<date>.*?)(?:(?:^|[ ,_:t]+|[ ,]+at )"
    r"(?P<clock>\d{1,2}:\d\d(?::\d\d)?|\d{1,2} ?[ap]m|\d{6})(?:[.,](?P<fraction>\d{1,9})\d*)?"
    r" ?(?P<half>[ap]\.? ?m\b\.?)? ?(?P<zone>[-+a-z].*?)??(?P<year> \d{4})?)?$"
)
"""Cuts a time into its date, its time of day and its zone."""

_MONTHS = {
    1: "jan|jän|janv|ene|gen",
    2: "feb|fév|fev",
    3: "mar|mär|mrz|maa|mrt",
    4: "apr|avr|abr",
    5: "may|mai|mei|mag|maj",
    6: "jun|juin|giu",
    7: "jul|juil|lug",
    8: "aug|aoû|aou|ago",
    9: "sep|set",
    10: "oct|okt|ott|out",
    11: "nov",
    12: "dec|dez|déc|dic",
}
"""How the months' names start in English, German, French, Spanish, Italian, Portuguese and Dutch."""
MONTH_NAME = rf"(?:{'|'.join(_MONTHS.values())})[a-zéû]{{0,7}}\.?"
_ENGLISH_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"

_DATE = r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|(?:19|20)\d{6})"
RESPELLINGS = (
    (r"^(\d{4}):(\d\d):(\d\d) ", r"\1-\2-\3 "),  # EXIF, AERONET
    (rf"(?i)^{_DATE}[-_ t]+(\d\d?)[-._h](\d\d)[-._m](\d\d)s?", r"\1 \2:\3:\4"),  # file names, DB2
    (rf"(?i)^{_DATE}[-_ t]+(\d\d?)[-._h](\d\d)$", r"\1 \2:\3"),
    (rf"(?i)^{_DATE}[-_ t]([0-2]\d)([0-5]\d)(z|[-+]\d{{4}})?$", r"\1 \2:\3\4"),
    (rf"(?i)^{_DATE}[_ t]([0-2]\d)h?(z?)$", r"\1 \2:00\3"),
    (rf"^{_DATE}-(\d\d:\d\d:|\d{{6}})", r"\1 \2"),
    (r"^((?:19|20)\d{6})(\d{6})(\.\d+Z?|Z| ?[-+]\d{4})$", r"\1 \2\3"),  # LDAP, HL7
    (r"(\d\d:\d\d:\d\d):(\d{3})$", r"\1.\2"),
    (r"(\d)Z([-+]\d{4})$", r"\1\2"),  # mosquitto_sub writes local time so
    (r"^\[(\d.*)\]$", r"\1"),  # web servers' logs
    (r"日 ?(\d\d?)[時时](\d\d)分(\d\d)秒$", r"日 \1:\2:\3"),
    (r"日 ?(\d\d?)[時时](\d\d)分$", r"日 \1:\2"),
)
"""Unusual spellings, each with how to rewrite it as one that `PARTS` cuts."""
_RESPELLINGS = [(re.compile(pattern), spelling) for pattern, spelling in RESPELLINGS]

_TIME = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?:\d{1,4}(?P<mark>[-/])\d{1,2}(?P=mark)\d{1,4}(?!\d)|\d{1,2}\. ?\d{1,2}\. ?(?:\d\d){1,2}(?![\d.])"
    r"|\d{4}\. ?\d{1,2}\. ?\d{1,2}(?!\d)|\d{4}年\d|\d{8}[t_ ]\d\d:?\d\d|(?:19|20)\d\d-[0-3]\d\d(?:$|[t ])"
    r"|\d{4}(?:[-/]|-?m)\d\d?$|\d\d?[-/]\d{4}$|\d{4}[- ]?(?:q[1-4]|w\d\d?)$|q[1-4][- ]\d{4}$"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_ENGLISH_MONTH}(?:[-/, ]*\d|$)|{_ENGLISH_MONTH}[-/ ]\d"
    rf"|\d\d?\.?[-/ ]{MONTH_NAME}[-/ ]\d\d|{MONTH_NAME} (?:19|20)\d\d$"
    r"|\d{1,2}:\d\d(?!\d|(?::\w\w){4}))",  # not a MAC address
    re.IGNORECASE,
)
_PACKED = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])([0-5]\d)([0-5]\d)(\d{3})$"
PACKED = (_PACKED, r"\1-\2-\3 \4:\5:\6.\7")
"""A time such as 20240131235900, once it is padded with zeros to `PACKED_DIGITS`, and how to spell it."""
PACKED_DIGITS = 17
PACKED_LENGTHS = (8, 10, 12, 14, 17)

_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "kst": 9}
UNKNOWN_ZONE = "has a zone that is unknown or not unique; name it with --timezone, such as Europe/London"
NO_HOUR = "seems to be minutes and seconds with no hour; write it as hh:mm:ss, or give --time none"
NO_TIME_OF_DAY = "has no valid time of day; mend it, or give --time none"


def looks_like_time(text: str) -> bool:
    """Say whether a tidy cell starts as a date or a time of day does."""
    return bool(_TIME.match(text) or (len(text) > 10 and _TIME.match(respell(text))))


def respell(text: str) -> str:
    """Rewrite an unusual spelling of a time as a usual one."""
    for pattern, spelling in _RESPELLINGS:
        text = pattern.sub(spelling, text)
    return text


def month_number(letters: str) -> int:
    """Give the number of the month whose name this is, in lower case, or 0."""
    return next((number for number, starts in _MONTHS.items() if re.match(starts, letters)), 0)


def seconds_of_day(text: str) -> int:
    """Read a time of day, with any `am` or `pm` after it."""
    numbers = [int(number) for number in re.findall(r"[0-9]{1,2}", text)]
    hour, minute, second = [*numbers, 0, 0, 0][:3]
    if "m" in text:
        if hour > 12:
            return INVALID
        hour = hour % 12 + (12 if "p" in text else 0)
    seconds = hour * 3600 + minute * 60 + second
    return seconds if minute < 60 and second <= 60 and seconds <= DAY else INVALID


def with_seconds(clock: str) -> int:
    """Reject a clock with no seconds before its fraction, which is a spreadsheet's `mm:ss.0`."""
    return INVALID if clock.count(":") == 1 else 0


def zone_offset(text: str, zone_given: bool) -> int:
    """Give seconds ahead of UTC."""
    if text in ("", "uhr") or re.match(r"- .*\d:\d\d", text):  # Of `10:00 - 11:00`, the start counts.
        return NO_ZONE
    if offset := re.fullmatch(r"(?:utc|gmt)? ?([-+])([01]?\d):?([0-5]\d)?(?: ?[\[(a-z].*)?", text):
        return int(f"{offset[1]}1") * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60)
    if text in _ZONE_HOURS:
        return _ZONE_HOURS[text] * 3600
    return NO_ZONE if zone_given and text[0].isalpha() else INVALID


def on_minutes(days: Floats) -> bool:
    """Say whether numbers are whole minutes if read as days, and have more decimals than seconds would."""
    minutes = days * (DAY / 60)
    return bool((np.abs(minutes - np.rint(minutes)) < 0.01).all() and (np.round(days, 3) != days).any())
