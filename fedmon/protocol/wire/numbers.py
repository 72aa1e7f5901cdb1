"""Any float64 as two integers, `(form, digits)`, that are small for the numbers that sensors report.

A form from -22 to 22 is a count of decimal places. Powers of ten are exact up to 10^22, and so are
digits below 2^53, so one IEEE division gives the same float as parsing the decimal text would.
"""

import math

import numpy as np

from fedmon.core.kernels import lean_kernel, step_kernel

MAX_PLACES = 22
FLOAT32 = 23
FLOAT64 = 24
MAX_DIGITS = 2.0**50

_POWERS_OF_TEN = np.array([float(10**places) for places in range(MAX_PLACES + 1)])


@step_kernel
def shift_point(value: float, places: int) -> float:
    """`value` times 10^places."""
    return value * _POWERS_OF_TEN[places] if places >= 0 else value / _POWERS_OF_TEN[-places]


@step_kernel
def from_decimal(places: int, digits: int) -> float:
    return shift_point(float(digits), -places)


@step_kernel
def from_number(form: int, digits: int) -> float:
    """The float that a pair stands for; NaN for an unknown form."""
    if -MAX_PLACES <= form <= MAX_PLACES:
        return from_decimal(form, digits)
    if form == FLOAT32:
        return float(np.float64(np.int32(digits).view(np.float32)))
    if form == FLOAT64:
        return float(np.int64(digits).view(np.float64))
    return math.nan


@lean_kernel
def to_number(value: float, tolerance: float) -> tuple[int, int]:
    """A short pair that stands for a float within `tolerance` of the finite `value`."""
    single = np.float32(value)
    is_single = np.float64(single) == value
    most = 2.0**31 if is_single else MAX_DIGITS
    for places in range(0 if abs(value) < 1e6 else -MAX_PLACES, MAX_PLACES + 1):
        scaled = np.rint(shift_point(value, places))
        if abs(scaled) >= most:
            break
        if abs(from_decimal(places, int(scaled)) - value) <= tolerance:
            return places, int(scaled)
    if is_single:
        return FLOAT32, int(np.int64(np.float32(value).view(np.int32)))
    return FLOAT64, int(np.float64(value).view(np.int64))


@lean_kernel
def next_number(form: int, value: float, tolerance: float) -> tuple[int, int, int]:
    """The words needed for `value`, its form and its digits. One word will do if the last `form` stays."""
    if abs(form) <= MAX_PLACES:
        scaled = np.rint(shift_point(value, form))
        # A value with many trailing zeros is a chance to go back to fewer places.
        worthwhile = abs(scaled) < MAX_DIGITS and (form <= 0 or scaled == 0 or int(scaled) % 10_000 != 0)
        if worthwhile and abs(from_decimal(form, int(scaled)) - value) <= tolerance:
            return 1, form, int(scaled)
    form, digits = to_number(value, tolerance)
    return 2, form, digits
