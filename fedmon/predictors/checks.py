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
from fedmon.protocol.decoder import Decoder
from fedmon.protocol.encoder import Encoder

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
    for check in (_check_hidden_state, _check_forecasts, _check_extremes, _check_round_trip):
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


def _follow(track: RunningPredictor, values: Floats) -> Floats:
    views, never = np.empty(len(values)), np.zeros(len(values), np.bool_)
    track.run(values, np.full(len(values), _BOUND), never, views, never.copy())
    return views


def _check_hidden_state(predictor: Predictor) -> str | None:
    """Two streams must not disturb one another, whether they take turns or run one after the other."""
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
    track, forecasts = RunningPredictor(predictor), np.empty(_STEPS)
    _follow(track, _wave(predictor))
    if not track.state.any():
        return "leaves its state at zero: `fit` must change it in place, as in `state[:] = ...`"
    deepcopy(track).coast(forecasts)
    if not np.isfinite(forecasts).all():
        return f"forecasts {forecasts.tolist()} for an ordinary wave"
    return None


def _check_extremes(predictor: Predictor) -> str | None:
    """It may forecast anything here, or overflow, but it must raise no other error."""
    for what, values in _extremes(predictor):
        try:
            _follow(RunningPredictor(predictor), values)
        except InputError as error:
            return f"fails on {what}: {error.__cause__!r}"
    return None


def _check_round_trip(predictor: Predictor) -> str | None:
    values = np.concatenate([_wave(predictor), *(values for _, values in _extremes(predictor))])
    for updates in ("readings", "parameters"):
        policy = f"fedamon:pool={predictor.name},updates={updates}"
        encoder = Encoder("check", error_bound=_BOUND, policy=policy, predictors=[predictor])
        try:
            Decoder(predictors=[predictor]).feed(encoder.feed(values) + encoder.close())
        except InputError as error:
            return f"does not run the same at both ends, with updates that carry {updates}: {error}"
    return None
