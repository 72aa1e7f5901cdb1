"""Floats as decimals, and logarithms from `+ - * /` alone, which give the same bits on every machine."""

import math

import numpy as np

from fedmon.core.kernels import ZERO, Record, lean_kernel, step_kernel
from fedmon.protocol.policies.compact.arithmetic import code_number
from fedmon.protocol.policies.compact.intrinsics import bits_of, float_of, int64
from fedmon.protocol.policies.compact.state import NUMBER

MAX_DIGITS = 22
"""Powers of ten up to this one are exact floats."""
NO_DIGITS = MAX_DIGITS + 1
"""In place of a number of digits: the float is told by its bits."""
SINGLE = NO_DIGITS + 1
"""Added to a number of digits: the decimal has been through a float32, as 21.3 becomes 21.299999237060547."""
MAX_WHOLE = 2.0**53
MAX_ULPS = 16
"""Arithmetic leaves a decimal this few floats away from where it would be read."""

_POWERS = np.array([float(10**digits) for digits in range(MAX_DIGITS + 1)])
_MANTISSA_BITS = 52
_ONE = 1023 << _MANTISSA_BITS
_ROOT_OF_HALF = 0x3FE6_A09E_667F_3BCD
_MAGNITUDE = 2**63 - 1
_LN2 = 0.6931471805599453
_NOISY_WHOLE = 1e13
"""A longer decimal lies near any float by chance."""
_SINGLE_WHOLE = 1e6


@step_kernel
def shifted(value: float, digits: int) -> float:
    """Multiply by ten to the power of `digits`. With `SINGLE` in them, a quotient is rounded to float32."""
    if digits >= SINGLE:
        return value * _POWERS[digits - SINGLE]
    if digits <= -SINGLE:
        return np.float64(np.float32(value / _POWERS[-digits - SINGLE]))
    return value * _POWERS[digits] if digits >= 0 else value / _POWERS[-digits]


@step_kernel
def nearest(value: float) -> int:
    """Round half up. The value must fit an int64."""
    return int64(np.floor(value + 0.5)) if abs(value) < MAX_WHOLE / 2 else int64(value)


@step_kernel
def rank_of(value: float) -> int:
    """Number the floats in their order, with 0 for 0.0 and -1 for -0.0."""
    bits = bits_of(value)
    return bits ^ _MAGNITUDE if bits < 0 else bits


@step_kernel
def ranked(rank: int) -> float:
    """The inverse of `rank_of`."""
    return float_of(rank ^ _MAGNITUDE if rank < 0 else rank)


@step_kernel
def ulps_off(value: float, whole: int, digits: int) -> int:
    """Count the floats from a decimal up to `value`."""
    return rank_of(value) - rank_of(shifted(np.float64(whole), -digits))


@step_kernel
def _spells(value: float, digits: int) -> bool:
    scaled = shifted(value, digits)
    if not abs(scaled) < (_SINGLE_WHOLE if digits >= SINGLE else MAX_WHOLE):
        return False
    ulps = ulps_off(value, nearest(scaled), digits)
    return ulps == 0 or (-MAX_ULPS <= ulps <= MAX_ULPS and abs(scaled) < _NOISY_WHOLE)


@lean_kernel
def digits_of(value: float, fewest: int) -> int:
    """Find how many digits after the point spell `value`, from `fewest` up, or NO_DIGITS."""
    if fewest >= SINGLE:
        if _spells(value, fewest):
            return fewest
        fewest -= SINGLE
    for digits in range(fewest, MAX_DIGITS + 1):
        if not abs(shifted(value, digits)) < MAX_WHOLE:
            break
        if _spells(value, digits):
            return digits
        if _spells(value, SINGLE + digits):
            return SINGLE + digits
    return NO_DIGITS


@lean_kernel
def code_float(coder: Record, group: Record, contexts: int, value: float) -> float:
    """Code any float exactly: a decimal, and how many floats away from it the value lies."""
    digits, whole = NO_DIGITS, 0
    if coder.encoding:
        digits = digits_of(value, ZERO)
        whole = bits_of(value) if digits == NO_DIGITS else nearest(shifted(value, digits))
    digits = code_number(coder, group, contexts, digits)
    whole = code_number(coder, group, contexts + NUMBER, whole)
    if digits == NO_DIGITS or not 0 <= digits <= SINGLE + MAX_DIGITS:
        coder.damaged |= digits != NO_DIGITS
        return float_of(whole)
    ulps = code_number(coder, group, contexts + 2 * NUMBER, ulps_off(value, whole, digits))
    return ranked(rank_of(shifted(np.float64(whole), -digits)) + ulps)


@step_kernel
def log(value: float) -> float:
    """The natural logarithm of a positive, normal float, to about 13 digits."""
    exponent = bits_of(value) - _ROOT_OF_HALF >> _MANTISSA_BITS
    mantissa = float_of(bits_of(value) - (exponent << _MANTISSA_BITS))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for odd in range(15, 0, -2):
        series = series * (ratio * ratio) + 2.0 / odd
    return exponent * _LN2 + ratio * series


@step_kernel
def exp(value: float) -> float:
    """The inverse of `log`, for a value within ±700."""
    exponent = math.floor(value / _LN2 + 0.5)
    rest, series = value - exponent * _LN2, 1.0
    for term in range(11, 0, -1):
        series = 1.0 + series * rest * (1.0 / term)
    return series * float_of(_ONE + (exponent << _MANTISSA_BITS))
