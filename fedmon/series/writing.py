"""Writing times and tables so that they read back exactly."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fedmon.core.arrays import Ints
from fedmon.core.stream import Clock
from fedmon.series.names import guard_name

_CHUNK_ROWS = 65_536


class Rows(NamedTuple):
    """Consecutive rows of one stream in a table."""

    node: str
    """The stream's name."""
    times: Ints
    clock: Clock
    columns: Sequence[NDArray[Any]]
    """Floats (NaN is written as an empty cell), integers or booleans (written as 0 and 1)."""


def format_times(times: Ints | Sequence[int], clock: Clock) -> list[str] | list[int]:
    """Give ISO 8601 texts, or the integers that came in. The spelling depends on the clock alone."""
    ticks = np.asarray(times, dtype=np.int64)
    if clock.unit == "step" or clock.epoch:
        return ticks.tolist()
    moments = ticks.view(f"datetime64[{clock.unit}]")
    return np.datetime_as_string(moments, timezone="UTC" if clock.utc else "naive").tolist()


def write_table(path: Path, columns: Sequence[str], parts: Iterable[Rows]) -> None:
    """Write a CSV file whose header is `node,time` and then `columns`."""
    with path.open("wb") as file:
        file.writelines(table_chunks(columns, parts))


def table_chunks(columns: Sequence[str], parts: Iterable[Rows]) -> Iterator[bytes]:
    """Yield the bytes of `write_table`, a few megabytes at a time."""
    yield ",".join(map(_cell, ["node", "time", *columns])).encode() + b"\n"
    for part in parts:
        for start in range(0, len(part.times), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            yield _lines(part.node, part.times[rows], part.clock, [column[rows] for column in part.columns])


def _cell(name: str) -> str:
    cell = guard_name(name)
    # Spreadsheets in many locales cut at semicolons, and readers trim what is not quoted.
    if cell != cell.strip() or cell.startswith("#") or any(mark in cell for mark in ',;"\t\r\n'):
        return '"' + cell.replace('"', '""') + '"'
    return cell


def _lines(name: str, times: Ints, clock: Clock, columns: Sequence[NDArray[Any]]) -> bytes:
    try:
        import pyarrow as pa
        import pyarrow.compute as pc
    except ModuleNotFoundError:
        return _lines_without_arrow(name, times, clock, columns)

    stamps = pa.array(np.asarray(times, dtype=np.int64))
    if clock.unit == "step" or clock.epoch:
        stamps = stamps.cast(pa.string())
    else:
        stamps = stamps.view(pa.timestamp(clock.unit)).cast(pa.string())
        stamps = pc.replace_substring(stamps, " ", "T")
        if clock.utc:
            stamps = pc.binary_join_element_wise(stamps, "Z", "")
    cells = [pa.array(_widened(column), from_pandas=True).cast(pa.string()) for column in columns]
    lines = pc.binary_join_element_wise(_cell(name), stamps, *cells, ",", null_handling="replace")
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")
    return whole[0].as_buffer().to_pybytes() + b"\n"


def _lines_without_arrow(name: str, times: Ints, clock: Clock, columns: Sequence[NDArray[Any]]) -> bytes:
    """Give the same bytes more slowly, for the small install."""
    cells = [map(_spelled, _widened(column).tolist()) for column in columns]
    rows, start = zip(map(str, format_times(times, clock)), *cells, strict=True), _cell(name)
    return "".join(f"{start},{','.join(row)}\n" for row in rows).encode()


def _spelled(number: float) -> str:
    """Spell a number as Arrow does: its shortest digits, with an exponent outside 1e-6 to 1e10."""
    if isinstance(number, int) or not math.isfinite(number):
        return "" if math.isnan(number) else str(number)
    if number == 0 or 1e-6 <= abs(number) < 1e10:
        return np.format_float_positional(number, trim="-")
    return np.format_float_scientific(number, trim="-", exp_digits=1)


def _widened(column: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(column, dtype=np.float64 if column.dtype.kind == "f" else np.int64)
