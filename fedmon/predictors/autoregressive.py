"""Autoregression, fitted by least squares."""

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.kernels import kernel
from fedmon.predictors.least_squares import solve_least_squares
from fedmon.predictors.predictor import MAX_FITTED, MAX_ORDER, Predictor, check_count, spell


class AutoRegressive(Predictor):
    """A constant plus a weighted sum of the last `lags` (ℓ) values, fitted to `window` (k) readings.

    Zhang and Duvignau, "FEDAMON", Information Systems 141 (2026), section 3.3.3.

    >>> fibonacci = [1, 1, 2, 3, 5, 8, 13]
    >>> [round(value) for value in AutoRegressive(lags=2, window=7).forecast(fibonacci, 3)]
    [21, 34, 55]
    """

    def __init__(self, lags: int = 6, window: int = 100) -> None:
        check_count("lags", lags, 1, MAX_ORDER)
        check_count("window", window, 2 * lags + 1, MAX_FITTED)
        self.name, self.window, self.size = spell("ar", lags, window), window, 2 * lags + 1

    def fit(self, readings: Floats, state: Floats) -> None:
        fit_autoregression(readings, state)

    def predict(self, state: Floats) -> float:
        return predict_linear(state)


@kernel
def fit_autoregression(readings: Floats, state: Floats) -> None:
    lags = len(state) // 2
    rows = len(readings) - lags
    # Measured from the last reading, so that a large offset does not swamp the sums of squares.
    origin = readings[-1]
    columns, targets = np.empty((lags + 1, rows)), np.empty(rows)
    for row in range(rows):
        columns[0, row], targets[row] = 1.0, readings[row + lags] - origin
        for lag in range(1, lags + 1):
            columns[lag, row] = readings[row + lags - lag] - origin
    weights = solve_least_squares(columns, targets)
    constant = weights[0] + origin
    for lag in range(1, lags + 1):
        constant -= weights[lag] * origin
        state[lag - 1], state[lags + lag - 1] = weights[lag], readings[-lag]
    state[-1] = constant


@kernel
def predict_linear(state: Floats) -> float:
    """The state is the weights, the values that they weigh (both newest first), and perhaps a constant."""
    lags = len(state) // 2
    forecast = state[-1] if len(state) % 2 else 0.0
    for lag in range(lags):
        forecast += state[lag] * state[lags + lag]
    for at in range(2 * lags - 1, lags, -1):
        state[at] = state[at - 1]
    state[lags] = forecast
    return forecast
