"""The two-sided adaptive CUSUM, which also says when a shift began (ADMin, Algorithm 2)."""

from typing import Any

import numpy as np

from fedmon.compiled import kernel

SIDE = np.dtype([("evidence", "f8"), ("length", "i8")])
"""G, and the readings since it was last 0. That is where the sum C was lowest, so no search is needed."""

CUSUM = np.dtype([("rise", SIDE), ("fall", SIDE)])

_ABRUPT = 3.0
_MOST_FROM_ONE_READING = 0.4
"""As a share of the threshold: a shift takes three readings, so that a spike is not one."""


@kernel
def update_cusum(cusum: Any, deviation: float, magnitude: float, threshold: float) -> int:
    """Weigh a reading's `deviation` from the reference as evidence of a shift of `magnitude`, both in σ.

    Returns 0, or the number of readings since a shift began, this one included; negative for a fall.
    """
    rise = _weigh(cusum.rise, deviation, magnitude, threshold)
    fall = _weigh(cusum.fall, -deviation, magnitude, threshold)
    if rise == 0 and fall == 0:
        return 0
    cusum.rise.evidence = cusum.fall.evidence = 0.0
    cusum.rise.length = cusum.fall.length = 0
    return rise if rise else -fall


@kernel
def _weigh(side: Any, deviation: float, magnitude: float, threshold: float) -> int:
    likelihood_ratio = magnitude * (deviation - magnitude / 2)
    most = _MOST_FROM_ONE_READING * threshold
    if deviation > _ABRUPT * magnitude and side.evidence < most:
        # The little evidence before such a jump was noise, and must not date it.
        side.evidence, side.length = 0.0, 0
    side.evidence = max(0.0, side.evidence + min(likelihood_ratio, most))
    side.length = side.length + 1 if side.evidence > 0 else 0
    return side.length if side.evidence > threshold else 0
