"""Turning columns into readings: gaps, decimal and thousands marks, units."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedmon.core.arrays import Bools, Floats
from fedmon.core.errors import InputError
from fedmon.series.arrow import Column, encode, is_text, to_numpy, try_cast
from fedmon.series.columns import RowNumbers
from fedmon.series.infer.cells import EXACT_INTEGERS, GAP_WORDS, ROUNDED, Form, read_cell
from fedmon.series.infer.marks import decimal_marks
from fedmon.series.infer.missing import MissingCodes
from fedmon.series.infer.units import convert, in_smallest_unit, is_surely_unit
from fedmon.series.infer.vocabulary import is_label_name
from fedmon.series.names import counted, quoted
from fedmon.series.options import ReadOptions
from fedmon.series.table import Table

GAP_PATTERN = (
    r"^\s*(" + "|".join(re.escape(word).replace("\\ ", " ") for word in sorted(GAP_WORDS)) + r")\s*$"
)

_FEW_WORDS = 0.25
"""Up to this share of a stream's cells may be unknown words. More suggest that it is no column of numbers."""


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column's numbers as they are written. Which rows form a stream is not known yet."""

    values: Floats
    forms: NDArray[np.int8] | None = None
    """Each cell's `Form`, unless all are plain numbers or gaps."""
    ones: Bools | None = None
    """Among the states, those that mean 1."""
    units: NDArray[np.int32] | None = None
    """Positions in `unit_names`."""
    unit_names: tuple[str, ...] = ()


class ParsedNumbers(NamedTuple):
    """One stream's readings, in the order of its rows."""

    values: Floats
    unit: str = ""
    is_state: bool = False
    word_rows: NDArray[np.integer] | None = None
    """The table's rows in which a word was read as a gap."""


def read_numbers(table: Table, columns: list[int], options: ReadOptions) -> Iterator[Numbers]:
    """Yield the numbers of each column in turn, with gaps for the codes of --missing."""
    texts = [column for column in columns if is_text(table.columns[column])]
    marks = dict.fromkeys(columns, options.decimal) if options.decimal else decimal_marks(table, texts)
    if "," in marks.values():
        table.remarks.note("decimal commas")
    codes, missing = list(MissingCodes.parse(options.missing).numbers), 0
    for column in columns:
        numbers = parse_numbers(table.columns[column], marks.get(column, "."))
        if codes:
            coded = np.isin(numbers.values, codes)
            numbers.values[coded] = math.nan
            missing += int(coded.sum())
        _warn_of_rounding(table, column, numbers.values, marks.get(column, "."))
        yield numbers
    if codes:
        table.remarks.note(f"{counted(missing, 'reading')} with a code of --missing")


def blank_missing_words(table: Table, options: ReadOptions) -> None:
    """Empty the cells that hold a word of --missing, so that their columns are seen to be of numbers."""
    if not (words := MissingCodes.parse(options.missing).words):
        return
    for column, cells in enumerate(table.columns):
        if is_text(cells) and column not in (table.labels or ()) and not is_label_name(table.names[column]):
            coded = pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), pa.array(sorted(words)))
            table.columns[column] = pc.if_else(coded, "", cells)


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


