"""Holt-Winters smoothing with an additive season. With a period of 0 the kernels are Holt's method."""

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.kernels import kernel
from fedmon.predictors.least_squares import solve_least_squares
from fedmon.predictors.predictor import MAX_ORDER, Predictor, check_count, check_gains, spell

# The state is the level, the trend, and then the seasonal terms, the next reading's first.
_LEVEL, _TREND, _SEASON = range(3)


class HoltWinters(Predictor):
    """Level, trend and a season of `period` (ℓ) readings, smoothed over the last two periods.

    The gains are α, β and γ. Zhang and Duvignau, "FEDAMON", Information Systems 141 (2026), section 3.3.7.

    >>> [round(value) for value in HoltWinters(period=3).forecast([0, 1, 12, 3, 4, 15], 4)]
    [6, 7, 18, 9]
    """

    def __init__(
        self, period: int = 4, level_gain: float = 0.8, trend_gain: float = 0.3, season_gain: float = 0.3
    ) -> None:
        check_count("period", period, 2, MAX_ORDER)
        check_gains(level_gain=level_gain, trend_gain=trend_gain, season_gain=season_gain)
        self.level_gain, self.trend_gain = float(level_gain), float(trend_gain)
        self.season_gain = float(season_gain)
        self.name = spell("hw", period, level_gain, trend_gain, season_gain)
        self.window, self.size = 2 * period, _SEASON + period

    def fit(self, readings: Floats, state: Floats) -> None:
        fit_smoothing(readings, state, (self.level_gain, self.trend_gain, self.season_gain))

    def predict(self, state: Floats) -> float:
        return predict_smoothing(state)


@kernel
def fit_smoothing(readings: Floats, state: Floats, gains: tuple[float, float, float]) -> None:
    """Smooth the readings from the start that gives the least squared one-step error.

    Errors are linear in the start, so one run for each of its parts and one solve find it exactly.
    """
    count, size = len(readings), len(state)
    changes, errors, silence = np.empty(count), np.empty(count), np.zeros(count)
    for row in range(count):
        changes[row] = readings[row] - readings[-1]
    starts, responses = np.zeros((size + 1, size)), np.empty((size, count))
    for part in range(size):
        starts[part, part] = -1.0
        _smooth(silence, starts[part], gains, responses[part])
    _smooth(changes, starts[size], gains, errors)
    best = solve_least_squares(responses, errors)
    _smooth(changes, best, gains, errors)
    for part in range(size):
        state[part] = best[part]
    state[_LEVEL] += readings[-1]


@kernel
def _smooth(readings: Floats, state: Floats, gains: tuple[float, float, float], errors: Floats) -> None:
    level_gain, trend_gain, season_gain = gains
    for row in range(len(readings)):
        errors[row] = error = readings[row] - predict_smoothing(state)
        state[_LEVEL] += level_gain * error
        state[_TREND] += trend_gain * level_gain * error
        if len(state) > _SEASON:
            state[-1] += season_gain * error


@kernel
def predict_smoothing(state: Floats) -> float:
    state[_LEVEL] += state[_TREND]
    if len(state) == _SEASON:
        return state[_LEVEL]
    term = state[_SEASON]
    for at in range(_SEASON, len(state) - 1):
        state[at] = state[at + 1]
    state[-1] = term
    return state[_LEVEL] + term
