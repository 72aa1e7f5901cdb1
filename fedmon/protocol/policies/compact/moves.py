"""By how many points a stream moves on its lattice: the forecast, the code, and what is learned from it."""

import numpy as np

from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.protocol.policies.compact.arithmetic import bit_length, code_counted, code_number, code_plain
from fedmon.protocol.policies.compact.floats import nearest
from fedmon.protocol.policies.compact.intrinsics import int64
from fedmon.protocol.policies.compact.state import BIN, BIN_NUMBER

MAX_MOVE = 2**52
"""In points."""

_UNARY = 14


@lean_kernel
def expect(coder: Record, group: Record, stream: Record) -> None:
    """Set `coder.centre`, the middle of bin 0. It changes no state."""
    if stream.trend_error < 0.8 * stream.hold_error:
        move = stream.move
    else:
        move = -0.25 * np.sign(stream.bin) if stream.width > 2 else 0.0
    coder.centre = nearest(min(max(move * stream.width, -MAX_MOVE), MAX_MOVE))


@step_kernel
def binned(coder: Record, stream: Record, points: int) -> int:
    """The bin that holds a move."""
    return (points - coder.centre + (stream.width - 1 >> 1)) // stream.width


@lean_kernel
def code_move(coder: Record, group: Record, stream: Record, points: int) -> int:
    """Code the bin of a move, after `expect`. Returns the move to that bin's middle."""
    wanted = binned(coder, stream, points)
    size = bit_length(int64(stream.scale * 32.0))
    shift = max(size - 7, 0)
    coarse = wanted + (1 << shift >> 1) >> shift
    signs = 3 * (np.sign(stream.bin) + 1) + np.sign(coder.previous_bin) + 1
    contexts = BIN + 16 * (9 * min(size, 8) + signs)
    said = 0
    if code_counted(coder, group, contexts, coarse != 0):
        negative = code_counted(coder, group, contexts + 1, coarse < 0)
        said = 1
        while said <= _UNARY and code_counted(coder, group, contexts + 1 + said, abs(coarse) > said):
            said += 1
        if said > _UNARY:
            said += code_number(coder, group, int64(BIN_NUMBER), abs(coarse) - said)
        said = -said if negative else said
    said = (said << shift | code_plain(coder, shift, wanted + (1 << shift >> 1))) - (1 << shift >> 1)
    said = min(max(said, -2 * MAX_MOVE), 2 * MAX_MOVE)
    points = coder.centre + said * stream.width
    move = points / stream.width
    stream.scale += (abs(said) - stream.scale) * 0.125
    stream.hold_error += (abs(move) - stream.hold_error) * 0.0625
    stream.trend_error += (abs(move - stream.move) - stream.trend_error) * 0.0625
    stream.move, stream.bin, coder.previous_bin = move, said, said
    coder.corrected |= said != 0
    return points


@lean_kernel
def rescale(stream: Record, factor: float) -> None:
    """Carry what was learned over to bins of another size. A factor of 0 forgets it."""
    stream.move = min(max(stream.move * factor, -MAX_MOVE), MAX_MOVE)
    stream.scale = min(stream.scale * factor, MAX_MOVE)
