"""ADMin's estimate of a stream: level, trend and season, and a test of whether the season helps.

Trihinas, Pallis and Dikaiakos, "ADMin: Adaptive Monitoring Dissemination for the Internet of
Things", Algorithm 1. Two smoothers run side by side, one on the readings and one on the readings less
their seasonal terms. A paired t-test on their errors says which of them to believe.
"""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel
from fedmon.detect.state import SIGMA_PER_DEVIATION, SMALLEST

SMOOTHER = np.dtype([("count", "f8"), ("level", "f8"), ("trend", "f8"), ("spread", "f8"), ("mean", "f8")])
"""μ, X and σ; and a slow mean, which stands for what a receiver that was told a while ago believes."""

ESTIMATE = np.dtype(
    [
        ("plain", SMOOTHER),
        ("adjusted", SMOOTHER),
        ("error", "f8"),
        ("advantage", "f8"),
        ("advantage_square", "f8"),
        ("seasonal", "i8"),
    ]
)

_SPREAD_READINGS = 50
_MEAN_READINGS = 32
_OUTLIER = 2.0
_TEST_READINGS = 500
_GAUSSIAN_PEAK = 1 / math.sqrt(2 * math.pi)


@kernel
def update_estimate(estimate: Record, value: float, seasonal: float, settings: Record) -> float:
    """Take in a reading and its seasonal term, NaN if it has none yet. Return the term's next value."""
    plain_error = _follow(estimate.plain, value, settings)
    if math.isnan(seasonal):
        estimate.seasonal = 0
        return value
    adjusted_error = _follow(estimate.adjusted, value - seasonal, settings)
    _test_season(estimate, plain_error, adjusted_error, settings)
    # From the quick level, a long season could not be learned. Clipped, so that a shift leaves no echo.
    error = value - seasonal - estimate.adjusted.mean
    limit = _OUTLIER * estimate.adjusted.spread
    return seasonal + settings.season_gain * min(max(error, -limit), limit)


@kernel
def _follow(smoother: Record, value: float, settings: Record) -> float:
    """One step of the probabilistic moving average and of Holt's trend. Returns the slow mean's error."""
    smoother.count += 1
    if smoother.count == 1:
        smoother.level = smoother.mean = value
        return 0.0
    expected = smoother.level + smoother.trend
    error = value - expected
    z = error / max(smoother.spread, SMALLEST)
    kept = settings.memory * (1 - _GAUSSIAN_PEAK * math.exp(-z * z / 2))
    level = expected + (1 - kept) * error
    smoother.trend += settings.trend_gain * (level - smoother.level - smoother.trend)
    smoother.level = level
    smoother.spread += (SIGMA_PER_DEVIATION * abs(error) - smoother.spread) / min(
        smoother.count - 1, _SPREAD_READINGS
    )
    lasting_error = value - smoother.mean
    smoother.mean += lasting_error / min(smoother.count, _MEAN_READINGS)
    return abs(lasting_error)


@kernel
def _test_season(estimate: Record, plain_error: float, adjusted_error: float, settings: Record) -> None:
    count = min(estimate.adjusted.count, _TEST_READINGS)
    estimate.error += (plain_error + adjusted_error - estimate.error) / count
    advantage = (plain_error - adjusted_error) / max(estimate.error, SMALLEST)
    estimate.advantage += (advantage - estimate.advantage) / count
    estimate.advantage_square += (advantage * advantage - estimate.advantage_square) / count
    variance = max(estimate.advantage_square - estimate.advantage * estimate.advantage, 0.0)
    estimate.seasonal = count > 2 and estimate.advantage > settings.band * math.sqrt(variance / count)
