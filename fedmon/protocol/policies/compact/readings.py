"""The code of one reading: its form, and then a move, a literal or a marker."""

import numpy as np

from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.core.markers import ABSENT_BITS, STALE_BITS
from fedmon.protocol.policies.compact.arithmetic import (
    bit_length,
    code_counted,
    code_number,
    code_plain,
    code_symbol,
)
from fedmon.protocol.policies.compact.choices import GAP_BITS, choose_form
from fedmon.protocol.policies.compact.floats import MAX_DIGITS, SINGLE, code_float, ulps_off
from fedmon.protocol.policies.compact.intrinsics import bits_of, float_of, int64
from fedmon.protocol.policies.compact.lattice import (
    MAX_STRIDE,
    OFF_LATTICE,
    bin_size,
    index_of,
    is_exact,
    lay_out,
    restrained,
    value_of,
)
from fedmon.protocol.policies.compact.moves import code_move, expect, rescale
from fedmon.protocol.policies.compact.state import (
    ABSENT_FORM,
    COUNTER,
    DECIMAL,
    FLAG,
    FORM,
    GAP_FORM,
    GRID_NUMBER,
    HOLD,
    LITERAL,
    MOVE,
    NUMBER,
    RAW_FORM,
    ULPS_NUMBER,
    UNUSUAL,
    VALUE_FLOAT,
)
from fedmon.protocol.policies.compact.thresholds import code_sides

_SLEEP_AFTER, _FIRST_SLEEP_AFTER = 256, 4
"""A stream is asleep once its view has stood for so many readings; much sooner if it has never moved."""

_MAX_QUIET = 1 << 20
_FORM_BITS = 3


@step_kernel
def is_asleep(stream: Record) -> bool:
    """Whether a stream's view is expected to stand. It then costs one cheap decision a reading."""
    return stream.quiet >= (_SLEEP_AFTER if stream.correction else _FIRST_SLEEP_AFTER)


@lean_kernel
def refit(stream: Record, anchored: int) -> None:
    """Lay the lattice out anew. If `anchored`, the view is a point of it."""
    size, mode = bin_size(stream), stream.mode
    lay_out(stream)
    if anchored or not stream.grid_stride:
        index = index_of(stream, stream.last)
        stream.index = 0 if index == OFF_LATTICE else index
    if stream.mode != mode:
        rescale(stream, 0.0)
    elif mode == DECIMAL and size != bin_size(stream):
        rescale(stream, size / bin_size(stream))


@lean_kernel
def _code_literal(coder: Record, group: Record, stream: Record) -> None:
    view = code_float(coder, group, int64(VALUE_FLOAT), coder.literal)
    digits, stride = int64(stream.grid_digits), stream.grid_stride
    if code_counted(
        coder, group, FLAG + stream.started, coder.grid_digits != digits or coder.grid_stride != stride
    ):
        digits = code_number(coder, group, int64(GRID_NUMBER), coder.grid_digits)
        stride = code_number(coder, group, int64(GRID_NUMBER + NUMBER), coder.grid_stride)
    if not (np.isfinite(view) and 0 <= digits <= SINGLE + MAX_DIGITS and 0 <= stride <= MAX_STRIDE):
        coder.damaged = 1
        return
    stream.last, stream.grid_digits, stream.grid_stride = view, digits, stride
    stream.started, stream.quiet, stream.ulps = 1, 0, 0
    stream.signed |= view < 0.0
    refit(stream, int64(1))
    if is_exact(stream) and stream.mode == DECIMAL:
        stream.ulps = ulps_off(view, stream.index, stream.digits)
        stream.noisy |= stream.ulps != 0


@step_kernel
def _code_moved_view(coder: Record, group: Record, stream: Record, source: Record, value: float) -> None:
    if not coder.encoding or is_exact(stream):
        expect(coder, stream)
    points = code_move(coder, group, stream, coder.points)
    ulps = 0
    if stream.noisy and is_exact(stream) and stream.mode == DECIMAL:
        if points or code_counted(coder, group, int64(FLAG + 2), coder.ulps != stream.ulps):
            stream.ulps += code_number(coder, group, int64(ULPS_NUMBER), coder.ulps - stream.ulps)
            coder.corrected = 1
        ulps = stream.ulps
    stream.index += points * stream.stride
    view = value_of(stream, stream.index, ulps)
    if stream.threshold_count:
        view = code_sides(coder, group, stream, value, view)
    if view < stream.last and not stream.has_fallen and stream.kind != COUNTER:
        stream.has_fallen = code_counted(coder, group, int64(FLAG + 4), source.has_fallen != 0)
    view = restrained(stream, view, stream.has_fallen != 0)
    if not np.isfinite(view):
        coder.damaged = 1
        return
    stream.quiet = min(stream.quiet + 1, _MAX_QUIET) if view == stream.last else 0
    stream.last = view


@step_kernel
def _code_form(coder: Record, group: Record, stream: Record, form: int, asleep: bool) -> int:
    if MOVE <= stream.form <= LITERAL:
        usual = HOLD if asleep else MOVE
        situation = min(1 + bit_length(stream.quiet >> 5), 7) if asleep else 0
    else:
        usual, situation = int64(stream.form), 8 + min(stream.form, 1) + 2 * stream.started
    context = UNUSUAL + 16 * situation + 8 * coder.previous_unusual + (stream.history & 7)
    unusual = code_counted(coder, group, context, form != usual)
    if unusual:
        form = code_symbol(
            coder, group, FORM + 8 * (8 * usual + coder.previous_form), int64(_FORM_BITS), form
        )
    else:
        form = usual
    stream.form, stream.history = form, (stream.history << 1 | unusual) & 0xFF
    coder.previous_form, coder.previous_unusual, coder.corrected = form, unusual, unusual
    return form


@step_kernel
def code_reading(coder: Record, group: Record, stream: Record, source: Record, value: float) -> float:
    """Code a reading, and return its view. `coder.corrected` says whether the decoder expected another."""
    asleep = is_asleep(stream)
    form = choose_form(coder, stream, source, value, asleep) if coder.encoding else 0
    form = _code_form(coder, group, stream, form, asleep)
    if form == MOVE:
        _code_moved_view(coder, group, stream, source, value)
    elif form == HOLD:
        stream.quiet = min(stream.quiet + 1, _MAX_QUIET)
    elif form == LITERAL:
        _code_literal(coder, group, stream)
    elif form == RAW_FORM:
        if code_counted(coder, group, int64(FLAG + 3), bits_of(value) != stream.raw):
            stream.raw = code_plain(coder, int64(64), bits_of(value))
            coder.corrected = 1
        return float_of(stream.raw)
    else:
        coder.damaged |= form > RAW_FORM
        return float_of(ABSENT_BITS if form == ABSENT_FORM else GAP_BITS if form == GAP_FORM else STALE_BITS)
    coder.damaged |= not stream.started
    return stream.last
