"""Synthetic series: FedForecaster's trends and seasons, and spiky, stepwise and on-off loads."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from fedmon.core.arrays import Floats
from fedmon.core.stream import Clock, Stream

_START = 1_577_836_800
"""2020-01-01, in seconds."""
_PERIODS = {
    10: (6, 30, 360),
    60: (5, 15, 60),
    300: (12, 288),
    900: (4, 96),
    3600: (24, 168),
    86400: (7, 30.44, 365.25),
}
"""For each sampling rate, in seconds, the periods that are natural to it, in rows."""

Shape = Callable[[Generator, int, Floats], Floats]
"""Makes that many rows, given a seasonal pattern whose spread is about 1."""


def synthetic_series(kind: str, rows: int, rng: Generator) -> Stream:
    """A series of one of the `KINDS`. Its sampling rate, seasons, noise and gaps are drawn from `rng`."""
    seconds = int(rng.choice(list(_PERIODS)))
    values = KINDS[kind](rng, rows, _seasons(rng, rows, _PERIODS[seconds]))
    if rng.random() < 0.25:
        resolution = _log_uniform(rng, 0.1, 1.0) * np.abs(np.diff(values)).mean() or 1.0
        values = np.round(values / resolution) * resolution
    values = _with_gaps(rng, values * _log_uniform(rng, 0.01, 1000))
    return Stream(kind, _START + seconds * np.arange(rows, dtype=np.int64), values, Clock("s", seconds))


def _additive(rng: Generator, rows: int, seasons: Floats) -> Floats:
    return 10 + _trend(rng, rows) + seasons + _log_uniform(rng, 0.03, 2.0) * _noise(rng, rows)


def _multiplicative(rng: Generator, rows: int, seasons: Floats) -> Floats:
    noise = np.clip(_log_uniform(rng, 0.01, 0.4) * _noise(rng, rows), -3, 3)
    return np.exp(0.15 * _trend(rng, rows) + rng.uniform(0.05, 0.6) * seasons + noise)


def _wandering(rng: Generator, rows: int, seasons: Floats) -> Floats:
    """A price or a temperature: a random walk with momentum and with calm and rough spells."""
    momentum = rng.choice([0.0, rng.uniform(-0.4, 0.9)])
    roughness = np.exp(rng.uniform(0, 0.7) * _autoregression(rng, rows, 0.98))
    steps = lfilter([1.0], [1.0, -momentum], roughness * _shocks(rng, rows))
    return np.cumsum(steps + rng.normal(0, 0.03)) + rng.choice([0.0, 1.0, 8.0]) * seasons


def _spiky(rng: Generator, rows: int, seasons: Floats) -> Floats:
    """A quiet base with bursts that die away, which come at random or on a schedule."""
    starts = rng.random(rows) < _log_uniform(rng, 0.005, 0.1)
    heights = rng.lognormal(0, rng.uniform(0.1, 1.0), rows)
    if rng.random() < 0.3:
        starts = np.arange(rows) % rng.integers(4, 60) == 0
    bursts = lfilter([1.0], [1.0, -rng.choice([0.0, rng.uniform(0.2, 0.9)])], starts * heights)
    return 3 + _log_uniform(rng, 3, 40) * bursts + rng.uniform(0, 1) * seasons + _noise(rng, rows)


def _stepwise(rng: Generator, rows: int, seasons: Floats) -> Floats:
    """A level that holds, and then jumps."""
    spell = np.cumsum(rng.random(rows) < _log_uniform(rng, 0.005, 0.1))
    levels = _autoregression(rng, int(spell[-1]) + 1, rng.uniform(0, 0.98))
    ripple = _log_uniform(rng, 0.003, 0.3)
    return 5 + levels[spell] + ripple * (_noise(rng, rows) + rng.choice([0.0, 2.0]) * seasons)


def _on_off(rng: Generator, rows: int, seasons: Floats) -> Floats:
    """A load that switches between two levels, more or less on time, and may take a while to settle."""
    cycle, duty = _log_uniform(rng, 4, 100), rng.uniform(0.1, 0.7)
    jitter = rng.choice([0.0, 0.1, 0.6])
    lengths = np.tile([cycle * (1 - duty), cycle * duty], rows) * rng.lognormal(0, jitter, 2 * rows)
    on = np.searchsorted(np.cumsum(np.maximum(1, np.rint(lengths))), np.arange(rows), side="right") % 2
    inertia = rng.choice([0.0, rng.uniform(0.3, 0.9)])
    load = lfilter([1 - inertia], [1.0, -inertia], on * (1 + rng.uniform(0, 0.1) * seasons))
    return 0.1 + load + _log_uniform(rng, 0.003, 0.15) * (0.3 + on) * _noise(rng, rows)


KINDS: dict[str, Shape] = {
    "additive": _additive,
    "multiplicative": _multiplicative,
    "wandering": _wandering,
    "spiky": _spiky,
    "stepwise": _stepwise,
    "on-off": _on_off,
}


def _seasons(rng: Generator, rows: int, natural: tuple[float, ...]) -> Floats:
    """Up to three periods, each with a few harmonics."""
    periods = rng.choice([*natural, _log_uniform(rng, 3, 120)], rng.choice(4, p=[0.2, 0.4, 0.3, 0.1]), False)
    pattern = np.zeros(rows)
    for period in periods:
        size = rng.uniform(0.3, 1.0)
        for harmonic in range(1, min(int(rng.integers(1, 6)), int(period // 2)) + 1):
            angles = 2 * np.pi * (harmonic * np.arange(rows) / period + rng.random())
            pattern += size / harmonic * np.sin(angles)
    return pattern / (pattern.std() or 1.0)


def _trend(rng: Generator, rows: int) -> Floats:
    """None, linear, logistic or piecewise linear."""
    along = np.linspace(0, 1, rows)
    knots = np.linspace(0, 1, rng.integers(3, 30))
    shapes = (
        np.zeros(rows),
        along,
        1 / (1 + np.exp(-rng.uniform(5, 30) * (along - rng.uniform(0.2, 0.8)))),
        np.interp(along, knots, rng.random(len(knots))),
    )
    return rng.choice([-1, 1]) * _log_uniform(rng, 1, 20) * shapes[rng.integers(len(shapes))]


def _noise(rng: Generator, rows: int) -> Floats:
    return _autoregression(rng, rows, rng.choice([0.0, rng.uniform(-0.3, 0.95)]))


def _autoregression(rng: Generator, rows: int, carry: float) -> Floats:
    return np.sqrt(1 - carry**2) * lfilter([1.0], [1.0, -carry], _shocks(rng, rows))


def _shocks(rng: Generator, rows: int) -> Floats:
    """Normal, heavy-tailed or skewed, with a spread of about 1."""
    match rng.choice(["normal", "heavy", "skewed"], p=[0.5, 0.3, 0.2]):
        case "heavy":
            return rng.standard_t(4, rows) / np.sqrt(2)
        case "skewed":
            return rng.exponential(1, rows) - 1
    return rng.standard_normal(rows)


def _with_gaps(rng: Generator, values: Floats) -> Floats:
    """Half of all series lose up to 15% of their readings, singly or in runs."""
    share = rng.choice([0.0, _log_uniform(rng, 0.005, 0.15)])
    run = int(rng.choice([1, 1, 5, 20]))
    lost = np.convolve(rng.random(len(values)) < share / run, np.ones(run))[: len(values)] > 0
    return np.where(lost, np.nan, values)


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
