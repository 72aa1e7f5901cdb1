"""Piecewise-linear approximation."""

from fedmon.core.arrays import Floats
from fedmon.core.kernels import kernel
from fedmon.predictors.predictor import MAX_FITTED, Predictor, check_count, spell

_LEVEL, _SLOPE = range(2)


class PiecewiseLinear(Predictor):
    """Extends the least-squares line through the last `window` (ℓ) readings.

    Zhang and Duvignau, "FEDAMON", Information Systems 141 (2026), section 3.3.5.

    >>> PiecewiseLinear(window=3).forecast([1, 2, 6], 2)
    [8.0, 10.5]
    """

    size = 2

    def __init__(self, window: int = 29) -> None:
        check_count("window", window, 2, MAX_FITTED)
        self.name, self.window = spell("pla", window), window

    def fit(self, readings: Floats, state: Floats) -> None:
        fit_line(readings, state)

    def predict(self, state: Floats) -> float:
        return predict_line(state)


@kernel
def fit_line(readings: Floats, state: Floats) -> None:
    middle = (len(readings) - 1) / 2
    total = covariance = variance = 0.0
    for row in range(len(readings)):
        change = readings[row] - readings[-1]
        total += change
        covariance += (row - middle) * change
        variance += (row - middle) * (row - middle)
    state[_SLOPE] = covariance / variance
    state[_LEVEL] = readings[-1] + (total / len(readings) + state[_SLOPE] * middle)


@kernel
def predict_line(state: Floats) -> float:
    state[_LEVEL] += state[_SLOPE]
    return state[_LEVEL]
