"""The recursive density detector of frugal self-optimisation (Wrona and others, Equations 1 to 6).

A reading's density is a Cauchy kernel of its mean squared distance from all readings so far. An
anomaly begins when the density falls well under its own mean.
"""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel
from fedmon.detect.state import ROUNDING, SMALLEST

DENSITY = np.dtype(
    [
        *[(name, "i8") for name in ("count", "in_state", "streak", "anomalous")],
        *[(name, "f8") for name in ("mean", "spread", "density", "mean_density", "size")],
    ]
)


@kernel
def update_density(state: Record, value: float, settings: Record) -> bool:
    """Take in a reading. True if an anomaly begins with it; `state.size` then has its class as a sign."""
    state.count += 1
    state.in_state += 1
    deviation = value - state.mean
    state.mean += deviation / state.count
    # The paper's mean square less the squared mean, in a form that neither cancels nor overflows.
    kept = math.sqrt(1 - 1 / state.count)
    state.spread = kept * math.hypot(state.spread, deviation / math.sqrt(state.count))
    sigma = max(state.spread, ROUNDING * abs(value), SMALLEST)
    state.size = (value - state.mean) / sigma
    distance = math.hypot(value - state.mean, state.spread) / (settings.unit or sigma)
    density = 1 / (1 + distance * distance)

    change = abs(density - state.density) if state.count > 1 else 1.0
    running = state.mean_density + (density - state.mean_density) / state.in_state
    state.mean_density = running * (1 - change) + density * change
    state.density = density

    if state.anomalous:
        leaving, window = density >= state.mean_density * settings.normal_threshold, settings.normal_window
    else:
        leaving, window = density < state.mean_density * settings.anomaly_threshold, settings.anomaly_window
    state.streak = state.streak + 1 if leaving else 0
    if state.streak < window:
        return False
    state.anomalous = 1 - state.anomalous
    state.in_state = state.streak = 0
    return state.anomalous == 1
