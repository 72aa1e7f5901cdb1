"""Measures of size that hold for huge and tiny values, and never look ahead."""

import numpy as np

from fedmon.core.arrays import Floats


def root_mean_square(values: Floats) -> float:
    """Without overflow or underflow in the squares."""
    largest = float(np.abs(values).max(initial=0.0))
    if not 0 < largest < np.inf:
        return largest
    return largest * float(np.sqrt(np.mean(np.square(values / largest))))


def trailing_mean(values: Floats, rows: int) -> Floats:
    """At each row, the mean of the `rows` values before it, gaps left out. 0 where there are none."""
    present = ~np.isnan(values)
    counts = trailing_sum(present.astype(np.float64), rows)
    return trailing_sum(np.where(present, values, 0.0), rows) / np.maximum(counts, 1)


def trailing_sum(values: Floats, rows: int) -> Floats:
    """At each row, the sum of the `rows` values before it."""
    # The end of one block plus the start of the next. A running total would never forget a huge value.
    blocks = np.concatenate([np.zeros(rows), values, np.zeros(-len(values) % rows)]).reshape(-1, rows)
    sums = np.cumsum(blocks[:-1, ::-1], axis=1)[:, ::-1]
    sums[:, 1:] += np.cumsum(blocks[1:, :-1], axis=1)
    return sums.ravel()[: len(values)]
