"""What only the encoder decides: a reading's form, its literal, and the grid that it declares.

The promise is kept here. Each view is worked out and tested before it is coded, and a literal is sent where
the lattice would fail. None of this is part of the format.
"""

import math

import numpy as np

from fedmon.core.kernels import ZERO, Record, lean_kernel, step_kernel
from fedmon.core.markers import ABSENT_BITS, STALE_BITS
from fedmon.protocol.policies.compact.centring import is_off_centre
from fedmon.protocol.policies.compact.floats import (
    MAX_DIGITS,
    MAX_ULPS,
    MAX_WHOLE,
    NO_DIGITS,
    digits_of,
    nearest,
    rank_of,
    ranked,
    shifted,
    ulps_off,
)
from fedmon.protocol.policies.compact.intrinsics import bits_of
from fedmon.protocol.policies.compact.lattice import (
    MARGIN,
    MAX_STRIDE,
    OFF_LATTICE,
    bin_size,
    index_of,
    is_exact,
    restrained,
    value_of,
)
from fedmon.protocol.policies.compact.moves import MAX_MOVE, binned, expect
from fedmon.protocol.policies.compact.state import (
    ABSENT_FORM,
    COUNTER,
    DECIMAL,
    GAP_FORM,
    HOLD,
    LITERAL,
    MAX_THRESHOLDS,
    MOVE,
    RAW_FORM,
    STALE_FORM,
    STATE,
)
from fedmon.protocol.policies.compact.thresholds import keeps_sides, sided

GAP_BITS = 0x7FF8_0000_0000_0000

_FIRST_PATIENCE = 12
_MAX_PATIENCE = 512
_WORTH_A_GRID = 1.06
"""A grid is declared where it makes bins this much wider."""
_LITERAL_SHARE = 0.125
"""A literal is rounded by at most this share of the bound."""


@step_kernel
def choose_bound(stream: Record, source: Record, value: float, bound: float) -> float:
    """The bound to put in force for a reading."""
    if not np.isfinite(value):
        return stream.bound
    if stream.kind == STATE or stream.threshold_count > MAX_THRESHOLDS:
        bound = 0.0
    if stream.kind != COUNTER or not stream.started:
        return bound
    # A counter's view moves only as the counter does. A narrower bound waits while that rules it out.
    room = max(bound, stream.of_reading * abs(value))
    source.waiting = stream.last - value > room if value >= source.reading else value - stream.last >= room
    return max(stream.bound, bound) if source.waiting else bound


@step_kernel
def _keeps_promise(stream: Record, value: float, view: float) -> bool:
    if is_exact(stream):
        return bits_of(view) == bits_of(value)
    within = abs(view - value) <= max(stream.bound, stream.of_reading * abs(value))
    return within and (stream.threshold_count == 0 or keeps_sides(stream, value, view))


@step_kernel
def _allows(stream: Record, value: float, view: float) -> bool:
    # A counter's view leaves 0 with the counter: from there it could show a reset only by going negative.
    return _keeps_promise(stream, value, view) and not (stream.kind == COUNTER and view <= 0.0 < value)


@lean_kernel
def _follow_grid(source: Record, value: float) -> None:
    """Refine the grid of the recent readings until it holds this one too."""
    digits = source.digits
    if source.changes == 0:
        digits, source.stride = digits_of(source.reading, ZERO), 0
    digits = digits_of(value, digits)
    if digits != NO_DIGITS and not abs(shifted(source.reading, digits)) < MAX_WHOLE:
        digits = NO_DIGITS
    if digits == NO_DIGITS:
        step = rank_of(value) - rank_of(source.reading)
    else:
        step = nearest(shifted(value, digits)) - nearest(shifted(source.reading, digits))
    if digits != source.digits:
        source.stride = 0 if digits == NO_DIGITS else min(source.stride, 1)
    if source.stride != 1:
        source.stride = math.gcd(source.stride, step & MAX_STRIDE - 1 if abs(step) > MAX_STRIDE else step)
    source.digits = digits
    source.changes += 1


@lean_kernel
def _grid_pays(stream: Record, source: Record) -> bool:
    """Whether the grid of the recent readings has wider bins than the lattice in use."""
    if stream.of_reading > 0.0 or source.stride <= 0:
        return False
    if source.digits == NO_DIGITS:
        return is_exact(stream) and stream.mode != DECIMAL and source.stride > stream.stride
    spacing = shifted(np.float64(source.stride), -source.digits)
    return (np.floor(2.0 * MARGIN * stream.bound / spacing) + 1.0) * spacing > _WORTH_A_GRID * bin_size(
        stream
    )


@lean_kernel
def _choose_move(coder: Record, stream: Record, source: Record, value: float) -> bool:
    """Find the move that tells a reading. False if none keeps the promise."""
    index = index_of(stream, value)
    if index == OFF_LATTICE or abs(np.float64(index) - np.float64(stream.index)) > MAX_MOVE:
        return False
    points = index - stream.index
    if stream.stride > 1:
        points = (points + (stream.stride >> 1)) // stream.stride
    coder.ulps = 0
    if not is_exact(stream):
        expect(coder, stream)
        points = coder.centre + binned(coder, stream, points) * stream.width
    elif stream.noisy and stream.mode == DECIMAL:
        coder.ulps = ulps_off(value, index, stream.digits)
        if not -MAX_ULPS <= coder.ulps - stream.ulps <= MAX_ULPS:
            return False
    coder.points = points
    view = value_of(stream, stream.index + points * stream.stride, coder.ulps)
    if stream.threshold_count:
        view = sided(stream, value, view)
    return _allows(stream, value, restrained(stream, view, source.has_fallen != 0))


