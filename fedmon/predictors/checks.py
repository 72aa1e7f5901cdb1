"""The checks that every predictor must pass, ours and users' alike."""

import math
from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.errors import InputError
from fedmon.predictors.pool import check_own
from fedmon.predictors.predictor import Predictor
from fedmon.predictors.running import RunningPredictor

_BOUND = 0.25
_READINGS = 120
_STEPS = 5


def check_predictor(predictor: Predictor) -> None:
    """Raise `InputError`, naming the fault, unless `predictor` is fit to run at both ends of a link.

    The checks run on one machine, so they cannot tell whether its arithmetic is the same on another.

    >>> from fedmon.predictors import Holt
    >>> check_predictor(Holt())
    """
    check_own(predictor)
    for check in (_check_hidden_state, _check_forecasts, _check_extremes, _check_copied_state):
        if (fault := check(predictor)) is not None:
            raise InputError(f"the predictor {predictor.name} {fault}")


def _wave(predictor: Predictor, seed: int = 0) -> Floats:
    steps = np.arange(predictor.window + _READINGS)
    return 20 + seed + 2 * np.sin(steps / 5) + np.random.default_rng(seed).normal(0, 0.1, len(steps))


def _extremes(predictor: Predictor) -> Iterator[tuple[str, Floats]]:
    wave = _wave(predictor)
    steps = np.arange(len(wave))
    yield "zeros", 0 * wave
    yield "a constant", 0 * wave + 7
    yield "negative values", -wave
    yield "tiny values", 1e-310 * wave
    yield "huge values", np.where(steps % 3, 1.7e308, -1.7e308)
    yield "jumps", np.where(steps % 17, wave, 1e12)
    yield "gaps", np.where(steps % 11 == 5, math.nan, wave)


def _follow(running: RunningPredictor, values: Floats) -> Floats:
    views, never = np.empty(len(values)), np.zeros(len(values), np.bool_)
    running.run(values, np.full(len(values), _BOUND), never, views, never.copy())
    return views


def _check_hidden_state(predictor: Predictor) -> str | None:
    """Check that two streams do not disturb one another, in turns or one after the other."""
    wave, other = _wave(predictor), _wave(predictor, seed=1)
    alone, repeat, shared, neighbour = (RunningPredictor(predictor) for _ in range(4))
    expected = _follow(alone, wave).tobytes() + alone.state.tobytes()
    if _follow(repeat, wave).tobytes() + repeat.state.tobytes() != expected:
        return "gives other results on the same readings: it is random, or remembers outside `state`"
    views = b""
    for row in range(len(wave)):
        views += _follow(shared, wave[row : row + 1]).tobytes()
        _follow(neighbour, other[row : row + 1])
    if views + shared.state.tobytes() != expected:
        return "mixes up streams: it must keep all that changes in `state`, and nothing in itself"
    return None


def _check_forecasts(predictor: Predictor) -> str | None:
    running, forecasts = RunningPredictor(predictor), np.empty(_STEPS)
    _follow(running, _wave(predictor))
    if not running.state.any():
        return "leaves its state at zero: `fit` must change it in place, as in `state[:] = ...`"
    deepcopy(running).coast(forecasts)
    if not np.isfinite(forecasts).all():
        return f"forecasts {forecasts.tolist()} for an ordinary wave"
    return None


def _check_extremes(predictor: Predictor) -> str | None:
    """Check that extreme readings raise no error but an overflow. The forecasts may be anything."""
    for what, values in _extremes(predictor):
        try:
            _follow(RunningPredictor(predictor), values)
        except InputError as error:
            return f"fails on {what}: {error.__cause__!r}"
    return None


def _check_copied_state(predictor: Predictor) -> str | None:
    """Check that a copy of the state forecasts as the original does, since a receiver only has a copy."""
    for what, values in [("a wave", _wave(predictor)), *_extremes(predictor)]:
        sender = RunningPredictor(predictor)
        for row in range(len(values)):
            sender.state += 0.0  # The wire drops the sign of a zero.
            receiver, reading = deepcopy(sender), values[row : row + 1]
            if not np.array_equal(_follow(sender, reading), _follow(receiver, reading), equal_nan=True):
                return (
                    f"does not run the same at both ends: on {what}, a copy of its state forecasts otherwise"
                )
    return None
