"""The least-mean-squares filter."""

import math

from fedmon.core.arrays import Floats
from fedmon.core.errors import InputError
from fedmon.core.kernels import kernel
from fedmon.predictors.autoregressive import predict_linear
from fedmon.predictors.predictor import MAX_ORDER, Predictor, check_count, spell


class LeastMeanSquares(Predictor):
    """A weighted sum of the last `lags` (ℓ) values. Each fit moves the weights one step, from zero.

    A step removes the share `lags / damping` (ℓ/κ) of the last reading's error.
    Zhang and Duvignau, "FEDAMON", Information Systems 141 (2026), section 3.3.4.

    >>> LeastMeanSquares(lags=1, damping=2).forecast([8, 8], 2)
    [4.0, 2.0]
    """

    def __init__(self, lags: int = 6, damping: float = 100) -> None:
        check_count("lags", lags, 1, MAX_ORDER)
        if not 1 <= damping <= 1e12:
            raise InputError(f"damping must be from 1 to 1e12, not {damping!r}")
        self.name, self.window, self.size = spell("lms", lags, damping), lags + 1, 2 * lags
        self.damping = float(damping)

    def fit(self, readings: Floats, state: Floats) -> None:
        fit_filter(readings, state, self.damping)

    def predict(self, state: Floats) -> float:
        return predict_linear(state)


@kernel
def fit_filter(readings: Floats, state: Floats, damping: float) -> None:
    lags = len(state) // 2
    error, energy = readings[-1], 0.0
    for lag in range(lags):
        past = readings[-2 - lag]
        error -= state[lag] * past
        energy += past * past
    step = error / (damping * (energy / lags))
    for lag in range(lags):
        weight = state[lag] + step * readings[-2 - lag]
        # Weights carry over from fit to fit, so one that overflowed would never recover.
        if abs(weight) < math.inf:
            state[lag] = weight
        state[lags + lag] = readings[-1 - lag]
