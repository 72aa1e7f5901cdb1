"""A robust ridge autoregression on chosen lags, of a series or of its differences."""

from collections.abc import Iterable

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import kernel

_MOST_EXAMPLES = 2000
_ROWS_PER_LAG = 2.5
"""A lag is used only in a series this many times as long."""
_OUTLIER = 1.5
"""Huber's threshold, in mean absolute errors."""


def autoregress(values: Floats, lags: Iterable[int], horizon: int, ridge: float, centred: bool) -> Floats:
    """Forecast step by step. The path fades toward the mean if `centred`, and else toward 0.

    `ridge` is the precision of the prior on each weight: at 10, a weight is expected to be about ±0.3.
    """
    used = np.array(sorted({lag for lag in lags if 0 < lag <= len(values) / _ROWS_PER_LAG}), np.int64)
    centre = values.mean() if centred else 0.0
    size = np.abs(values - centre).max()
    if not (len(used) and size > 0):
        return np.full(horizon, centre)
    series = np.concatenate([(values - centre) / size, np.zeros(horizon)])
    rows = np.arange(max(used[-1], len(values) - _MOST_EXAMPLES), len(values))
    weights = _fit(series[rows[:, None] - used], series[rows], ridge)
    _continue(series, len(values), used, weights)
    return centre + size * series[len(values) :]


def integrate(values: Floats, changes: Floats, lag: int) -> Floats:
    """Carry `values` on, given their coming `changes` over `lag` rows."""
    cycles = np.concatenate([values[-lag:], changes, np.zeros(-len(changes) % lag)]).reshape(-1, lag)
    return cycles.cumsum(axis=0).ravel()[lag : lag + len(changes)]


def _fit(lagged: Floats, target: Floats, ridge: float) -> Floats:
    """A first fit finds the noise and the outliers, which set the ridge and the rows' weights of a second."""

    def solve(weighted: Floats, variance: float) -> Floats:
        penalty = (ridge * variance + 1e-10) * np.eye(lagged.shape[1])
        return np.linalg.solve(weighted.T @ lagged + penalty, weighted.T @ target).astype(np.float64)

    errors = np.abs(target - lagged @ solve(lagged, 0.01 * float(target @ target) / len(target))) + 1e-30
    trust = np.minimum(1.0, _OUTLIER * errors.mean() / errors)
    return solve(lagged * trust[:, None], float(trust @ errors**2) / len(target))


@kernel
def _continue(series: Floats, start: int, lags: Ints, weights: Floats) -> None:
    for row in range(start, len(series)):
        for column in range(len(lags)):
            series[row] += weights[column] * series[row - lags[column]]
