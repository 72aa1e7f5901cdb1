"""Columns of dates and times of day that are written as text.

A column has few distinct dates, times of day and zones. So Arrow cuts each cell into those parts, and only
the distinct parts are parsed in Python.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fedmon.core.arrays import Bools, Ints
from fedmon.core.errors import InputError
from fedmon.series.arrow import Column, encode, sample, to_numpy
from fedmon.series.columns import About, Remarks
from fedmon.series.infer import spellings
from fedmon.series.infer.days import read_days
from fedmon.series.infer.spellings import DAY, INVALID, NO_ZONE
from fedmon.series.options import ReadOptions

_BATCH_ROWS = 500_000


@dataclass(frozen=True, eq=False)
class Moments:
    """Parsed times, one for each row."""

    seconds: Ints
    nanoseconds: Ints
    zoned: Bools
    """Where the cell named a zone, so that `seconds` is in UTC."""
    dated: bool
    """False for times of day alone."""


def parse_moments(column: Column, options: ReadOptions, about: About, remarks: Remarks) -> Moments:
    """Read a text column of dates, times of day, or both."""
    seconds, nanoseconds = np.empty(len(column), np.int64), np.empty(len(column), np.int64)
    zoned = np.empty(len(column), bool)
    date_codes = np.empty(len(column), np.int32)
    dates: dict[str, int] = {}
    seconds_of_day = cache(spellings.seconds_of_day)
    zone_offset = partial(spellings.zone_offset, zone_given=bool(options.timezone))
    for start in range(0, len(column), _BATCH_ROWS):
        batch = slice(start, start + _BATCH_ROWS)
        parts = _Parts(column[batch])
        clock = parts.parsed(seconds_of_day, "clock", "half")
        offsets = parts.parsed(zone_offset, "zone")
        problems = [
            (clock, spellings.NO_TIME_OF_DAY),
            (offsets, spellings.UNKNOWN_ZONE),
        ]
        if (fractions := parts.parsed(bool, "fraction")).any():
            problems.insert(0, (fractions * parts.parsed(spellings.with_seconds, "clock"), spellings.NO_HOUR))
        for numbers, problem in problems:
            if (numbers == INVALID).any():
                raise InputError(f"{about(start + int((numbers == INVALID).argmax()))} {problem}")
        zoned[batch] = offsets != NO_ZONE
        seconds[batch] = clock - np.where(zoned[batch], offsets, 0)
        nanoseconds[batch] = parts.parsed(lambda digits: int(digits.ljust(9, "0")), "fraction")
        date_codes[batch] = parts.parsed(lambda text: dates.setdefault(text, len(dates)), "date", "year")
    if any(dates):
        days = read_days(
            list(dates), options, lambda code: about(int((date_codes == code).argmax())), remarks
        )
        seconds += (days * DAY)[date_codes]
    return Moments(seconds, nanoseconds, zoned, any(dates))


class _Parts:
    """The distinct cells of a column, cut into the groups of `PARTS`."""

    def __init__(self, column: Column) -> None:
        distinct = pc.unique(column)
        self._rows = to_numpy(pc.index_in(column, value_set=distinct), np.int32)
        cells = pa.chunked_array([distinct])
        if not pc.all(pc.string_is_ascii(cells)).as_py():
            cells = pc.utf8_normalize(cells, "NFKC")
        cells = pc.utf8_trim_whitespace(cells)
        for pattern, spelling in spellings.RESPELLINGS:
            if any(re.search(pattern, text) for text in sample(cells, 20)):
                cells = pc.replace_substring_regex(cells, pattern, spelling)
        self._groups = pc.extract_regex(cells, spellings.PARTS)
        self._nothing = pc.utf8_slice_codeunits(cells, 0, 0)  # a literal "" would make Arrow import pandas

    def parsed(self, parse: Callable[[str], int], *groups: str) -> Ints:
        """Apply `parse` to each row's text in `groups`, joined and in lower case."""
        fields = [pc.struct_field(self._groups, group) for group in groups]
        texts, codes = encode(pc.binary_join_element_wise(*fields, self._nothing))
        return np.array([parse(text.lower()) for text in texts], np.int64)[codes][self._rows]
