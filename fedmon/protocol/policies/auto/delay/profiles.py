"""Whether a seasonal profile is worth its bytes, found by writing recent readings with and without it."""

from collections.abc import Sequence

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.protocol.policies.auto.delay.blocks import MAX_PERIOD
from fedmon.protocol.policies.auto.delay.writer import BlockWriter
from fedmon.protocol.wire.words import join_updates
from fedmon.seasonality.profiles import estimate_profile, find_period
from fedmon.series.gaps import fill_forward, first_reading

MIN_READINGS = 64

_NO_SEASON = np.zeros(1)
_SAFE_SIZE = 1e100
"""Past this, or under its inverse, the sums of squares in a search for periods are not to be trusted."""
_HEAD_BYTES = 2
_WORTH_A_CHANGE = 0.9
"""A trial is only a sample, so a profile must win clearly."""


def better_profile(
    recent: Floats, current: Floats, bound: float, periods: Sequence[int], sight: int, horizon: int
) -> Floats | None:
    """A profile that should beat `current` over the next `horizon` readings, its own bytes included.

    Both start at the reading after `recent`.
    """
    values = fill_forward(recent[first_reading(recent) :])
    if (
        len(values) < MIN_READINGS
        or not 1 / _SAFE_SIZE < bound < _SAFE_SIZE
        or abs(values).max() > _SAFE_SIZE
    ):
        return None
    period = find_period(values, bound, [period for period in periods if period <= MAX_PERIOD])
    seasonal = 1 < period <= MAX_PERIOD
    if not seasonal and len(current) == 1:
        return None
    # A new profile is tried on readings that it was not made from.
    earlier, later = np.split(values, [len(values) // 2])
    share = horizon / len(later)
    least = _WORTH_A_CHANGE * share * _bytes(later, np.roll(current, len(later)), bound, sight)[1]
    best = None
    if len(current) > 1 and (cost := share * _bytes(later, _NO_SEASON, bound, sight)[1]) < least:
        best, least = _NO_SEASON, cost
    if seasonal:
        once, running = _bytes(later, estimate_profile(earlier, period)[0], bound, sight)
        if once + share * running < least:
            best = estimate_profile(values, period)[0]
    return best


def _bytes(values: Floats, profile: Floats, bound: float, sight: int) -> tuple[float, float]:
    """About what it takes to send the profile with the first reading, and then the other readings."""
    writer = BlockWriter(sight)
    writer.offer = profile
    bounds, forced = np.full(len(values), bound), np.arange(len(values)) < 2
    sizes, words, _ = join_updates([writer.feed(values, bounds, forced), writer.decide(settle=True)])
    lengths = np.log2(2.0 * abs(words) + 1) // 7 + 1
    return lengths[: sizes[0]].sum(), lengths[sizes[0] :].sum() + _HEAD_BYTES * np.count_nonzero(sizes[1:])
