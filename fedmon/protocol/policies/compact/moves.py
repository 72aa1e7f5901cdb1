"""By how many points a stream moves on its lattice: where its bins lie, and the code of the one it is in."""

import numpy as np

from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.protocol.policies.compact.arithmetic import bit_length, code_counted, code_number, code_plain
from fedmon.protocol.policies.compact.floats import nearest
from fedmon.protocol.policies.compact.intrinsics import int64
from fedmon.protocol.policies.compact.learned.forecasts import rescale_memory
from fedmon.protocol.policies.compact.learned.mixture import code_learned
from fedmon.protocol.policies.compact.state import BIN, BIN_NUMBER

MAX_MOVE = 2**52
"""In points."""

_UNARY = 14


@step_kernel
def expect(coder: Record, stream: Record) -> None:
    """Set `coder.centre`, the middle of bin 0. Only its own past counts, so no group shapes a view."""
    move = stream.move if stream.trend_error < 0.8 * stream.hold_error else stream.pull
    coder.centre = nearest(min(max(move * stream.width, -MAX_MOVE), MAX_MOVE))


@step_kernel
def _pull(stream: Record, said: int) -> float:
    """How far the bins shift back after a reading that only just left one, lest it flicker between two."""
    if abs(said) != 1 or stream.width <= 2:
        return 0.0
    if (said < 0) != (stream.correction < 0):
        return -0.25 * said
    return -0.125 * said if stream.calm >= 5 else 0.0


@step_kernel
def binned(coder: Record, stream: Record, points: int) -> int:
    """The bin that holds a move."""
    return (points - coder.centre + (stream.width - 1 >> 1)) // stream.width


@lean_kernel
def _code_by_counts(coder: Record, group: Record, stream: Record, wanted: int) -> int:
    size = bit_length(int64(stream.scale * 32.0))
    shift = max(size - 7, 0)
    coarse = wanted + (1 << shift >> 1) >> shift
    signs = 3 * (1 if stream.calm else np.sign(stream.correction) + 1) + np.sign(coder.previous_bin) + 1
    contexts = BIN + 16 * (9 * min(size, 8) + signs)
    said = 0
    if code_counted(coder, group, contexts, coarse != 0):
        negative = code_counted(coder, group, contexts + 1, coarse < 0)
        said = 1
        while said <= _UNARY and code_counted(coder, group, contexts + 1 + said, abs(coarse) > said):
            said += 1
        if said > _UNARY:
            beyond = code_number(coder, group, int64(BIN_NUMBER), abs(coarse) - said)
            said += min(max(beyond, 0), 8 * MAX_MOVE >> shift)
        said = -said if negative else said
    said = (said << shift | code_plain(coder, shift, wanted + (1 << shift >> 1))) - (1 << shift >> 1)
    stream.scale += (min(abs(said), MAX_MOVE) - stream.scale) * 0.125
    coder.previous_bin = said
    return said


@step_kernel
def code_move(coder: Record, group: Record, stream: Record, points: int) -> int:
    """Code the bin of a move, after `expect`. Returns the move to that bin's middle."""
    said = binned(coder, stream, points) if coder.encoding else 0
    if group.learned:
        said = code_learned(coder, group, stream, said)
    else:
        said = _code_by_counts(coder, group, stream, said)
    if abs(np.float64(said)) * stream.width > 4 * MAX_MOVE:
        coder.damaged, said = 1, 0
    points = coder.centre + said * stream.width
    move = points / stream.width
    stream.hold_error += (abs(move) + 1e-9 - stream.hold_error) * 0.0625
    stream.trend_error += (abs(move - stream.move) + 1e-9 - stream.trend_error) * 0.0625
    stream.move, stream.pull = move, _pull(stream, said)
    stream.correction, stream.calm = (said, 0) if said else (stream.correction, stream.calm + 1)
    coder.corrected |= said != 0
    return points


@lean_kernel
def rescale(stream: Record, factor: float) -> None:
    """Carry what was learned over to bins of another size. A factor of 0 forgets it."""
    stream.move, stream.pull = min(max(stream.move * factor, -MAX_MOVE), MAX_MOVE), 0.0
    stream.scale = min(stream.scale * factor, MAX_MOVE)
    rescale_memory(stream, factor)
