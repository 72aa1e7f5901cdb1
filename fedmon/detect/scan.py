"""The compiled loop that passes each reading to every detector."""

import math

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import Record, kernel
from fedmon.detect.anomaly.density import DENSITY, update_density
from fedmon.detect.anomaly.scorer import ANOMALY, CYCLE, SEASONS, tame, update_anomaly
from fedmon.detect.anomaly.seasons import MOST_PHASES, fits
from fedmon.detect.changepoint.baseline import LAG
from fedmon.detect.changepoint.shifts import SHIFT, change_season, skip_reading, update_shift
from fedmon.detect.pace import PACE, update_pace
from fedmon.detect.state import LARGEST

STATE = np.dtype(
    [
        ("pace", PACE),
        ("anomaly", ANOMALY),
        ("density", DENSITY),
        ("shift", SHIFT),
        ("terms", "f8", MOST_PHASES),
        *[(name, "i8") for name in ("in_season", "season", "period", "missed", "rise_since", "fall_since")],
    ]
)
"""`terms` are the shift detector's seasonal terms, for the anomaly detector's season number `season`."""

FINDING = np.dtype(
    [
        *[(name, "i8") for name in ("row", "alarm", "gap", "gap_since", "shift", "shift_since")],
        *[(name, "f8") for name in ("step", "value", "expected", "size", "shift_before", "shift_size")],
    ]
)

_CLEARLY_BETTER = 0.7


@kernel
def scan(
    states: np.ndarray,
    values: Floats,
    times: Ints,
    day: int,
    records: np.ndarray,
    scores: Floats,
    found: np.ndarray,
) -> int:
    """Fill in `scores`, and one of `found` for each row with an event. Returns how many those are."""
    state, settings, count = states[0], records[0], 0
    for row in range(len(values)):
        finding, value, time = found[count], values[row], times[row]
        finding.row, finding.value, finding.alarm, finding.shift = row, value, 0, 0
        _watch_gaps(state, finding, time, math.isfinite(value), settings.gap)
        if math.isfinite(value):
            value = min(max(value, -LARGEST), LARGEST)
            tamed = tame(state.anomaly, value)
            # Detectors that are off still learn, so that they are ready when they are switched on.
            scores[row] = _watch_anomalies(state, finding, tamed, time, day, settings.anomaly)
            if _watch_density(state, finding, value, settings.density):
                scores[row] = settings.anomaly.threshold
            _watch_shifts(state, finding, tamed, time, settings.shift)
            state.missed = 0
        if finding.gap or finding.alarm or finding.shift:
            count += 1
    return count


@kernel
def _watch_gaps(state: Record, finding: Record, time: int, present: bool, settings: Record) -> None:
    """A run of absent rows and empty readings is one gap. Those before the first reading are none."""
    previous = state.pace.time
    absent = update_pace(state.pace, time)
    if not settings.absent_rows:
        absent = 0
    missed = absent + (not present)
    finding.step = state.pace.step
    finding.gap = settings.enabled and missed > 0 and state.missed == 0 and state.anomaly.count > 0
    finding.gap_since = previous + int(state.pace.step + 0.5) if absent else time
    state.missed += missed


@kernel
def _watch_anomalies(
    state: Record, finding: Record, value: float, time: int, day: int, settings: Record
) -> float:
    score = update_anomaly(state.anomaly, value, time, day, state.missed, settings)
    finding.expected, finding.size = state.anomaly.expected, state.anomaly.size
    finding.alarm = settings.enabled and score >= settings.threshold
    return score if settings.enabled else 0.0


@kernel
def _watch_density(state: Record, finding: Record, value: float, settings: Record) -> bool:
    """True if it raises an alarm where there was none."""
    if not (update_density(state.density, value, settings) and settings.enabled) or finding.alarm:
        return False
    finding.alarm, finding.expected, finding.size = 1, state.density.mean, state.density.size
    return True


@kernel
def _watch_shifts(state: Record, finding: Record, value: float, time: int, settings: Record) -> None:
    _choose_season(state)
    shift = state.shift
    for _ in range(min(state.missed, LAG + 1)):
        skip_reading(shift)
    phase = state.anomaly.seasons[state.season].phase
    age = update_shift(shift, value, state.terms[phase] if state.in_season else math.nan, settings)
    state.terms[phase] = shift.season
    if shift.cusum.rise.length == 1:
        state.rise_since = time
    if shift.cusum.fall.length == 1:
        state.fall_since = time
    finding.shift = age != 0 and settings.enabled
    finding.shift_since = state.rise_since if age > 0 else state.fall_since
    finding.shift_before, finding.shift_size = shift.before, shift.size


@kernel
def _choose_season(state: Record) -> None:
    """Start the seasonal terms from the season that fits best, and change only for a much better one."""
    seasons = state.anomaly.seasons
    if state.season == CYCLE and state.period != state.anomaly.period:
        state.in_season = 0
    for number in range(SEASONS):
        season = seasons[number]
        if fits(season) and (
            not state.in_season or season.shape_error < _CLEARLY_BETTER * seasons[state.season].shape_error
        ):
            state.in_season, state.season, state.period = 1, number, state.anomaly.period
            for phase in range(MOST_PHASES):
                state.terms[phase] = season.usual[phase] if season.visits[phase] else math.nan
            change_season(state.shift)
