"""The compiled loop that passes each reading to every detector."""

import math
from typing import Any

import numpy as np

from fedmon.arrays import Floats, Ints
from fedmon.compiled import kernel
from fedmon.detect.anomaly import ANOMALY, CYCLE, SEASONS, update_anomaly
from fedmon.detect.density import DENSITY, update_density
from fedmon.detect.pace import PACE, update_pace
from fedmon.detect.seasons import MOST_PHASES, helps
from fedmon.detect.shifts import SHIFT, change_season, update_shift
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
    states: Any,
    values: Floats,
    times: Ints,
    day: int,
    anomaly: Any,
    shift: Any,
    density: Any,
    scores: Floats,
    found: Any,
) -> int:
    """Fill in `scores`, and one of `found` for each row with an event. Returns how many those are."""
    state, count = states[0], 0
    for row in range(len(values)):
        finding, value, time = found[count], values[row], times[row]
        finding.row, finding.value, finding.alarm, finding.shift = row, value, 0, 0
        _watch_gaps(state, finding, time, math.isfinite(value))
        if math.isfinite(value):
            value = min(max(value, -LARGEST), LARGEST)
            # Detectors that are off still learn, so that they are ready when they are switched on.
            score = update_anomaly(state.anomaly, value, time, day, state.missed, anomaly[0])
            state.missed = 0
            if anomaly[0].enabled:
                scores[row], finding.alarm = score, score >= anomaly[0].threshold
                finding.expected, finding.size = state.anomaly.expected, state.anomaly.size
            if update_density(state.density, value, density[0]) and density[0].enabled and not finding.alarm:
                scores[row], finding.alarm = anomaly[0].threshold, 1
                finding.expected, finding.size = state.density.mean, state.density.size
            _watch_shifts(state, finding, value, time, shift[0])
        if finding.gap or finding.alarm or finding.shift:
            count += 1
    return count


@kernel
def _watch_gaps(state: Any, finding: Any, time: int, present: bool) -> None:
    """A run of absent rows and empty readings is one gap. Those before the first reading are none."""
    previous = state.pace.time
    absent = update_pace(state.pace, time)
    missed = absent + (not present)
    finding.step = state.pace.step
    finding.gap = missed > 0 and state.missed == 0 and state.anomaly.count > 0
    finding.gap_since = previous + int(state.pace.step + 0.5) if absent else time
    state.missed += missed


@kernel
def _watch_shifts(state: Any, finding: Any, value: float, time: int, settings: Any) -> None:
    _choose_season(state)
    shift = state.shift
    if shift.cusum.rise.length == 0:
        state.rise_since = time
    if shift.cusum.fall.length == 0:
        state.fall_since = time
    phase = state.anomaly.seasons[state.season].phase
    age = update_shift(shift, value, state.terms[phase] if state.in_season else math.nan, settings)
    state.terms[phase] = shift.season
    finding.shift = age != 0 and settings.enabled
    finding.shift_since = state.rise_since if age > 0 else state.fall_since
    finding.shift_before, finding.shift_size = shift.before, shift.size


@kernel
def _choose_season(state: Any) -> None:
    """Start the seasonal terms from the season that predicts best, and change only for a much better one."""
    seasons = state.anomaly.seasons
    if state.season == CYCLE and state.period != state.anomaly.period:
        state.in_season = 0
    for number in range(SEASONS):
        season = seasons[number]
        if helps(season) and (
            not state.in_season or season.error < _CLEARLY_BETTER * seasons[state.season].error
        ):
            state.in_season, state.season, state.period = 1, number, state.anomaly.period
            for phase in range(MOST_PHASES):
                state.terms[phase] = season.usual[phase] if season.visits[phase] else math.nan
            change_season(state.shift)
