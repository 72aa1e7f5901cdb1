"""Turning columns into readings: gaps, decimal and thousands marks, units."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedmon.core.arrays import Bools, Floats
from fedmon.core.errors import InputError
from fedmon.series.arrow import Column, RowNumbers, encode, is_text, matches, to_numpy, try_cast
from fedmon.series.infer.cells import GAP_WORDS, split_quantity, tidy
from fedmon.series.infer.units import KNOWN_UNITS, in_smallest_unit
from fedmon.series.names import quoted
from fedmon.series.table import AmbiguityError, Table

GAP_PATTERN = (
    r"^\s*(" + "|".join(re.escape(word).replace("\\ ", " ") for word in sorted(GAP_WORDS)) + r")\s*$"
)

_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_DIGITS = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}([ '{other}][0-9]{{2,3}})*[ '{other}][0-9]{{3}})"
        rf"([{mark}][0-9]*)?(e.*)?|inf.*",
        re.IGNORECASE,
    )
    for mark, other in _OTHER_MARK.items()
}


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column's numbers as they are written. Which rows form a stream is not known yet."""

    values: Floats
    words: Bools | None = None
    """Where a cell is neither a number nor a gap."""
    units: NDArray[np.int32] | None = None
    """Positions in `unit_names`."""
    unit_names: tuple[str, ...] = ()


def read_numbers(table: Table, columns: list[int], decimal: str) -> Iterator[Numbers]:
    """Yield the numbers of each column in turn."""
    marks = dict.fromkeys(columns, decimal) if decimal else _decimal_marks(table, columns)
    if "," in marks.values():
        table.remarks.note("decimal commas")
    for column in columns:
        yield parse_numbers(table.columns[column], marks.get(column, "."))


def parse_numbers(column: Column, decimal: str) -> Numbers:
    plain = plain_numbers(column, decimal)
    return (
        Numbers(to_numpy(plain, np.float64, math.nan)) if plain is not None else _quantities(column, decimal)
    )


def plain_numbers(column: Column, decimal: str = ".") -> Column | None:
    """Give the column as floats, if it holds only gaps and numbers without units or thousands marks."""
    if not is_text(column):
        return column.cast(pa.float64(), safe=False)
    if decimal == ",":
        if pc.any(pc.match_substring(column, ".")).as_py():
            return None
        column = pc.replace_substring(column, ",", ".")
    floats = try_cast(column, pa.float64())
    if floats is None:
        gaps = pc.match_substring_regex(column, GAP_PATTERN, ignore_case=True)
        cells = pc.if_else(gaps, pa.nulls(len(column), pa.string()), pc.ascii_trim_whitespace(column))
        floats = try_cast(cells, pa.float64())
    return floats


def stream_values(table: Table, column: int, numbers: Numbers, rows: RowNumbers | None) -> Floats | None:
    """Give the readings in `rows` (or in all rows), in one unit. None if those rows hold words only."""
    pick = slice(None) if rows is None else rows
    values = numbers.values[pick]

    def about_first(where: Bools) -> str:
        first = int(where.argmax())
        return table.about(column, first if rows is None else rows[first])

    if numbers.words is not None and (words := numbers.words[pick]).any():
        if rows is not None and np.isnan(values).all():
            return None
        raise InputError(
            f"{about_first(words)} is not a number; mend or empty the cell, give the decimal mark with "
            "--decimal, or choose other columns with --value"
        )
    if numbers.units is not None:
        codes = numbers.units[pick]
        used = np.unique(codes[np.isfinite(values) & (values != 0)])
        units = {numbers.unit_names[code]: codes == code for code in used}
        if not _convert(table, column, values, units):
            rarest = min(filter(None, units), key=lambda unit: units[unit].sum())
            others = sorted(set(units) - {rarest, ""})
            raise InputError(
                f"{about_first(units[rarest])} cannot be compared with the stream's other readings, which "
                f"{f'are in {quoted(others)}' if others else 'have no unit'}; give them all one unit, or none"
            )
    return values


