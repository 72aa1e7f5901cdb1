"""Sources whose columns have types: Parquet files, pandas frames and NumPy arrays."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fedmon.core.errors import InputError
from fedmon.series.arrow import Column
from fedmon.series.columns import Remarks
from fedmon.series.infer.vocabulary import is_unnamed
from fedmon.series.limits import MAX_CELLS, MAX_READINGS, MAX_STREAMS, check_limit
from fedmon.series.names import clean_name
from fedmon.series.options import ReadOptions
from fedmon.series.table import Table


def parquet_table(source: str, file: Path, remarks: Remarks) -> Table:
    import pyarrow.parquet as pq

    remarks.note("Parquet")
    try:
        with pa.OSFile(bytes(file)) as handle:
            parquet = pq.ParquetFile(handle)
            size = parquet.metadata
            check_limit(source, size.num_rows, MAX_READINGS, "rows")
            check_limit(source, size.num_rows * size.num_columns, MAX_CELLS, "cells")
            content = parquet.read(use_threads=False)
        if _needs_pandas(content.schema):
            return _pandas_table(source, content.to_pandas(), 1, remarks)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"{source}: is a damaged Parquet file: {str(error).splitlines()[0]}") from None
    # pandas stores an index without a name last. In front, it is known for what it is.
    named = sorted(
        zip(content.column_names, content.columns, strict=True), key=lambda pair: not is_unnamed(pair[0])
    )
    names = ["" if is_unnamed(name) else clean_name(name) for name, _ in named]
    return Table(
        source, names, [_plain(column) for _, column in named], lambda row: f"row {row + 1}", remarks
    )


def _needs_pandas(schema: pa.Schema) -> bool:
    """Say whether the file has what only pandas can restore: a named range index, or periods."""
    stored = schema.pandas_metadata or {}
    ranges = [index for index in stored.get("index_columns", ()) if isinstance(index, dict)]
    periods = any(str(column.get("numpy_type")).startswith("period") for column in stored.get("columns", ()))
    return periods or any(index.get("name") for index in ranges)


def frame_table(data: Any, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """Give the table of a frame, series or array, and the options that its kind implies."""
    if isinstance(data, np.ndarray | list | tuple) and not getattr(
        getattr(data, "dtype", None), "names", None
    ):
        return _array_table(data), replace(options, time=options.time or "none", node=options.node or "none")
    import pandas as pd

    if not isinstance(data, pd.DataFrame | pd.Series | np.ndarray | dict):
        raise InputError(f"cannot read a {type(data).__name__}; give a path, a pandas frame or a NumPy array")
    try:
        frame = pd.DataFrame(data)
    except ValueError as error:
        raise InputError(f"the frame: {error}") from None
    return _pandas_table("the frame", frame, 0, Remarks()), options


def _pandas_table(source: str, frame: Any, first_row: int, remarks: Remarks) -> Table:
    import pandas as pd

    index = frame.index
    numbered = index.name is None and index.equals(pd.RangeIndex(len(index)))
    levels = [] if numbered else [index.get_level_values(level) for level in range(index.nlevels)]
    names = ["" if level.name is None else str(level.name) for level in levels]
    names += ["/".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [_from_pandas(cells) for cells in (*levels, *(cells for _, cells in frame.items()))]
    return Table(source, list(map(clean_name, names)), columns, lambda row: f"row {first_row + row}", remarks)


def _array_table(data: Any) -> Table:
    try:
        if np.iscomplexobj(data):
            raise TypeError("they are complex")
        values = np.ma.filled(np.ma.asarray(data).astype(np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the array: its cells must be real numbers: {error}") from None
    if values.ndim not in (1, 2):
        raise InputError(
            f"the array: has shape {values.shape}; give a row for each time, a column for each stream"
        )
    streams = np.atleast_2d(values.T)
    check_limit("the array", len(streams), MAX_STREAMS, "streams (columns)")
    columns = [pa.chunked_array([np.ascontiguousarray(stream)]) for stream in streams]
    return Table("the array", [str(n) for n in range(len(columns))], columns, lambda row: f"row {row}")


def _from_pandas(cells: Any) -> Column:
    import pandas as pd

    series = pd.Series(cells)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    try:
        column = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        column = pa.array(series.astype("string"))  # cells of mixed types
    return _plain(column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column]))


def _plain(column: Column) -> Column:
    """Give the column as text, int64, float64 or timestamps."""
    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        return _plain(column.cast(kind.value_type))
    if types.is_timestamp(kind):
        return column
    if types.is_date(kind):
        return column.cast(pa.timestamp("s"))
    if types.is_floating(kind):
        return column.cast(pa.float64())
    if types.is_integer(kind) and kind != pa.uint64():
        return column.cast(pa.int64())
    if types.is_duration(kind):
        return column.cast(pa.int64()).cast(pa.timestamp(kind.unit))
    try:
        text = column.cast(pa.string())
    except pa.ArrowException:
        return pa.chunked_array([pa.repeat(f"({kind})", len(column))])  # lists and the like are no readings
    return text.fill_null("") if text.null_count else text
