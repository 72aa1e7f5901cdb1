"""The shifts that a stream's detector reports.

It lends ADMin's test the season that the anomaly detector has found, dates each shift, and makes one
event of a run of them: a stream that climbs in stairs, or jumps every few readings, has changed once.
"""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel
from fedmon.detect.anomaly.seasons import CYCLE, LENGTHS, STARTS, fits
from fedmon.detect.changepoint.baseline import LAG
from fedmon.detect.changepoint.opening import OPENING, update_opening
from fedmon.detect.changepoint.shifts import SHIFT, change_season, skip_reading, update_shift
from fedmon.detect.state import LARGEST, SMALLEST

WATCHER = np.dtype(
    [
        ("shift", SHIFT),
        ("opening", OPENING),
        ("terms", "f8", max(LENGTHS)),
        *[(name, "i8") for name in ("in_season", "season", "period", "rise_since", "fall_since", "since")],
        *[(name, "i8") for name in ("resting", "run")],
        *[(name, "f8") for name in ("peak", "before", "size")],
    ]
)
"""`terms` are the seasonal terms for the season number `season`. `run` counts the shifts that followed
each other closely, and `peak` is the largest of them. `since`, `before` and `size` describe the last."""

_CLEARLY_BETTER = 0.7
_MUCH_LARGER = 1.5


@kernel
def update_watcher(
    watcher: Record, signals: Record, value: float, time: int, missed: int, settings: Record
) -> bool:
    """Take in a reading that `signals` has seen, after `missed` absent ones. True if it shows a new shift."""
    watcher.resting = max(watcher.resting - 1, 0)
    found = _test(watcher, signals, value, time, missed, settings)
    cut = update_opening(watcher.opening, value, time)
    if cut:
        watcher.since, watcher.before = watcher.opening.times[cut], watcher.opening.values[cut - 1]
        size = (value - watcher.before) / max(watcher.opening.noise, SMALLEST)
        watcher.size = min(max(size, -LARGEST), LARGEST)
    return (found or cut > 0) and _is_news(watcher, value - watcher.before, int(settings.rest))


@kernel
def _test(watcher: Record, signals: Record, value: float, time: int, missed: int, settings: Record) -> bool:
    _choose_season(watcher, signals)
    shift = watcher.shift
    for _ in range(min(missed, LAG + 1)):
        skip_reading(shift)
    phase = max(signals.seasons[watcher.season].phase - STARTS[watcher.season], 0)
    age = update_shift(shift, value, watcher.terms[phase] if watcher.in_season else math.nan, settings)
    watcher.terms[phase] = shift.season
    if shift.cusum.rise.length == 1:
        watcher.rise_since = time
    if shift.cusum.fall.length == 1:
        watcher.fall_since = time
    watcher.since = watcher.rise_since if age > 0 else watcher.fall_since
    watcher.before, watcher.size = shift.before, shift.size
    return age != 0


@kernel
def _is_news(watcher: Record, change: float, rest: int) -> bool:
    """Count a shift into its run. News are the first, the return from the first, and a much larger one."""
    if not watcher.resting:
        watcher.run, watcher.peak = 0, 0.0
    returns = watcher.run == 1 and (change > 0) != (watcher.peak > 0)
    is_news = not watcher.run or returns or abs(change) > _MUCH_LARGER * abs(watcher.peak)
    watcher.run, watcher.resting = watcher.run + 1, rest
    watcher.peak = change if abs(change) > abs(watcher.peak) else watcher.peak
    return is_news


@kernel
def _choose_season(watcher: Record, signals: Record) -> None:
    """Start the seasonal terms from the season that fits best, and change only for a much better one."""
    seasons, profiles = signals.seasons, signals.profiles
    if watcher.season == CYCLE and watcher.period != signals.period:
        watcher.in_season = 0
    for number in range(len(seasons)):
        is_better = seasons[number].shape_error < _CLEARLY_BETTER * seasons[watcher.season].shape_error
        if fits(seasons[number]) and (is_better or not watcher.in_season):
            watcher.in_season, watcher.season, watcher.period = 1, number, signals.period
            for phase in range(LENGTHS[number]):
                place = STARTS[number] + phase
                watcher.terms[phase] = profiles.usual[place] if profiles.visits[place] else math.nan
            change_season(watcher.shift)
