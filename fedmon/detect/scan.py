"""The compiled loop that passes each reading of some streams to their detectors."""

import math

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import Record, kernel
from fedmon.core.markers import ABSENT_BITS, NOT_A_NUMBER_BITS, STALE_BITS
from fedmon.detect.anomaly.density import DENSITY, update_density
from fedmon.detect.anomaly.scorer import ANOMALY, tame, update_anomaly
from fedmon.detect.changepoint.watcher import WATCHER, update_watcher
from fedmon.detect.pace import PACE, update_pace
from fedmon.detect.state import LARGEST

COUNTER = np.dtype([("is_counter", "i8"), ("known", "i8"), ("time", "i8"), ("value", "f8")])
"""A counter's last reading, from which its rate follows."""

STATE = np.dtype(
    [
        ("pace", PACE),
        ("missed", "i8"),
        ("counter", COUNTER),
        ("density", DENSITY),
        ("anomaly", ANOMALY),
        ("shifts", WATCHER),
    ]
)

FINDING = np.dtype(
    [
        *[(name, "i8") for name in ("row", "column", "alarm", "gap", "gap_since", "shift", "shift_since")],
        *[(name, "f8") for name in ("step", "value", "expected", "size", "shift_before", "shift_size")],
    ]
)

_DAY_SECONDS = 86_400


@kernel
def scan(
    states: np.ndarray,
    settings: np.ndarray,
    times: Ints,
    values: Floats,
    second: int,
    scores: Floats,
    found: np.ndarray,
) -> int:
    """Fill in `scores`, and one of `found` for each reading with an event. Returns how many those are.

    `values` and `scores` have a row for each time, and a column for each state and its settings.
    `second` is a second in ticks, or 0 if the times are plain steps.
    """
    count = 0
    for column in range(len(states)):
        for row in range(len(times)):
            finding = found[count]
            finding.row, finding.column, finding.gap, finding.alarm, finding.shift = row, column, 0, 0, 0
            scores[row, column] = _take(
                states[column], settings[column], finding, values[row, column], times[row], second
            )
            count += finding.gap or finding.alarm or finding.shift
    return count


@kernel
def _take(state: Record, settings: Record, finding: Record, value: float, time: int, second: int) -> float:
    bits = np.float64(value).view(np.int64)
    if bits == STALE_BITS:
        # The series has ended in good order, so the pause until it returns is no gap.
        state.pace.rows = state.counter.known = 0
    if bits in (ABSENT_BITS, STALE_BITS):
        return 0.0
    _watch_gaps(state, finding, time, math.isfinite(value) or bits == NOT_A_NUMBER_BITS, settings.gap)
    if state.counter.is_counter and math.isfinite(value):
        value = _rate(state.counter, value, time, max(second, 1))
    if not math.isfinite(value):
        return 0.0
    finding.value, anomaly, shifts = value, state.anomaly, state.shifts
    value = min(max(value, -LARGEST), LARGEST)
    tamed = tame(anomaly, value)
    # Detectors that are off still learn, so that they are ready when they are switched on.
    score = update_anomaly(anomaly, tamed, time, _DAY_SECONDS * second, state.missed, settings.anomaly)
    score = score if settings.anomaly.enabled else 0.0
    finding.alarm = score >= settings.anomaly.threshold
    finding.expected, finding.size = anomaly.expected, anomaly.size
    is_sparse = update_density(state.density, value, settings.density)
    if is_sparse and settings.density.enabled and not finding.alarm:
        finding.alarm, finding.expected, finding.size = 1, state.density.mean, state.density.size
        score = settings.anomaly.threshold
    if update_watcher(shifts, anomaly.signals, tamed, time, state.missed, settings.shift):
        finding.shift, finding.shift_since = settings.shift.enabled, shifts.since
        finding.shift_before, finding.shift_size = shifts.before, shifts.size
    state.missed = 0
    return score


@kernel
def _watch_gaps(state: Record, finding: Record, time: int, present: bool, settings: Record) -> None:
    """Make one gap of a run of absent rows and empty readings. Those before the first reading are none."""
    previous = state.pace.time
    absent = update_pace(state.pace, time)
    if not settings.absent_rows:
        absent = 0
    missed = absent + (not present)
    finding.step = state.pace.step
    finding.gap = settings.enabled and missed > 0 and state.missed == 0 and state.anomaly.signals.count > 0
    finding.gap_since = previous + int(state.pace.step + 0.5) if absent else time
    state.missed += missed


@kernel
def _rate(counter: Record, value: float, time: int, second: int) -> float:
    """Give a counter's increase a second, or a step. It is NaN at the first reading and at a reset."""
    if counter.known and time <= counter.time:
        return math.nan
    is_running = counter.known and value >= counter.value
    rate = (value - counter.value) / ((time - counter.time) / second) if is_running else math.nan
    counter.known, counter.time, counter.value = 1, time, value
    return rate
