"""Settings in the form that kernels read, and the numeric limits that they share."""

from dataclasses import fields
from functools import lru_cache

import numpy as np

from fedmon.core.settings import Settings

LARGEST = 1e300
"""Readings are clipped to this size, so that sums of their differences cannot overflow."""

ROUNDING = 1e-13
"""Differences under this share of a reading are rounding, not news."""

SMALLEST = 5e-324
"""The smallest positive float: the floor of every divisor."""

SIGMA_PER_DEVIATION = 1.2533
"""σ over the mean absolute deviation, for a Gaussian. Absolute values cannot overflow as squares do."""


@lru_cache(maxsize=64)
def as_record(settings: Settings) -> np.ndarray:
    """Convert settings to one record, with a float for each field and property."""
    names = [spec.name for spec in fields(settings)]
    names += [name for name, member in vars(type(settings)).items() if isinstance(member, property)]
    values = tuple(float(getattr(settings, name)) for name in names)
    return np.array([values], dtype=[(name, "f8") for name in names])
