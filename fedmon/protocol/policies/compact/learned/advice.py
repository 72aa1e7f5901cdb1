"""What a plan adds to a stream's forecasts: a seasonal profile, and a tuned model. Both run on the view.

A stream's profile is a level and a usual move for each phase, and then the level that the latest phase had
before it was updated. A model's ring holds the latest views. Both lie in the group's `memory`.
"""

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.models.program import Program, next_value
from fedmon.protocol.policies.compact.intrinsics import int64
from fedmon.protocol.policies.compact.lattice import OFF_LATTICE, index_of
from fedmon.protocol.policies.compact.learned.forecasts import (
    FARTHEST,
    HINT,
    LAST_STEP,
    LAST_STIR,
    LEVEL,
    NEXT_STEP,
    STEP,
    STIR,
)

_SLOWEST_RATE = 0.125


@lean_kernel
def _position(stream: Record, value: float) -> float:
    index = index_of(stream, value)
    if index == OFF_LATTICE:
        return 0.0
    bins = (np.float64(index) - np.float64(stream.index)) / (np.float64(stream.width) * stream.stride)
    return min(max(bins, -FARTHEST), FARTHEST)


@step_kernel
def _phase(stream: Record, ahead: int) -> int:
    return stream.profile_at + 2 * ((stream.followed + ahead) % stream.period)


@lean_kernel
def advise(group: Record, stream: Record, programs: Program, memory: Floats) -> None:
    """Set `stream.advice` for the next reading."""
    advice = stream.advice
    if stream.period and stream.followed > stream.period:
        now, after = _phase(stream, int64(0)), _phase(stream, int64(1))
        level = _position(stream, memory[now])
        advice[LAST_STEP] = advice[STEP]
        advice[STEP] = level - _position(stream, memory[stream.profile_at + 2 * stream.period])
        advice[LEVEL] = level
        advice[NEXT_STEP] = _position(stream, memory[after]) - level
        advice[STIR] = 0.25 * (advice[LAST_STIR] + memory[after + 1]) + 0.5 * memory[now + 1] + 0.01
        advice[LAST_STIR] = memory[now + 1]
    if stream.has_model and stream.followed:
        program = programs[stream.program_at : stream.program_at + stream.program_size]
        ring = memory[stream.ring_at : stream.ring_at + stream.ring_size]
        predicted = next_value(program, ring, stream.followed, len(ring) - 1, stream.row, group.time)
        advice[HINT] = _position(stream, predicted if np.isfinite(predicted) else stream.last)


@lean_kernel
def follow(stream: Record, memory: Floats) -> None:
    """Take in the view after a reading, which in a gap is the last that was finite."""
    stream.row += 1
    if not stream.started:
        return
    if stream.period:
        now, rate = _phase(stream, int64(0)), max(1.0 / (stream.followed // stream.period + 1), _SLOWEST_RATE)
        memory[stream.profile_at + 2 * stream.period] = memory[now]
        memory[now] = (1.0 - rate) * memory[now] + rate * min(max(stream.last, -1e300), 1e300)
        memory[now + 1] = (1.0 - rate) * memory[now + 1] + rate * (abs(stream.past[1]) + 1e-6)
    if stream.has_model:
        for at in range(1 if stream.followed else stream.ring_size):
            memory[stream.ring_at + (stream.followed + at & stream.ring_size - 1)] = stream.last
    stream.followed += 1
