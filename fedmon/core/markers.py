"""NaNs that carry a meaning in their bits. Any other NaN is a gap.

Copying keeps the bits, but arithmetic may not.
"""

import numpy as np
from numpy.typing import ArrayLike

from fedmon.core.arrays import Bools

STALE_BITS = 0x7FF0_0000_0000_0002
NOT_A_NUMBER_BITS = 0x7FF8_0000_0000_0001
ABSENT_BITS = 0x7FF8_0000_0000_0AB5

STALE = float(np.int64(STALE_BITS).view(np.float64))
"""Prometheus's staleness marker: the series has ended."""

NOT_A_NUMBER = float(np.int64(NOT_A_NUMBER_BITS).view(np.float64))
"""A NaN that the source itself reported, such as the quantile of no requests. These are Prometheus's bits."""

ABSENT = float(np.int64(ABSENT_BITS).view(np.float64))
"""In a group's table of ticks by streams: this stream has no reading at this tick."""


def is_stale(values: ArrayLike) -> Bools:
    """Find the staleness markers."""
    return np.asarray(values, np.float64).view(np.int64) == STALE_BITS


def is_not_a_number(values: ArrayLike) -> Bools:
    """Find the NaNs that a source reported."""
    return np.asarray(values, np.float64).view(np.int64) == NOT_A_NUMBER_BITS


def is_absent(values: ArrayLike) -> Bools:
    """Find the places that hold no reading."""
    return np.asarray(values, np.float64).view(np.int64) == ABSENT_BITS
