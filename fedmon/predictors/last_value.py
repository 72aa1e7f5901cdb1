"""The last value."""

from fedmon.core.arrays import Floats
from fedmon.predictors.predictor import Predictor


class LastValue(Predictor):
    """Expects the stream to stay where it was at the last update.

    Zhang and Duvignau, "FEDAMON", Information Systems 141 (2026), section 3.3.2, where it is called SA.

    >>> LastValue().forecast([4, 7], 2)
    [7.0, 7.0]
    """

    name, window, size = "last", 1, 1

    def fit(self, readings: Floats, state: Floats) -> None:
        state[0] = readings[0]

    def predict(self, state: Floats) -> float:
        return state[0]
