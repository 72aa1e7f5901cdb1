"""The two-sided adaptive CUSUM, which also says when a shift began (ADMin, Algorithm 2).

Each side keeps two sums of log-likelihood ratios. `evidence` asks whether the readings stay away
from the baseline, and one reading adds only so much to it, so a spike is no shift. `novelty` asks
whether they got there more abruptly than the stream's own wandering explains.
"""

import numpy as np

from fedmon.core.kernels import Record, kernel

SIDE = np.dtype([("evidence", "f8"), ("novelty", "f8"), ("length", "i8")])
"""`evidence` is G, and `length` the readings since it was 0. That dates a shift with no search."""

CUSUM = np.dtype([("rise", SIDE), ("fall", SIDE)])

# As shares of the threshold.
_MOST_FROM_ONE_READING = 0.36
_LEAST_NOVELTY = 0.8


@kernel
def update_cusum(
    cusum: Record, deviation: float, previous: float, correlation: float, magnitude: float, threshold: float
) -> int:
    """Weigh a reading's `deviation` from the baseline as evidence of a shift of `magnitude`.

    Both are in σ, as is `previous`, the deviation before. By chance the two have `correlation`.
    Returns 0, or the number of readings since a shift began, this one included; negative for a fall.
    """
    rise = _weigh(cusum.rise, deviation, previous, correlation, magnitude, threshold)
    fall = _weigh(cusum.fall, -deviation, -previous, correlation, magnitude, threshold)
    if rise or fall:
        clear_cusum(cusum)
    return rise if rise else -fall


@kernel
def clear_cusum(cusum: Record) -> None:
    """Drop the evidence on both sides."""
    for side in (cusum.rise, cusum.fall):
        side.evidence, side.novelty, side.length = 0.0, 0.0, 0


@kernel
def _weigh(
    side: Record, deviation: float, previous: float, correlation: float, magnitude: float, threshold: float
) -> int:
    # What the last deviation does not foretell holds all of a shift at its start, and little of it after.
    news, variance = deviation - correlation * previous, 1 - correlation * correlation
    lasting = (1 - correlation) * magnitude
    if_new = max(news, 0.0) ** 2 / 2 / variance
    if_under_way = side.novelty + lasting * (news - lasting / 2) / variance
    if if_new > if_under_way and side.novelty < _LEAST_NOVELTY * threshold:
        # The little evidence before this jump was noise, and must not date it.
        side.evidence, side.length = 0.0, 0
    side.novelty = max(if_new, if_under_way)

    ratio = magnitude * (deviation - magnitude / 2)
    side.evidence += min(ratio, _MOST_FROM_ONE_READING * threshold)
    side.length += 1
    if side.evidence <= 0:
        side.evidence, side.novelty, side.length = 0.0, 0.0, 0
    found = side.evidence > threshold and side.novelty > _LEAST_NOVELTY * threshold
    return side.length if found else 0