@lean_kernel
def _rounded(stream: Record, value: float) -> float:
    """A short decimal near the value."""
    room = _LITERAL_SHARE * max(stream.bound, stream.of_reading * abs(value))
    for digits in range(MAX_DIGITS + 1):
        short = shifted(np.floor(shifted(value, digits) + 0.5), -digits)
        if abs(short - value) <= room and _allows(stream, value, short):
            return short
    return value


@lean_kernel
def _choose_literal(coder: Record, stream: Record, source: Record, value: float, on_grid: bool) -> None:
    """Choose the literal that tells a reading, and the grid to go on with."""
    coder.grid_digits, coder.grid_stride, literal = 0, 0, value
    if stream.of_reading > 0.0:
        coder.grid_digits = stream.grid_digits
        while coder.grid_digits < MAX_DIGITS and 0.0 < abs(shifted(value, coder.grid_digits)) < 1.0:
            coder.grid_digits += 1
    elif on_grid:
        coder.grid_digits, coder.grid_stride = source.digits, source.stride
    elif is_exact(stream):
        coder.grid_digits = source.digits if source.changes else digits_of(value, ZERO)
        coder.grid_stride = max(source.stride, 1) if source.changes > 3 else 1
    if not coder.grid_stride:
        literal = _rounded(stream, value)
    if stream.kind == COUNTER and stream.started and not is_exact(stream):
        if value >= source.reading:
            literal = max(literal, stream.last)
        elif literal >= stream.last:  # The view must fall, though it lagged by more than the counter fell.
            below = ranked(rank_of(stream.last) - (2 if stream.last == 0.0 else 1))
            literal = below if value >= stream.last and _keeps_promise(stream, value, below) else value
    elif (
        stream.started
        and not source.has_fallen
        and literal < stream.last
        and _allows(stream, value, stream.last)
    ):
        literal = stream.last
    elif not stream.started and literal < source.floor and _allows(stream, value, source.floor):
        literal = source.floor
    if literal != value and coder.grid_stride:
        coder.grid_digits, coder.grid_stride = 0, 0
    coder.literal = literal


@lean_kernel
def _choose_centre(coder: Record, stream: Record, source: Record, value: float) -> bool:
    """Choose a literal that puts the middle of a bin at `source.centre`. False if that is too far off."""
    if stream.grid_stride and stream.mode == DECIMAL:
        points = (shifted(source.centre, stream.digits) - stream.index) / stream.stride
        points = np.floor(points + (0.5 if stream.width & 1 else 0.0))
        literal = shifted(stream.index + points * stream.stride, -stream.digits)
    else:
        literal = _rounded(stream, source.centre)
    if not _allows(stream, value, literal) or (literal < 0.0 and not stream.signed):
        return False
    coder.literal, coder.grid_digits, coder.grid_stride = literal, stream.grid_digits, stream.grid_stride
    source.saved = 0.0
    return True


@step_kernel
def _recentres(coder: Record, stream: Record, source: Record, value: float) -> bool:
    """Whether to send a literal in place of the move that was chosen."""
    room = max(stream.bound, stream.of_reading * abs(value))
    if stream.width == 1 or not stream.has_fallen or room == 0.0:
        return False
    corrected = coder.points != coder.centre
    return is_off_centre(source, value, room, corrected) and _choose_centre(coder, stream, source, value)


@lean_kernel
def choose_form(coder: Record, stream: Record, source: Record, value: float, asleep: bool) -> int:
    """Choose how to tell a reading, and leave the details in `coder`."""
    if not np.isfinite(value):
        bits = bits_of(value)
        if bits == ABSENT_BITS:
            return ABSENT_FORM
        return GAP_FORM if bits == GAP_BITS else STALE_FORM if bits == STALE_BITS else RAW_FORM
    regrid = False
    if stream.started and value != source.reading:
        _follow_grid(source, value)
        regrid = source.changes >= max(source.patience, _FIRST_PATIENCE)
    on_grid = regrid and _grid_pays(stream, source)
    falls = stream.started != 0 and value < source.reading
    reset = falls and stream.kind == COUNTER
    source.has_fallen |= falls and not reset
    form = LITERAL
    if stream.started and not reset and not on_grid:
        if (asleep or source.waiting) and _allows(stream, value, stream.last):
            form = HOLD
        elif _choose_move(coder, stream, source, value):
            form = MOVE
    if form == LITERAL:
        _choose_literal(coder, stream, source, value, on_grid)
    elif form == MOVE and _recentres(coder, stream, source, value):
        form = LITERAL
    if regrid:
        source.patience, source.changes = min(2 * source.changes, _MAX_PATIENCE), 0
    source.reading, source.waiting = value, 0
    return form
