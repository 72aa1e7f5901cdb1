"""What a predictor is."""

import re
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from fedmon.core.arrays import Floats
from fedmon.core.errors import InputError

MAX_WINDOW = 4096
MAX_SIZE = 4096
MAX_NAME = 64

# Built-in predictors are made from their names on the wire, so these cap the work that a sender can ask for.
MAX_ORDER = 32
MAX_FITTED = 512

_NAME = re.compile(rf"[A-Za-z][A-Za-z0-9_.-]{{0,{MAX_NAME - 1}}}")


class Predictor(ABC):
    """A forecaster that the encoder and the decoder run in step.

    All that changes lives in `state`, an array of `size` floats that starts as zeros. So one object
    serves any number of streams, and fedmon can copy, save and send what it has learned.

    >>> class Drift(Predictor):
    ...     name, window, size = "drift", 2, 2
    ...
    ...     def fit(self, readings, state):
    ...         state[:] = readings[-1], readings[-1] - readings[-2]
    ...
    ...     def predict(self, state):
    ...         state[0] += state[1]
    ...         return state[0]
    >>> Drift().forecast([1, 3], 3)
    [5.0, 7.0, 9.0]
    """

    name: str
    """Stands for the predictor on the wire: a letter, then letters, digits and `_.-`."""
    window: int
    """How many readings `fit` gets (FEDAMON's minValues)."""
    size: int
    """How many floats the state holds."""

    @abstractmethod
    def fit(self, readings: Floats, state: Floats) -> None:
        """Fit the model afresh. It is called whenever a forecast was too far off.

        Args:
            readings: The last `window` true readings, oldest first, with no gap.
            state: The `size` floats that hold the model. Change them in place.
        """

    @abstractmethod
    def predict(self, state: Floats) -> float:
        """Forecast the next reading.

        Args:
            state: What `fit` and earlier calls left. Move it on by one reading, in place.

        Returns:
            The forecast. One that is not finite counts as too far off.
        """

    def forecast(self, readings: ArrayLike, steps: int) -> list[float]:
        """Fit once, to the last `window` of `readings`, and forecast the next `steps` readings."""
        recent = np.array(readings, np.float64, ndmin=1)[-self.window :]
        if len(recent) < self.window:
            raise InputError(f"the predictor {self.name} needs {self.window} readings, not {len(recent)}")
        state = np.zeros(self.size)
        self.fit(recent, state)
        return [float(self.predict(state)) for _ in range(steps)]


def check_attributes(predictor: object) -> None:
    """Raise `InputError` unless this is a predictor with a sound name, window and size."""
    if not isinstance(predictor, Predictor):
        raise InputError(f"{predictor!r} is not an instance of a subclass of fedmon.predictors.Predictor")
    name = getattr(predictor, "name", None)
    if not isinstance(name, str) or not is_name(name):
        raise InputError(
            f"{type(predictor).__name__} needs a name of a letter and up to {MAX_NAME - 1} more letters, "
            f"digits and _.- signs, not {name!r}"
        )
    check_count(f"the window of {name}", getattr(predictor, "window", None), 1, MAX_WINDOW)
    check_count(f"the size of {name}", getattr(predictor, "size", None), 1, MAX_SIZE)


def is_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


def check_count(what: str, count: object, least: int, most: int) -> None:
    if not isinstance(count, int | np.integer) or not least <= int(count) <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most}, not {count!r}")


def check_gains(**gains: float) -> None:
    for what, gain in gains.items():
        if not 0 <= gain <= 1:
            raise InputError(f"{what} must be from 0 to 1, not {gain!r}")


def spell(family: str, *settings: float) -> str:
    """Spell a built-in predictor's name, from which its settings read back exactly."""
    return "-".join([family, *(np.format_float_positional(float(each), trim="-") for each in settings)])
