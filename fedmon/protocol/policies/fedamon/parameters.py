"""Updates that carry a predictor's state, so that the receiver fits nothing (FEDAMON's Configuration 2)."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import WireError
from fedmon.predictors.pool import find_predictor
from fedmon.predictors.predictor import Predictor
from fedmon.predictors.running import RunningPredictor
from fedmon.protocol.policies.base import State
from fedmon.protocol.wire.words import join_words, new_held, read_name, read_series, write_name, write_series

_SAME_PREDICTOR = 0


def write_parameters(track: RunningPredictor, value: float, named: bool) -> tuple[Ints, float]:
    """The update for a reading, and its view. The track's state becomes what the receiver will read."""
    fitted = track.heard >= track.predictor.window
    words = write_series(new_held(), np.concatenate(([value], track.state if fitted else ())))
    # The wire drops the sign of a zero.
    track.state += 0.0
    name = write_name(track.predictor.name) if named else [_SAME_PREDICTOR]
    return join_words(name, words), value + 0.0


class ParameterReader:
    """Runs the predictor that the last update named, from the state that it carried."""

    def __init__(self, predictors: Sequence[Predictor]) -> None:
        self._predictors = predictors
        self.track: RunningPredictor | None = None

    def read(self, words: Ints) -> float:
        """Take up an update, and return its reading."""
        if len(words) and words[0] == _SAME_PREDICTOR and self.track is not None:
            words = words[1:]
        else:
            name, words = read_name(words)
            self.track = RunningPredictor(find_predictor(name, self._predictors))
        numbers, predictor = read_series(new_held(), words), self.track.predictor
        if len(numbers) == 1 + predictor.size:
            self.track.state[:], self.track.heard = numbers[1:], predictor.window
        elif len(numbers) == 1:
            self.track.heard = 0
        else:
            raise WireError(
                f"an update does not fit the predictor {predictor.name}, of size {predictor.size}"
            )
        return numbers[0]

    def coast(self, views: Floats) -> None:
        if self.track is None:
            views[:] = np.nan
        else:
            self.track.coast(views)

    def peek(self, count: int) -> Floats:
        views = np.full(count, np.nan)
        if self.track is not None:
            deepcopy(self.track).coast(views)
        return views

    @property
    def model(self) -> str:
        return self.track.predictor.name if self.track else ""

    def save(self) -> State:
        return {"name": self.track.predictor.name, "track": self.track.save()} if self.track else {}

    def load(self, state: State) -> None:
        if state:
            self.track = RunningPredictor(find_predictor(state["name"], self._predictors))
            self.track.load(state["track"])
