"""Where a stream would be had it not shifted, and how far it strays from there by chance.

A few lines follow the stream, each at its own speed, and the one that forecasts best is the
baseline. So drift, a trend or a slow swing is followed, and is no shift. The lines learn from a
reading only some readings later, or they would follow a shift before it could be found.
"""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel
from fedmon.detect.state import ROUNDING, SMALLEST

LAG = 4

_GAINS = ((1 / 256, 0.0), (0.7, 0.0), (0.1, 1 / 300), (0.2, 1 / 50))
"""Of each line's level and trend: for a stream that is steady, wanders, or bends slowly or quickly."""
_STEADY = 0

LINE = np.dtype(
    [
        *[(name, "f8") for name in ("level", "trend", "spread", "recent_spread", "step", "learned_error")],
        ("errors", "f8", LAG),
    ]
)
"""The spreads are root mean squares of the line's errors, and `step` that of the changes in them."""

BASELINE = np.dtype(
    [
        ("lines", LINE, len(_GAINS)),
        ("waiting", "f8", LAG),
        *[(name, "i8") for name in ("count", "age", "known", "missed", "hurried", "best")],
    ]
)
"""`count` is the readings learned from, and `known` those of them since the last shift. `age` is the
rows since that shift, `missed` the latest gaps in a row, and `hurried` the latest shifts in a row that
each came before anything was learned."""

_WARM_UP = 40
_SPREAD_READINGS = 300
_RECENT_READINGS = 16
_RECENT_SHARE = 0.75
_OUTLIER = 5.0
_SAME_LEVEL = 4.0
_MOST_HURRIED = 2


@kernel
def is_ready(baseline: Record) -> bool:
    """Say whether the next reading can be judged. After a long gap, only a steady stream's can."""
    return baseline.count >= _WARM_UP and not _is_lost(baseline)


@kernel
def _is_lost(baseline: Record) -> bool:
    return baseline.missed > LAG and baseline.best != _STEADY


@kernel
def expected(baseline: Record) -> float:
    """Forecast the next reading by the best line."""
    return _forecast(baseline, baseline.lines[baseline.best])


@kernel
def _forecast(baseline: Record, line: Record) -> float:
    return line.level + line.trend * (min(baseline.age, LAG) + 1)


@kernel
def noise(baseline: Record) -> float:
    """Estimate σ of a reading around `expected`, with room for the error of a young estimate."""
    return _spread(baseline.lines[baseline.best]) * (1 + 1 / math.sqrt(baseline.count + 1))


@kernel
def _spread(line: Record) -> float:
    return max(line.spread, _RECENT_SHARE * line.recent_spread, ROUNDING * abs(line.level), SMALLEST)


@kernel
def correlation(baseline: Record) -> float:
    """Estimate the correlation of one error with the next, from 0 to just under 1."""
    line = baseline.lines[baseline.best]
    roughness = line.step / line.spread if line.spread else math.inf
    return min(max(1 - roughness * roughness / 2, 0.0), 0.99)


@kernel
def last_error(baseline: Record) -> float:
    """Give the best line's error at the last reading, or 0 after a gap."""
    error = baseline.lines[baseline.best].errors[(baseline.age - 1) % LAG]
    return error if baseline.age and not math.isnan(error) else 0.0


@kernel
def bias(baseline: Record) -> float:
    """Estimate the error that was to be expected before the readings that wait. On a bend it is not 0."""
    return correlation(baseline) * baseline.lines[baseline.best].learned_error


@kernel
def choose_line(baseline: Record) -> None:
    """Make the line with the least spread the baseline."""
    for number in range(len(_GAINS)):
        if _spread(baseline.lines[number]) < _spread(baseline.lines[baseline.best]):
            baseline.best = number


@kernel
def follow(baseline: Record, value: float) -> None:
    """Take in a reading, or NaN for a gap, and learn from the one `LAG` rows before it."""
    unborn = baseline.count + baseline.age == 0
    if math.isnan(value):
        baseline.missed += 1
        if unborn or baseline.missed > LAG:
            return
    else:
        if unborn or _is_lost(baseline):
            restart(baseline, value)
        baseline.missed = 0
    slot, due = baseline.age % LAG, baseline.age >= LAG
    learning = due and not math.isnan(baseline.waiting[slot])
    baseline.count += learning
    baseline.known += learning
    for number in range(len(_GAINS)):
        line = baseline.lines[number]
        error = value - _forecast(baseline, line)
        line.level += due * line.trend
        if learning:
            limit = _learn_error(line, line.errors[slot], baseline.count)
            miss = min(max(baseline.waiting[slot] - line.level, -limit), limit)
            level_gain, trend_gain = _GAINS[number]
            # At first, these are the gains of a mean and of a fitted slope.
            line.level += miss * max(level_gain, 1 / (baseline.known + 1))
            line.trend += miss * max(trend_gain, 3 / (baseline.count + 3) ** 2) if trend_gain else 0.0
        line.errors[slot] = error
    baseline.waiting[slot] = value
    baseline.age += 1


@kernel
def restart(baseline: Record, value: float) -> None:
    """Go on from a new level. The readings that wait showed the shift, and are not learned as noise.

    But shift upon shift means that the stream is wilder than was thought, and then they are.
    """
    last = baseline.waiting[(baseline.age - 1) % LAG]
    agreed = baseline.age > 0 and abs(last - value) < _SAME_LEVEL * noise(baseline)
    baseline.hurried = baseline.hurried + 1 if baseline.known < LAG else 0
    for line in baseline.lines:
        line.level = (value + last) / 2 if agreed else value
        for error in line.errors[: baseline.age]:
            if baseline.hurried > _MOST_HURRIED and not math.isnan(error):
                _learn_error(line, error, max(baseline.count, 1))
    baseline.age = baseline.known = baseline.missed = 0


@kernel
def _learn_error(line: Record, error: float, count: int) -> float:
    """Learn from an error. Returns the size past which one is an outlier, and counts for no more."""
    limit = _OUTLIER * _spread(line) if count > _RECENT_READINGS and line.spread else math.inf
    error = min(max(error, -limit), limit)
    line.spread = _blend(line.spread, error, min(count, _SPREAD_READINGS))
    line.recent_spread = _blend(line.recent_spread, error, min(count, _RECENT_READINGS))
    line.step = _blend(line.step, error - line.learned_error, min(count, _SPREAD_READINGS))
    line.learned_error = error
    return limit


@kernel
def _blend(spread: float, error: float, readings: int) -> float:
    """Update a running root mean square, scaled so that the squares neither overflow nor vanish."""
    scale = max(spread, abs(error), SMALLEST)
    old, new = (spread / scale) ** 2, (error / scale) ** 2
    return scale * math.sqrt(old + (new - old) / readings)
