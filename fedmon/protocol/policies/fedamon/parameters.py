"""Updates that carry a predictor's state, so that the receiver fits nothing (FEDAMON's Configuration 2)."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import WireError
from fedmon.core.snapshot import State, Stateful
from fedmon.predictors.pool import find_predictor
from fedmon.predictors.predictor import Predictor
from fedmon.predictors.running import RunningPredictor
from fedmon.protocol.wire.words import join_words, new_held, read_name, read_series, write_name, write_series

_SAME_PREDICTOR = 0


def write_parameters(running: RunningPredictor, value: float, named: bool) -> tuple[Ints, float]:
    """Make a reading's update and view. The predictor's state becomes what the receiver will read."""
    fitted = running.heard >= running.predictor.window
    words = write_series(new_held(), np.concatenate(([value], running.state if fitted else ())))
    # The wire drops the sign of a zero.
    running.state += 0.0
    name = write_name(running.predictor.name) if named else [_SAME_PREDICTOR]
    return join_words(name, words), value + 0.0


class ParameterReader(Stateful):
    """Runs the predictor that the last update named, from the state that it carried."""

    def __init__(self, predictors: Sequence[Predictor]) -> None:
        self._predictors = predictors
        self.running: RunningPredictor | None = None

    def read(self, words: Ints) -> float:
        """Take up an update, and return its reading."""
        if len(words) and words[0] == _SAME_PREDICTOR and self.running is not None:
            words = words[1:]
        else:
            name, words = read_name(words)
            self.running = RunningPredictor(find_predictor(name, self._predictors))
        numbers, predictor = read_series(new_held(), words), self.running.predictor
        if len(numbers) == 1 + predictor.size:
            self.running.state[:], self.running.heard = numbers[1:], predictor.window
        elif len(numbers) == 1:
            self.running.heard = 0
        else:
            raise WireError(
                f"an update does not fit the predictor {predictor.name}, of size {predictor.size}"
            )
        return numbers[0]

    def coast(self, views: Floats) -> None:
        if self.running is None:
            views[:] = np.nan
        else:
            self.running.coast(views)

    def peek(self, count: int) -> Floats:
        views = np.full(count, np.nan)
        if self.running is not None:
            deepcopy(self.running).coast(views)
        return views

    @property
    def model(self) -> str:
        return self.running.predictor.name if self.running else ""

    def save(self) -> State:
        return {"name": self.running.predictor.name, "running": self.running.save()} if self.running else {}

    def load(self, state: State) -> None:
        if state:
            self.running = RunningPredictor(find_predictor(state["name"], self._predictors))
            self.running.load(state["running"])
