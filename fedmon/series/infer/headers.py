"""Telling headers, rows of units and totals from rows of readings."""

import re
from collections.abc import Sequence

from fedmon.series.infer import vocabulary
from fedmon.series.infer.cells import kind_of
from fedmon.series.infer.units import is_unit

_PROBED_CELLS = 40
_DATE_PARTS = ("yr", "mo", "dy", "hr", "mn")
"""These may be names, or the units below `YY MM DD hh mm`."""
_FORMAT = re.compile(r"\d+[sdn]")
"""A column's width and type, which the US Geological Survey writes below its name."""


def time_column_of_header(cells: Sequence[str]) -> int | None:
    """Find which cell names the time, if the row is a header with such a name."""
    probed = cells[:_PROBED_CELLS]
    if sum(bool(cell.strip()) for cell in probed) < 2 or {"number", "time"} & set(map(kind_of, probed)):
        return None
    keys = map(vocabulary.time_key, probed)
    return next((column for column, key in enumerate(keys) if key in vocabulary.TIME_NAMES), None)


def is_row_of_units(cells: Sequence[str], *, surely: bool = False) -> bool:
    """Say whether at least half of the filled cells are units. Single letters are not `surely` units."""
    filled = [cell.strip() for cell in cells[:_PROBED_CELLS] if cell.strip()]
    if len(filled) > 1 and all(map(_FORMAT.fullmatch, filled)) and any(cell[-1] != "s" for cell in filled):
        return True
    filled = [cell for cell in filled if cell.lstrip("#") not in _DATE_PARTS]
    units = [cell for cell in filled if is_unit(cell) or cell[0] in "([-"]
    if surely:
        units = [cell for cell in units if len(cell) > 1 or not cell.isalpha()]
    return bool(units) and len(units) >= len(filled) / 2


def units_by_name(names: Sequence[str], cells: Sequence[str]) -> dict[str, str]:
    """Pair the columns' names with the cells of a row of units."""
    units = ("" if _FORMAT.fullmatch(cell) else cell.strip(" ()[]") for cell in cells)
    return {name: unit for name, unit in zip(names, units, strict=False) if unit.strip("-")}


def is_total(cell: str) -> bool:
    """Say whether a cell such as `Total`, `Daily average` or `Max (kW)` heads a row that sums others up."""
    return not vocabulary.TOTAL_WORDS.isdisjoint(vocabulary.words(cell)[:3])
