import math
import random

import pytest

from fedmon.core.errors import InputError
from fedmon.predictors import Predictor, check_predictor
from fedmon.predictors.pool import STANDARD, find_predictor


class Mean(Predictor):
    name, window, size = "mean", 4, 1

    def fit(self, readings, state):
        state[0] = sum(readings) / 4

    def predict(self, state):
        return state[0]


class Overflows(Mean):
    def predict(self, state):
        return float(state[0]) ** 3 / float(state[0]) ** 2


@pytest.mark.parametrize(
    "predictor", [*(find_predictor(name, ()) for name in STANDARD), Mean(), Overflows()], ids=lambda p: p.name
)
def test_sound_predictors_pass(predictor):
    check_predictor(predictor)


def remember(self, readings, state):
    self.last = state[0] = readings[-1]


def rebind(self, readings, state):
    state = [readings[-1]]  # noqa: F841


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"name": "my model"}, "needs a name"),
        ({"name": "holt-mine"}, "kept for built-in"),
        ({"window": 0}, "window of mean must be a whole number from 1"),
        ({"size": None}, "size of mean must be"),
        ({"predict": lambda self, state: state[0] + random.random()}, "is random"),
        ({"fit": remember, "predict": lambda self, state: self.last}, "mixes up streams"),
        ({"fit": rebind}, "must change it in place"),
        ({"predict": lambda self, state: None}, "failed in predict: TypeError"),
        ({"predict": lambda self, state: state[1]}, "failed in predict: IndexError"),
        ({"predict": lambda self, state: math.nan}, r"forecasts \[nan"),
        ({"predict": lambda self, state: math.exp(math.log(state[0]))}, "fails on zeros: ValueError"),
    ],
)
def test_broken_predictors_fail(fault, message):
    with pytest.raises(InputError, match=message):
        check_predictor(type("Broken", (Mean,), fault)())