def stream_values(
    table: Table, column: int, numbers: Numbers, rows: RowNumbers | None
) -> ParsedNumbers | None:
    """Give the readings in `rows` (or in all rows), in one unit. None if those rows hold words only."""
    pick = slice(None) if rows is None else rows
    values = numbers.values[pick]

    def about_first(where: Bools) -> str:
        first = int(where.argmax())
        return table.about(column, first if rows is None else rows[first])

    if numbers.forms is None or numbers.units is None:
        return ParsedNumbers(values)
    forms = numbers.forms[pick]
    states, read = forms == Form.STATE, forms == Form.NUMBER
    is_state = bool(states.any() and np.isin(values[read], (0, 1)).all())
    if is_state and numbers.ones is not None:
        values[states] = numbers.ones[pick][states]
    words = forms >= (Form.STATUS if is_state else Form.STATE)
    unknown = forms == Form.WORD
    too_many = unknown.sum() > _FEW_WORDS * (forms != Form.GAP).sum()
    garbled = forms == Form.GARBLED
    if column in table.state_columns and (too_many or garbled.any() or not is_state):
        return None if words.any() else ParsedNumbers(values, is_state=True)
    if rows is not None and words.any() and not read.any() and (too_many or garbled.any() or not is_state):
        return None
    if (bad := garbled | (unknown & too_many)).any():
        raise InputError(
            f"{about_first(bad)} is not a number; mend or empty the cell, name it with --missing, give the "
            "decimal mark with --decimal, or choose other columns with --value"
        )
    codes = numbers.units[pick]
    used = np.unique(codes[read & np.isfinite(values) & (values != 0)])
    units = {numbers.unit_names[code]: codes == code for code in used}
    if (unit := _convert(table, column, values, units)) is None:
        rarest = min(filter(None, units), key=lambda unit: units[unit].sum())
        others = sorted(set(units) - {rarest, ""})
        raise InputError(
            f"{about_first(units[rarest])} cannot be compared with the stream's other readings, which "
            f"{f'are in {quoted(others)}' if others else 'have no unit'}; give them all one unit, or none"
        )
    unit = unit if units else numbers.unit_names[codes.max()]  # of a stream that is all zeros
    return ParsedNumbers(values, unit, is_state, np.flatnonzero(words) if rows is None else rows[words])


def _convert(table: Table, column: int, values: Floats, units: dict[str, Bools]) -> str | None:
    """Bring `values` to the smallest of their units, and give that. None if they cannot be compared."""
    conversion = in_smallest_unit(units) if len(units) > 1 else None
    if conversion is None:
        named = set(units) - {""}
        if named:
            table.remarks.note("units after the numbers")
        comparable = len(units) <= 1 or (len(named) == 1 and is_surely_unit(min(named)))
        return min(named, default="") if comparable else None
    smallest, factors = conversion
    for unit, where in units.items():
        written, back = np.unique(values[where], return_inverse=True)
        values[where] = np.array([convert(value, factors[unit]) for value in written.tolist()])[back]
    table.warn(
        f"column {table.name(column)!r} mixes the units {quoted(sorted(filter(None, units)))}; "
        f"its readings are converted to {repr(smallest) if smallest else 'plain numbers'}"
    )
    return smallest


def _warn_of_rounding(table: Table, column: int, values: Floats, decimal: str) -> None:
    cells = table.columns[column]
    large = np.flatnonzero(np.abs(values) >= EXACT_INTEGERS)
    if pa.types.is_floating(cells.type) or not len(large):
        return
    texts, codes = encode(cells.take(large))
    rounded = large[np.array([read_cell(text, decimal).is_rounded for text in texts])[codes]]
    if len(rounded):
        error = np.spacing(np.abs(values[rounded]).max()) / 2
        table.remarks.warnings.append(
            f"{table.about(column, rounded[0])} {ROUNDED} ({len(rounded):,} in all), so precision is lost: "
            f"each is rounded by up to {error:,.0f}, on top of any error bound; subtract an offset first"
        )


def _quantities(column: Column, decimal: str) -> Numbers:
    texts, codes = encode(column)
    cells = [read_cell(text, decimal) for text in texts]
    unit_codes = {"": 0}
    forms = np.array([cell.form for cell in cells], np.int8)
    values = np.array([cell.value for cell in cells], np.float64)
    units = np.array([unit_codes.setdefault(cell.unit, len(unit_codes)) for cell in cells], np.int32)
    states = (values == 1)[codes] if (forms == Form.STATE).any() else None
    values[forms == Form.STATE] = math.nan
    return Numbers(values[codes], forms[codes], states, units[codes], tuple(unit_codes))
