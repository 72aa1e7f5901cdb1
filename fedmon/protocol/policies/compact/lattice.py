"""A stream's lattice: the whole numbers that stand for its values, and how many of them make one bin.

Every reading in a bin is within the bound of the bin's middle, which becomes the view. At a bound of 0 a bin
is one point. Where readings have a coarse resolution of their own, the lattice is that grid, and bins come
out wider than twice the bound: whole numbers at a bound of 0.6 go two to a bin.
"""

import numpy as np

from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.protocol.policies.compact.floats import (
    MAX_DIGITS,
    MAX_WHOLE,
    NO_DIGITS,
    exp,
    log,
    nearest,
    rank_of,
    ranked,
    shifted,
)
from fedmon.protocol.policies.compact.intrinsics import int64
from fedmon.protocol.policies.compact.state import BITS, DECIMAL, LOGARITHMIC

OFF_LATTICE = -(2**63)
MAX_STRIDE = 2**40
MARGIN = 1.0 - 2.0**-20
"""Bins are this much narrower than the bound allows, for the rounding of floats."""

_FINE_POINTS = 100.0
"""Without a grid, the lattice has at least this many points to the bound."""
_LOG_POINTS = 128
_MAX_WIDTH = 2.0**20
_KNEES = (1e-150, 1e150)


@step_kernel
def is_exact(stream: Record) -> bool:
    return stream.bound == 0.0 and stream.of_reading == 0.0


@step_kernel
def bound_at(stream: Record, view: float) -> float:
    """How far from `view` the reading can be, by what a decoder knows."""
    if stream.of_reading == 0.0 or not np.isfinite(view):
        return stream.bound
    return max(stream.bound, abs(view) * (stream.of_reading / (1.0 - stream.of_reading)) / MARGIN)


@lean_kernel
def index_of(stream: Record, value: float) -> int:
    """The whole number nearest to a finite value, or OFF_LATTICE."""
    if stream.mode == BITS:
        return rank_of(value)
    if stream.mode == DECIMAL:
        place = shifted(value, stream.digits)
    else:
        size = min(abs(value) / stream.knee, 1e300)
        place = (size if size <= 1.0 else 1.0 + log(size)) * (
            stream.density if value > 0 else -stream.density
        )
    return nearest(place) if abs(place) < MAX_WHOLE else OFF_LATTICE


@lean_kernel
def _logarithmic_value(stream: Record, index: int) -> float:
    size = abs(index / stream.density)
    if stream.bound == 0.0 and size < 0.5:  # No share of 0 leaves room for an error.
        return 0.0
    size = size if size <= 1.0 else exp(min(size - 1.0, 700.0))
    return size * (stream.knee if index >= 0 else -stream.knee)


@step_kernel
def value_of(stream: Record, index: int, ulps: int) -> float:
    """The middle of the bin at `index`."""
    if stream.mode == BITS:
        return ranked(index)
    if stream.mode == LOGARITHMIC:
        return _logarithmic_value(stream, index)
    middle = index + (0.0 if stream.width & 1 else 0.5 * stream.stride)
    return ranked(rank_of(shifted(middle, -stream.digits)) + ulps)


@step_kernel
def restrained(stream: Record, view: float, may_fall: bool) -> float:
    """Keep a view from falling, or from going below zero, where the readings have not."""
    if view < stream.last and not may_fall:
        return stream.last
    return 0.0 if view < 0.0 and not stream.signed else view


@step_kernel
def bin_size(stream: Record) -> float:
    """A bin's width in the stream's units, or 0 where it has no single one."""
    if stream.mode != DECIMAL:
        return 0.0
    return shifted(np.float64(stream.width) * stream.stride, -stream.digits)


@step_kernel
def _grid_suits(stream: Record) -> bool:
    """Whether bins as wide as the bound allows can be made of the declared grid's points."""
    if stream.grid_digits == NO_DIGITS:
        return False
    return 2.0 * shifted(stream.bound, stream.grid_digits) / stream.grid_stride < _MAX_WIDTH


@lean_kernel
def lay_out(stream: Record) -> None:
    """Set the lattice from the stream's bounds and its declared grid."""
    stream.mode, stream.digits, stream.stride, stream.width = BITS, 0, 1, 1
    if stream.grid_stride and stream.bound > 0.0 and not _grid_suits(stream):
        stream.grid_digits, stream.grid_stride = 0, 0
    if stream.of_reading > 0.0:
        knee = stream.bound / stream.of_reading
        if stream.bound == 0.0:
            knee = shifted(1.0, -min(stream.grid_digits, MAX_DIGITS))
        stream.mode, stream.width = LOGARITHMIC, 2 * _LOG_POINTS - 1
        stream.knee = min(max(knee, _KNEES[0]), _KNEES[1])
        stream.density = _LOG_POINTS / log(1.0 + stream.of_reading)
    elif stream.grid_stride:
        stream.stride = stream.grid_stride
        if stream.grid_digits != NO_DIGITS:
            stream.mode, stream.digits = DECIMAL, stream.grid_digits
            between = 2.0 * MARGIN * shifted(stream.bound, stream.digits) / stream.stride
            stream.width = int64(between) + 1
    elif stream.bound > 0.0:
        for digits in range(-MAX_DIGITS, MAX_DIGITS + 1):
            points = shifted(stream.bound, digits)
            if points >= _FINE_POINTS:
                if abs(shifted(stream.last, digits)) < MAX_WHOLE / 16:
                    stream.mode, stream.digits = DECIMAL, digits
                    stream.width = 2 * int64(min(points, _MAX_WIDTH) - 0.75) + 1
                break
