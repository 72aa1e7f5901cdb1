"""Small helpers for Arrow columns.

Arrow imports pandas as soon as it converts to or from Python or NumPy. That takes longer than reading a
small file, so these helpers go through buffers instead.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from fedmon.core.arrays import Bools

Column: TypeAlias = pa.ChunkedArray
"""Of text, int64, float64 or timestamps."""


def is_text(column: Column) -> bool:
    return bool(pa.types.is_string(column.type))


def to_numpy(column: Column, dtype: DTypeLike, null: float = 0) -> NDArray[Any]:
    """Give a copy of a column whose cells have the layout of `dtype`, with `null` in the empty ones."""
    out = np.empty(len(column), dtype)
    start = 0
    for chunk in column.chunks:
        if len(chunk):
            cells = np.frombuffer(chunk.buffers()[1], dtype, len(chunk), chunk.offset * out.itemsize)
            out[start : start + len(chunk)] = cells
            start += len(chunk)
    if column.null_count:
        out[to_mask(column.is_null())] = null
    return out


def to_mask(column: Column) -> Bools:
    return to_numpy(column.cast(pa.uint8()), np.bool_)


def try_cast(column: Column, target: pa.DataType) -> Column | None:
    """Give the column as `target`, if every cell converts exactly."""
    try:
        column.slice(0, 8).cast(target)  # a cast that fails is slow, since it tries every cell
        return column.cast(target)
    except pa.ArrowInvalid:
        return None


def encode(column: Column) -> tuple[list[str], NDArray[np.int32]]:
    """Give the column's distinct texts in order of appearance, and which of them each row holds."""
    distinct = pc.unique(column)
    codes = to_numpy(pc.index_in(column, value_set=distinct), np.int32)
    return [text or "" for text in distinct.cast(pa.string()).to_pylist()], codes


def on_distinct(column: Column, change: Callable[[pa.Array], pa.Array]) -> Column:
    """Give `change(column)`, but quick where few texts come many times."""
    distinct = pc.unique(column)
    return change(distinct).take(pc.index_in(column, value_set=distinct))


def matches(column: Column, pattern: str) -> Bools:
    """Find where a text column holds the RE2 `pattern`, in any letter case."""
    return to_mask(pc.match_substring_regex(column, pattern, ignore_case=True))


def has_digits(cells: Column) -> Bools:
    """Find the cells that may hold a reading."""
    return matches(cells, r"\d") if is_text(cells) else ~to_mask(cells.is_null(nan_is_null=True))


def text_at(column: Column, row: int) -> str:
    return column.slice(row, 1).cast(pa.string())[0].as_py() or ""


def sample(column: Column, size: int = 200) -> list[str]:
    """Give texts from all along a text column, leaving out empty cells."""
    filled = column.filter(pc.binary_length(column).cast(pa.bool_()))
    if len(filled) <= size:
        return filled.to_pylist()
    return [filled[int(row)].as_py() for row in np.linspace(0, len(filled) - 1, size)]