def _convert(table: Table, column: int, values: Floats, units: dict[str, Bools]) -> bool:
    """Bring `values` to the smallest of their units. Whether that was possible."""
    conversion = in_smallest_unit(units) if len(units) > 1 else None
    if conversion is None:
        if any(units):
            table.remarks.note("units dropped")
        # Among bare numbers, `1O` and `12x` are more likely slips of the hand than units.
        named = set(units) - {""}
        sure = all(unit in KNOWN_UNITS and not (len(unit) == 1 and unit.isalpha()) for unit in named)
        return len(units) <= 1 or (len(named) == 1 and sure)
    smallest, factors = conversion
    for unit, where in units.items():
        # From the decimal digits, so that 1.1 s is 1100 ms and not 1100.0000000000002.
        written, back = np.unique(values[where], return_inverse=True)
        exact = [float(Fraction(repr(v)) * factors[unit]) if abs(v) < 1e250 else v for v in written.tolist()]
        values[where] = np.array(exact)[back]
    table.warn(
        f"column {table.name(column)!r} mixes the units {quoted(sorted(filter(None, units)))}; "
        f"its readings are converted to {repr(smallest) if smallest else 'plain numbers'}"
    )
    return True


def _quantities(column: Column, decimal: str) -> Numbers:
    texts, codes = encode(column)
    values = np.full(len(texts), math.nan)
    words = np.zeros(len(texts), bool)
    units = np.zeros(len(texts), np.int32)
    unit_codes = {"": 0}
    plain = str.maketrans({" ": None, "'": None, _OTHER_MARK[decimal]: None, decimal: "."})
    for index, text in enumerate(map(tidy, texts)):
        if text.lower() in GAP_WORDS:
            continue
        quantity = split_quantity(text)
        if quantity is None or not _DIGITS[decimal].fullmatch(quantity.digits):
            words[index] = True
            continue
        size = float(quantity.digits.translate(plain))
        values[index] = -size if quantity.negative else size
        units[index] = unit_codes.setdefault(quantity.unit, len(unit_codes))
    return Numbers(values[codes], words[codes], units[codes], tuple(unit_codes))


def _decimal_marks(table: Table, columns: list[int]) -> dict[int, str]:
    """Give each text column's decimal mark: the one that its cells prove, else the one that the file's do."""
    texts = [column for column in columns if is_text(table.columns[column])]
    commas = any(pc.any(pc.match_substring(table.columns[column], ",")).as_py() for column in texts)
    if not commas and table.delimiter != ";":
        return {}
    marks = {column: _proven_mark(table, column) for column in texts}
    proven = set(marks.values()) - {""}
    if len(proven) == 1:
        table.remarks.settled["decimal"] = min(proven)
        return dict.fromkeys(texts, min(proven))
    return {column: mark or _likely_mark(table, column) for column, mark in marks.items()}


def _proven_mark(table: Table, column: int) -> str:
    """Give the mark that stands where a thousands mark cannot, in the most cells."""
    counts = {}
    for mark, other in _OTHER_MARK.items():
        last = rf"[{mark}](\d{{1,2}}|\d{{4,}})([^\d.,]*$|e)|[{mark}]\d+e[-+]?\d"
        lead = rf"(^|[^\d.,])0?[{mark}]\d|\d{{4}}[{mark}]\d|\d[{other}' \x{{a0}}\x{{202f}}]\d{{3}}[{mark}]\d"
        grouped = rf"\d[{other}]\d{{3}}[{other}]\d{{3}}"
        counts[mark] = int(matches(table.columns[column], f"{last}|{lead}|{grouped}").sum())
    return max(counts, key=counts.__getitem__) if any(counts.values()) else ""


def _likely_mark(table: Table, column: int) -> str:
    """Give the decimal mark of a column whose marks are all followed by three digits."""
    cells = table.columns[column]
    marked = matches(cells, r"\d[.,]\d")
    if not marked.any():
        return "."
    mark = "," if matches(cells, r"\d,\d").any() else "."
    if mark == "." and table.delimiter != ";":
        return mark
    about = table.about(column, marked.argmax())
    if table.delimiter != ";" or (matches(cells, r"\d") & ~marked).any():
        raise AmbiguityError(
            f"{about} may have a decimal {_MARK_NAMES[mark]} or a thousands mark; "
            f"give --decimal '{mark}' for the first, or --decimal '{_OTHER_MARK[mark]}' for the second"
        )
    table.remarks.warnings.append(
        f"{about} is read with a decimal {_MARK_NAMES[mark]}, since every cell has three digits after it; "
        f"if it marks thousands, give --decimal '{_OTHER_MARK[mark]}'"
    )
    return mark
