"""Exponential smoothing: simple, with a damped trend, Theta, and Holt-Winters with two seasons.

No parameters are optimised. Each method runs a grid of them and averages the forecasts by likelihood,
which is quicker, and steadier on a short series. Values have no gaps, and are of about unit size.
"""

from itertools import product

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.kernels import kernel

_ALPHAS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)
_SIMPLE = np.array([(alpha, 0.0, 0.0) for alpha in _ALPHAS])
_DAMPED = np.array(list(product((0.05, 0.15, 0.3, 0.5, 0.75, 1.0), (0.01, 0.1, 0.3), (0.85, 0.97))))
"""Rows of the level's rate α, the trend's rate as a share of α, and the damping."""
_SEASONAL = np.array(list(product((0.01, 0.05, 0.2, 0.6), (0.03, 0.15, 0.5), (0.0, 0.1, 0.3))))
"""Rows of the rates of the level, the short season and the long season."""
_STARTING_ROWS = 10
_MOST_EVIDENCE = 100
"""Errors are not independent, so no more of them than this count toward a likelihood."""


def slope_of(values: Floats) -> float:
    """Return the slope of the least-squares line, for each row."""
    places = np.arange(len(values)) - (len(values) - 1) / 2
    return float(places @ values / max(places @ places, 1e-300))


def simple(values: Floats, horizon: int) -> Floats:
    """Forecast by simple exponential smoothing."""
    levels, _, losses = _holt(values, _SIMPLE, values[:3].mean(), 0.0)
    return np.full(horizon, _likelihoods(losses, len(values)) @ levels)


def theta(values: Floats, horizon: int) -> Floats:
    """Forecast by the Theta method: simple smoothing, with half the slope of the whole series as drift."""
    return _with_drift(values, slope_of(values) / 2, horizon)


def drift(values: Floats, horizon: int) -> Floats:
    """Forecast by simple smoothing, with the mean change as drift."""
    return _with_drift(values, (values[-1] - values[0]) / (len(values) - 1), horizon)


def _with_drift(values: Floats, slope: float, horizon: int) -> Floats:
    line = slope * np.arange(len(values) + horizon)
    return simple(values - line[: len(values)], horizon) + line[len(values) :]


def damped(values: Floats, horizon: int) -> Floats:
    """Forecast by Holt's method with a damped trend."""
    first = values[:_STARTING_ROWS]
    slope = slope_of(first)
    levels, trends, losses = _holt(values, _DAMPED, first.mean() - slope * (len(first) + 1) / 2, slope)
    reach = np.cumsum(_DAMPED[:, 2:] ** np.arange(1, horizon + 1), axis=1)
    return _likelihoods(losses, len(values)) @ (levels[:, None] + trends[:, None] * reach)


def holt_winters(values: Floats, short: int, long: int, horizon: int) -> Floats:
    """Forecast by Taylor's double seasonal smoothing, whose last error fades as an autoregression's does."""
    grid = _SEASONAL if long > short else _SEASONAL[_SEASONAL[:, 2] == 0]
    paths, losses = np.empty((len(grid), horizon)), np.empty(len(grid))
    for row, (alpha, gamma, omega) in enumerate(grid.tolist()):
        losses[row] = _holt_winters(values, short, long, alpha, gamma, omega, paths[row])
    return _likelihoods(losses**2, len(values)) @ paths


def _likelihoods(squared_errors: Floats, rows: int) -> Floats:
    weights = ((squared_errors.min() + 1e-30) / (squared_errors + 1e-30)) ** (min(rows, _MOST_EVIDENCE) / 2)
    return weights / weights.sum()


@kernel
def _holt(values: Floats, grid: Floats, level: float, trend: float) -> tuple[Floats, Floats, Floats]:
    """Return the last level and trend, and the sum of squared errors, for each row of `grid`."""
    levels, trends, losses = np.full(len(grid), level), np.full(len(grid), trend), np.zeros(len(grid))
    for value in values:
        for row in range(len(grid)):
            slope = grid[row, 2] * trends[row]
            error = value - levels[row] - slope
            losses[row] += error * error
            levels[row] += slope + grid[row, 0] * error
            trends[row] = slope + grid[row, 0] * grid[row, 1] * error
    return levels, trends, losses


@kernel
def _holt_winters(
    values: Floats, short: int, long: int, alpha: float, gamma: float, omega: float, path: Floats
) -> float:
    """Fill `path` with the forecast, and return the sum of absolute errors half a short season ahead."""
    rows, lead = len(values), (short + 1) // 2
    levels, errors = np.zeros(rows), np.zeros(rows)
    daily, weekly, level = np.zeros(short), np.zeros(long), 0.0
    for row in range(short):
        level += values[row] / short
    for row in range(short):
        levels[row], daily[row] = level, values[row] - level
    day, week, products, squares = 0, short % long, 0.0, 1e-30
    for row in range(short, rows):
        error = values[row] - level - daily[day] - weekly[week]
        levels[row - 1], errors[row] = level, error
        products, squares = products + error * errors[row - 1], squares + error * error
        level += alpha * error
        # Until enough seasons have passed, a plain mean of them is better than smoothing.
        daily[day] += max(gamma, short / (row + short)) * (1 - alpha) * error
        weekly[week] += omega * (1 - alpha) * error
        day, week = day + 1 if day + 1 < short else 0, week + 1 if week + 1 < long else 0
    carry = max(products / squares, 0.0)
    fading, loss, lasting = errors[rows - 1] * (1 - alpha), 0.0, carry**lead * (1 - alpha)
    for step in range(len(path)):
        fading *= carry
        path[step] = level + daily[(rows + step) % short] + weekly[(rows + step) % long] + fading
    for row in range(max(short + lead, rows // 4), rows):
        loss += abs(errors[row] + levels[row - 1] - levels[row - lead] - lasting * errors[row - lead])
    return loss
