"""One predictor following one stream.

There is one loop, `_run`. It is compiled for the built-in predictors, and runs as plain Python for
the others, so both kinds are treated alike.
"""

import math
from copy import copy
from typing import Any, Self

import numpy as np
from numba.extending import overload

from fedmon.core.arrays import Bools, Floats
from fedmon.core.errors import InputError
from fedmon.core.kernels import kernel
from fedmon.core.snapshot import Stateful
from fedmon.predictors.autoregressive import AutoRegressive, fit_autoregression, predict_linear
from fedmon.predictors.holt import Holt
from fedmon.predictors.holt_winters import HoltWinters, fit_smoothing, predict_smoothing
from fedmon.predictors.last_value import LastValue
from fedmon.predictors.least_mean_squares import LeastMeanSquares, fit_filter
from fedmon.predictors.piecewise_linear import PiecewiseLinear, fit_line, predict_line
from fedmon.predictors.predictor import Predictor

_LAST, _AUTOREGRESSIVE, _FILTER, _LINE, _SMOOTHING = range(5)
_KINDS = {
    LastValue: _LAST,
    AutoRegressive: _AUTOREGRESSIVE,
    LeastMeanSquares: _FILTER,
    PiecewiseLinear: _LINE,
    Holt: _SMOOTHING,
    HoltWinters: _SMOOTHING,
}
_SETTINGS = ("damping", "level_gain", "trend_gain", "season_gain")
_BUILT_IN = np.dtype([("kind", "i8"), *((name, "f8") for name in _SETTINGS)])


class RunningPredictor(Stateful):
    """A predictor's state on one stream, and the readings that its next fit will need."""

    saved = ("state", "_recent", "heard")

    def __init__(self, predictor: Predictor) -> None:
        self.predictor = predictor
        self.state = np.zeros(predictor.size)
        self.heard = 0
        # Each reading is written twice, a window apart, so that the last window is always one slice.
        self._recent = np.zeros(2 * predictor.window)
        self._built_in = None
        if type(predictor) in _KINDS:
            settings = (getattr(predictor, name, 0.0) for name in _SETTINGS)
            self._built_in = np.array([(_KINDS[type(predictor)], *settings)], _BUILT_IN)

    def run(
        self, values: Floats, bounds: Floats, forced: Bools, views: Floats, spoke: Bools, once: bool = False
    ) -> int:
        """Monitor readings as a sender would: speak and fit where forced, or where the forecast is off.

        Fills `views` and `spoke`, and returns how many readings it took: all, or with `once`, those up
        to its first message. A NaN value is a reading that passes unseen.
        """
        arguments = (self.state, self._recent, self.heard, values, bounds, forced, views, spoke, once)
        if self._built_in is not None:
            taken, self.heard = _run_built_in(self._built_in, *arguments)
        else:
            with np.errstate(all="ignore"):
                taken, self.heard = _run(self.predictor, *arguments)
        return taken

    def coast(self, views: Floats) -> None:
        """Fill `views` with the forecasts for readings that pass unseen."""
        if count := len(views):
            unseen, unused = np.full(count, math.nan), np.zeros(count, np.bool_)
            self.run(unseen, unseen, unused, views, unused)

    def __deepcopy__(self, memo: object = None) -> Self:
        """Copy the state. The predictor does not change, so the copy shares it."""
        twin = copy(self)
        twin.state, twin._recent = self.state.copy(), self._recent.copy()
        return twin


def _run(
    model: Any,
    state: Floats,
    recent: Floats,
    heard: int,
    values: Floats,
    bounds: Floats,
    forced: Bools,
    views: Floats,
    spoke: Bools,
    once: bool,
) -> tuple[int, int]:
    window = len(recent) // 2
    for row in range(len(values)):
        value = values[row]
        views[row] = _predict(model, state) if heard >= window else math.nan
        spoke[row] = False
        if math.isnan(value):
            continue
        at = heard % window
        recent[at] = recent[at + window] = value
        heard += 1
        # Written so that a forecast of NaN counts as too far off.
        if forced[row] or not abs(views[row] - value) <= bounds[row]:
            views[row], spoke[row] = value, True
            if heard >= window:
                _fit(model, recent[at + 1 : at + 1 + window], state)
            if once:
                return row + 1, heard
    return len(values), heard


def _fit(model: Any, readings: Floats, state: Floats) -> None:
    try:
        model.fit(readings.copy(), state)
    except (ArithmeticError, np.linalg.LinAlgError):
        state[:] = 0.0
    except Exception as error:
        raise InputError(f"the predictor {model.name} failed in fit: {error!r}") from error


def _predict(model: Any, state: Floats) -> float:
    try:
        return float(model.predict(state))
    except (ArithmeticError, np.linalg.LinAlgError):
        return math.nan
    except Exception as error:
        raise InputError(f"the predictor {model.name} failed in predict: {error!r}") from error


def _fit_built_in(model: Any, readings: Floats, state: Floats) -> None:
    chosen = model[0]
    if chosen.kind == _LAST:
        state[0] = readings[0]
    elif chosen.kind == _AUTOREGRESSIVE:
        fit_autoregression(readings, state)
    elif chosen.kind == _FILTER:
        fit_filter(readings, state, chosen.damping)
    elif chosen.kind == _LINE:
        fit_line(readings, state)
    else:
        fit_smoothing(readings, state, (chosen.level_gain, chosen.trend_gain, chosen.season_gain))


def _predict_built_in(model: Any, state: Floats) -> float:
    kind = model[0].kind
    if kind == _LAST:
        return state[0]
    if kind == _LINE:
        return predict_line(state)
    return predict_smoothing(state) if kind == _SMOOTHING else predict_linear(state)


overload(_fit, strict=False)(lambda model, readings, state: _fit_built_in)
overload(_predict, strict=False)(lambda model, state: _predict_built_in)
_run_built_in = kernel(_run)
