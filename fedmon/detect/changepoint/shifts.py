"""Lasting changes of level: ADMin's estimator feeding its CUSUM.

The CUSUM weighs each reading against a baseline. The estimator's level, which moves quickly, says
how large a shift to test for, and its t-test whether there is a season. If there is, a shift must
show both in the readings and in the readings less their season: a step in the first alone comes
every season, and a step in the second alone is the trace of an old shift.
"""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel
from fedmon.detect.changepoint.baseline import (
    BASELINE,
    bias,
    choose_line,
    correlation,
    expected,
    follow,
    is_ready,
    last_error,
    noise,
    restart,
)
from fedmon.detect.changepoint.cusum import CUSUM, clear_cusum, update_cusum
from fedmon.detect.changepoint.estimator import ESTIMATE, update_estimate
from fedmon.detect.state import LARGEST

GRAIN = np.dtype([("last", "f8"), ("step", "f8"), ("size", "f8"), ("flickers", "i8")])
"""Of a stream that is counted or rounded: `size` is the least step that was at once taken back."""

SHIFT = np.dtype(
    [
        ("estimate", ESTIMATE),
        ("cusum", CUSUM),
        ("plain", BASELINE),
        ("adjusted", BASELINE),
        ("grain", GRAIN),
        ("adjusting", "i8"),
        *[(name, "f8") for name in ("season", "before", "size")],
    ]
)
"""`adjusting` says that the CUSUM watches the readings less their season. `season` is the next value
of the last reading's seasonal term. `before` is what that reading would have been with no shift, and
`size` its distance from there in σ."""

# In σ.
_SMALLEST_SHIFT = 2.5
_LARGEST_SHIFT = 8.0
_FARTHEST = 1e100
"""Deviations are clipped to this, so that their squares cannot overflow."""

_LEAST_SHARE_IN_BOTH = 0.4
_LEAST_FLICKERS = 3
_NOISE_IN_GRAINS = 0.5
"""σ is taken to be at least this, so that the next grain of a slow drift is no shift."""


@kernel
def skip_reading(state: Record) -> None:
    """Pass over a gap. It counts into the age of a shift that may be under way."""
    state.cusum.rise.length += state.cusum.rise.length > 0
    state.cusum.fall.length += state.cusum.fall.length > 0
    follow(state.plain, math.nan)
    follow(state.adjusted, math.nan)


@kernel
def change_season(state: Record) -> None:
    """Forget what was learned with the old seasonal terms."""
    estimate = state.estimate
    estimate.seasonal = estimate.adjusted.count = estimate.adjusted.trend = 0
    state.adjusted.count = state.adjusted.age = 0


@kernel
def update_shift(state: Record, value: float, seasonal: float, settings: Record) -> int:
    """Take in a reading and its seasonal term, or NaN. Returns what `update_cusum` does."""
    value = min(max(value, -LARGEST), LARGEST)
    estimate = state.estimate
    in_season = estimate.seasonal and not math.isnan(seasonal) and is_ready(state.adjusted)
    _choose_baseline(state, in_season)
    age = _test(state, value, seasonal, settings.threshold)
    _learn_grain(state.grain, value)
    state.season = update_estimate(estimate, value, seasonal, settings)
    if not age:
        follow(state.plain, value)
        follow(state.adjusted, value - seasonal)
        return 0
    real = not in_season or _shows_in_both(state, age)
    restart(state.plain, value)
    if not math.isnan(seasonal):
        restart(state.adjusted, value - seasonal)
        if real:
            # Or the seasonal terms would learn the shift while the slow mean catches up.
            estimate.adjusted.mean = estimate.adjusted.level
    return age if real else 0


@kernel
def _choose_baseline(state: Record, in_season: bool) -> None:
    """Choose the baseline that forecasts best. A test that is well under way keeps its own."""
    if max(state.cusum.rise.evidence, state.cusum.fall.evidence) < 1:
        choose_line(state.plain)
        choose_line(state.adjusted)
        state.adjusting = noise(state.adjusted) < noise(state.plain)
    state.adjusting = state.adjusting and in_season


@kernel
def _test(state: Record, value: float, seasonal: float, threshold: float) -> int:
    baseline = state.adjusted if state.adjusting else state.plain
    smoother = state.estimate.adjusted if state.adjusting else state.estimate.plain
    if not is_ready(baseline):
        clear_cusum(state.cusum)
        return 0
    grain = state.grain.size if state.grain.flickers >= _LEAST_FLICKERS else 0.0
    sigma = max(noise(baseline), _NOISE_IN_GRAINS * grain)
    state.before = expected(baseline) + (seasonal if state.adjusting else 0.0)
    state.size = min(max((value - state.before) / sigma, -_FARTHEST), _FARTHEST)
    previous = min(max(last_error(baseline) / sigma, -_FARTHEST), _FARTHEST)
    magnitude = abs(smoother.level + smoother.trend - expected(baseline)) / sigma
    magnitude = min(max(magnitude, _SMALLEST_SHIFT), _LARGEST_SHIFT)
    return update_cusum(state.cusum, state.size, previous, correlation(baseline), magnitude, threshold)


@kernel
def _learn_grain(grain: Record, value: float) -> None:
    step = value - grain.last
    if step == -grain.step != 0:
        grain.size = min(grain.size, abs(step)) if grain.flickers else abs(step)
        grain.flickers += 1
    grain.last, grain.step = value, step


@kernel
def _shows_in_both(state: Record, direction: int) -> bool:
    sign = math.copysign(1, direction)
    plain = sign * (state.estimate.plain.level - expected(state.plain) - bias(state.plain))
    adjusted = sign * (state.estimate.adjusted.level - expected(state.adjusted))
    return min(plain, adjusted) > _LEAST_SHARE_IN_BOTH * (adjusted if state.adjusting else plain)
