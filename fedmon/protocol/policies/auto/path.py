"""The predictor that both ends run under `auto`: a base, plus an offset that glides to a target.

    prediction = base + target + offset        then        offset *= keep

The base is nothing, a seasonal profile, or a tuned model fed with the view. All the judgement is
the sender's: an update gives the value at its reading and, apart from it, the path that follows. So
a spike costs one message, not two. docs/internals/wire.md specifies the words of an update.
"""

import math

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.models.program import Program, next_value
from fedmon.protocol.wire.numbers import from_number

NO_BASE, PROFILE, MODEL = range(3)
# The forms of an update. The first three are also the tags of an update of two words.
JUMP, GLIDE, EXACT, FULL = range(4)
TAGS = 4
RATES = 32

TIME_CONSTANTS = np.array([(2 + rate % 2) * 2.0 ** (rate // 2 - 1) for rate in range(RATES - 1)] + [2.0**28])
"""For each rate, in readings: 1, 1.5, 2, 3, 4, 6 and so on. The last is as good as a straight line."""
MAX_STEPS = 2.0**50
VANISHING = 2.0**-900
"""A smaller offset is 0, because arithmetic on subnormal numbers is very slow."""

PATH = np.dtype(
    [
        ("value", "<f8"),  # of the last update
        ("form", "<i8"),  # with `digits`, the last exact value, as for a deadband
        ("digits", "<i8"),
        ("target", "<f8"),
        ("offset", "<f8"),
        ("keep", "<f8"),
        ("shape", "<i8"),  # the form of the last update
        ("base", "<i8"),
        ("period", "<i8"),  # 0 until a profile has come
        ("phase", "<i8"),
        ("row", "<i8"),  # as the model counts them
    ]
)


@step_kernel
def lattice_step(bound: float) -> float:
    """The unit of paths: a power of two, so that whole numbers lie on it, above ε/16 and at most ε/8."""
    return math.ldexp(1.0, math.frexp(bound)[1] - 4)


@step_kernel
def to_steps(value: float, step: float) -> int:
    """The nearest whole number of steps; 0 if there is none within reach."""
    steps = np.rint(value / step)
    return int(steps) if abs(steps) < MAX_STEPS else 0


@lean_kernel
def run_model(program: Program, past: Floats, row: int, time: int) -> float:
    """The model's prediction from the ring `past`; the last value if the model has diverged."""
    mask = len(past) - 1
    predicted = next_value(program, past, row, mask, row, time)
    return predicted if math.isfinite(predicted) else past[(row - 1) & mask]


@step_kernel
def advance(path: Record) -> None:
    """Move on to the next reading."""
    offset = path.offset * path.keep
    path.offset = offset if abs(offset) >= VANISHING else 0.0
    path.phase = path.phase + 1 if path.phase + 1 < path.period else 0
    path.row += 1


@lean_kernel
def read_profile(path: Record, profile: Floats, words: Ints, at: int, period: int, step: float) -> None:
    """Each word is the change from the phase before. The first phase is this reading's."""
    steps = 0
    for phase in range(period):
        steps += words[at + phase]
        profile[phase] = steps * step
    path.period, path.phase = period, 0


@lean_kernel
def read_past(path: Record, past: Floats, words: Ints, at: int, count: int, step: float) -> None:
    """Fill a new model's ring. Each word is the change to the reading before, going back from `value`."""
    steps, value = to_steps(path.value, step), path.value
    for back in range(len(past)):
        past[(path.row - back) & (len(past) - 1)] = value
        if back < count:
            steps += words[at + back]
            value = steps * step


@step_kernel
def read_path(path: Record, words: Ints, at: int, size: int, step: float, near: float, season: float) -> None:
    """Apply an update of 1 to 3 words. Its value is counted from `near`; `season` is the profile's, or 0."""
    shape = EXACT if size == 1 else FULL if size == 3 else words[at + 1] % TAGS
    path.shape = shape
    if shape == EXACT:
        if size == 1:
            path.digits += words[at]
        else:
            path.form, path.digits = words[at + 1] // TAGS, words[at]
        path.value = from_number(path.form, path.digits)
        path.base, path.target, path.offset, path.keep = NO_BASE, path.value, 0.0, 0.0
        return
    path.value = (to_steps(near, step) + words[at]) * step
    if shape == JUMP:
        path.target = (to_steps(path.target, step) + words[at + 1] // TAGS) * step
        path.offset = path.keep = 0.0
        return
    start = to_steps(path.value - season, step) + (words[at + 1] if size == 3 else 0)
    glide = words[at + 2] if size == 3 else words[at + 1] // TAGS
    path.target = (start + glide // RATES) * step
    path.offset = -(glide // RATES) * step
    path.keep = 1.0 - 1.0 / TIME_CONSTANTS[glide % RATES]
