"""A stream's usual step in time, learned as it goes, and the gaps that break it."""

import numpy as np

from fedmon.core.kernels import Record, kernel

PACE = np.dtype([("rows", "i8"), ("time", "i8"), ("steps", "i8"), ("step", "f8"), ("jitter", "f8")])

_LEAST_STEPS = 8
_STEP_READINGS = 100
_MOST_MISSED = 1e15


@kernel
def update_pace(pace: Record, time: int) -> int:
    """Take in a row's time. Returns how many rows are absent before it.

    On a regular stream one absent row counts. An uneven one, such as business days, gets more room.
    """
    step = float(time - pace.time)
    pace.time = time
    pace.rows += 1
    if pace.rows == 1 or step <= 0:
        return 0
    missed = 0
    limit = 1.5 * pace.step + 8 * pace.jitter
    if pace.steps >= _LEAST_STEPS and step > limit:
        missed, step = int(min(step / pace.step - 0.5, _MOST_MISSED)), limit
    pace.steps += 1
    weight = 1 / min(pace.steps, _STEP_READINGS)
    if not missed:
        pace.step += weight * (step - pace.step)
    pace.jitter += weight * (abs(step - pace.step) - pace.jitter)
    return missed
