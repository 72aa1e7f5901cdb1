"""The decode loop of `auto`: follow the path, and apply updates that may be anything."""

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.models.program import Program
from fedmon.protocol.policies.auto.path import (
    FULL,
    MODEL,
    NO_BASE,
    PROFILE,
    TAGS,
    advance,
    lattice_step,
    read_past,
    read_path,
    read_profile,
    run_model,
)
from fedmon.protocol.policies.auto.tuned_model import WORD_BYTES

# Why `decode_readings` stopped. It allocates nothing, so the caller has to make room and to unpack models.
DONE, DAMAGED, NEEDS_ROOM, NEW_MODEL = range(4)


@step_kernel
def _check_change(path: Record, base: int, inner: int, extra: int, room: int, has_model: bool) -> int:
    """Whether an update that names its base can be applied as things are."""
    if not (NO_BASE <= base <= MODEL and 2 <= inner <= 3 and extra >= 0):
        return DAMAGED
    if extra == 0:
        return DONE if base == NO_BASE or (path.period > 0 if base == PROFILE else has_model) else DAMAGED
    if base == PROFILE:
        return DONE if extra <= room else NEEDS_ROOM
    return NEW_MODEL if base == MODEL else DAMAGED


@lean_kernel
def decode_readings(
    state: np.ndarray,
    profile: Floats,
    program: Program,
    view: Floats,
    sizes: Ints,
    words: Ints,
    times: Ints,
    bounds: Floats,
    views: Floats,
    first: int,
    at: int,
    resumed: bool,
) -> tuple[int, int, int]:
    """Fill `views` from the row `first` and the word `at`. Returns why it stopped, and where."""
    path = state[0]
    bound = step = 0.0
    for row in range(first, len(sizes)):
        size = sizes[row]
        base = profile[path.phase] if path.base == PROFILE else 0.0
        if path.base == MODEL and size == 0:
            base = run_model(program, view, path.row, times[row])
        shown = base + path.target + path.offset
        if size > 0:
            if bounds[row] != bound or step == 0.0:
                bound, step = bounds[row], lattice_step(bounds[row])
            near = path.value if path.base == MODEL else shown
            start, inner, extra = at, size, 0
            if size > 3:
                start, inner, extra = at + 2, words[at + 1], size - 2 - words[at + 1]
                outcome = _check_change(path, words[at], inner, extra, len(profile), len(program) > 0)
                if outcome != DONE and not (resumed and row == first):
                    return outcome, row, at
                path.base = words[at]
            if inner == 2 and words[start + 1] % TAGS == FULL:
                return DAMAGED, row, at
            new_model = extra > 0 and path.base == MODEL
            if extra > 0 and path.base == PROFILE:
                read_profile(path, profile, words, start + inner, extra, step)
            read_path(
                path, words, start, inner, step, near, profile[path.phase] if path.base == PROFILE else 0.0
            )
            shown = path.value
            if new_model:
                path.row = words[start + inner]
                past = 2 + (words[start + inner + 1] + WORD_BYTES - 1) // WORD_BYTES
                read_past(path, view, words, start + inner + past, extra - past, step)
            at += size
        views[row] = view[path.row & (len(view) - 1)] = shown
        advance(path)
    return DONE, len(sizes), at
