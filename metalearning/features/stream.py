"""One stream's meta-features: the client's half of FedForecaster's Table 1."""

import math

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.convert import rounded
from fedmon.core.stream import TICKS_PER_SECOND, Stream
from fedmon.forecast.training.trend import is_stationary
from fedmon.seasonality.periodogram import find_seasons
from metalearning.features.histogram import histogram, to_unit_scale
from metalearning.features.summary import MAX_LAG, RECENT_ROWS, STATISTICS, ClientSummary

_MIN_READINGS = 12
"""With fewer, statistics would say little about the stream and too much about each reading."""
_REGRESSION_ROWS = 2**12
"""Regressions take fewer rows than the other measures, since they cost more."""
_PACF_Z = 2.576
"""The 1% level. At 5%, two of 40 lags would be significant by chance."""
_HIGUCHI_STEPS = 8
_SHORT_MEMORY = 8


def describe(stream: Stream, error_bound: float = 0.0) -> ClientSummary:
    """The stream's meta-features. When tuning for messages, `error_bound` is the absolute ε."""
    present = np.isfinite(stream.values)
    rows, readings, row_seconds = len(stream), int(present.sum()), _row_seconds(stream)
    if readings < _MIN_READINGS:
        return ClientSummary(rows, readings, row_seconds)
    end = rows - int(present[::-1].argmax())
    recent = stream.values[max(0, end - RECENT_ROWS) : end]
    places = np.flatnonzero(np.isfinite(recent))
    if len(places) < _MIN_READINGS:
        return ClientSummary(rows, readings, row_seconds)
    observed = recent[places]
    unit, _ = to_unit_scale(observed)
    if unit.min() == unit.max():
        return ClientSummary(rows, readings, row_seconds, histogram=histogram(observed))

    standard = (unit - unit.mean()) / unit.std()
    filled = np.interp(np.arange(places[0], len(recent)), places, standard)
    latest = _dithered(filled[-_REGRESSION_ROWS:])
    partial = _partial_autocorrelation(latest)
    statistics = _shape(standard) | {
        "fractal_dimension": _fractal_dimension(latest),
        "predictability": 1 - float(np.prod(1 - partial**2) * latest.var() / np.diff(latest).var()),
        "nonlinearity": _nonlinearity(latest),
        "large_changes": float(np.mean(np.abs(np.diff(observed / 2)) > error_bound / 2)),
    }
    return ClientSummary(
        rows,
        readings,
        row_seconds,
        stationary=(is_stationary(latest), is_stationary(np.diff(latest)), is_stationary(np.diff(latest, 2))),
        lags=_significant_lags(partial, len(latest)),
        seasons=find_seasons(filled, row_seconds),
        statistics={
            name: rounded(np.clip(np.nan_to_num(statistics[name]), *limits), 3)
            for name, limits in STATISTICS.items()
        },
        histogram=histogram(observed),
    )


def _row_seconds(stream: Stream) -> float:
    if stream.clock.unit == "step":
        return 0.0
    ticks = float(stream.clock.spacing)
    if not ticks and len(stream) > 1:
        # The mean, so that a year is 12 months or 261 business days; but no outage may count.
        steps = np.diff(stream.times[-RECENT_ROWS:].astype(np.float64))
        ticks = float(steps[steps <= 5 * np.median(steps)].mean())
    return rounded(ticks / TICKS_PER_SECOND[stream.clock.unit], 7)


def _dithered(values: Floats) -> Floats:
    """With a trace of fixed noise: on an exact ramp, sine or plateau, the regressions are singular."""
    return values + 1e-5 * np.random.default_rng(0).standard_normal(len(values))


def _partial_autocorrelation(values: Floats) -> Floats:
    """From lag 1 on. Burg's estimate stays true near a unit root, where Yule-Walker's fades."""
    from statsmodels.tsa.stattools import pacf_burg

    with np.errstate(all="ignore"):
        partial = pacf_burg(values, min(MAX_LAG, len(values) // 4))[0][1:]
    return np.clip(np.nan_to_num(partial), -1.0, 1.0)


def _significant_lags(partial: Floats, rows: int) -> tuple[int, ...]:
    order = np.argsort(-np.abs(partial), kind="stable")
    return tuple(int(index) + 1 for index in order if abs(partial[index]) > _PACF_Z / math.sqrt(rows))


def _shape(standard: Floats) -> dict[str, float]:
    """Moments of the readings, and of the changes from each to the next."""
    changes = np.diff(standard)
    centred = _dithered(changes - changes.mean())
    centred /= centred.std()
    return {
        "skewness": float(np.mean(standard**2 * standard)),
        "kurtosis": float(np.mean((standard**2) ** 2)) - 3,
        "autocorrelation": float(np.mean(standard[1:] * standard[:-1])),
        "change_skewness": float(np.mean(centred**2 * centred)),
        "change_kurtosis": float(np.mean((centred**2) ** 2)) - 3,
        "change_autocorrelation": float(np.mean(centred[1:] * centred[:-1])),
        "change_spread": float(np.mean(np.abs(centred))),
        "repeats": float(np.mean(changes == 0)),
    }


def _fractal_dimension(values: Floats) -> float:
    """Higuchi's: 1 for a smooth curve, 1.5 for a random walk, 2 for white noise."""
    steps = np.arange(1, min(_HIGUCHI_STEPS, len(values) // 3) + 1)
    lengths = [np.mean(np.abs(values[step:] - values[:-step])) / step**2 for step in steps]
    return -float(np.polyfit(np.log(steps), np.log(lengths), 1)[0])


def _nonlinearity(values: Floats) -> float:
    """The share of a short autoregression's error that bends in its last two lags take away."""
    if len(values) < 8 * _SHORT_MEMORY:
        return 0.0
    windows = np.lib.stride_tricks.sliding_window_view(values, _SHORT_MEMORY + 1)
    target, lags = windows[:, -1], windows[:, :-1]
    linear = np.column_stack([np.ones(len(target)), lags])
    bends = [np.maximum(lags[:, -2:], knot) for knot in np.quantile(values, [0.1, 0.5, 0.9])]

    def error(design: Floats) -> float:
        residual = target - design @ np.linalg.lstsq(design, target)[0]
        return float(residual @ residual) / (len(target) - design.shape[1])

    return 1 - error(np.column_stack([linear, *bends])) / error(linear)
