"""Holt's linear smoothing."""

from fedmon.core.arrays import Floats
from fedmon.predictors.holt_winters import fit_smoothing, predict_smoothing
from fedmon.predictors.predictor import MAX_FITTED, Predictor, check_count, check_gains, spell


class Holt(Predictor):
    """A level and a trend, smoothed over the last `window` (ℓ) readings with the gains α and β.

    Zhang and Duvignau, "FEDAMON", Information Systems 141 (2026), section 3.3.6.

    >>> [round(value) for value in Holt(window=4).forecast([10, 12, 14, 16], 2)]
    [18, 20]
    """

    size = 2

    def __init__(self, window: int = 5, level_gain: float = 0.9, trend_gain: float = 0.1) -> None:
        check_count("window", window, 2, MAX_FITTED)
        check_gains(level_gain=level_gain, trend_gain=trend_gain)
        self.level_gain, self.trend_gain = float(level_gain), float(trend_gain)
        self.name, self.window = spell("holt", window, level_gain, trend_gain), window

    def fit(self, readings: Floats, state: Floats) -> None:
        fit_smoothing(readings, state, (self.level_gain, self.trend_gain, 0.0))

    def predict(self, state: Floats) -> float:
        return predict_smoothing(state)
