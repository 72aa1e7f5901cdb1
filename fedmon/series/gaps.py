"""Filling gaps from the past only."""

import numpy as np

from fedmon.core.arrays import Floats


def fill_forward(values: Floats) -> Floats:
    """Fill each gap with the latest reading before it. Gaps before the first reading stay."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return values[latest]


def padded_view(values: Floats, depth: int) -> Floats:
    """Give `values` without gaps, after `depth` places for the lags of the first rows.

    All that lies before the first reading takes its value, so only later rows may be predicted from this.
    """
    view = np.concatenate([np.full(depth, np.nan), fill_forward(values)])
    view[: depth + first_reading(values)] = next(iter(values[first_reading(values) :]), np.nan)
    return view


def first_reading(values: Floats) -> int:
    """Give the row of the first value that is not a gap, or the length if there is none."""
    present = ~np.isnan(values)
    return int(present.argmax()) if present.any() else len(values)


def last_values(values: Floats) -> Floats:
    """Give each row the latest reading before it: the naive forecast. NaN where there is none."""
    return np.append(np.nan, fill_forward(values))[:-1]
