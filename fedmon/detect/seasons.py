"""What a stream usually reads at each phase of a cycle, and how well that predicts it."""

import math
from typing import Any

import numpy as np

from fedmon.compiled import kernel

MOST_PHASES = 512

SEASON = np.dtype(
    [
        ("usual", "f8", MOST_PHASES),
        ("visits", "u1", MOST_PHASES),
        ("phase", "i8"),
        ("slot", "i8"),
        ("slot_mean", "f8"),
        ("slot_count", "i8"),
        ("count", "i8"),
        ("error", "f8"),
        ("plain_error", "f8"),
    ]
)

_CYCLES = 4
_ERROR_READINGS = 200
_OUTLIER = 4.0
_HELPFUL = 0.8


@kernel
def update_season(season: Any, slot: int, phases: int, value: float, plain_error: float) -> float:
    """Take in a reading that falls in `slot`. Returns what was expected there, or NaN.

    `plain_error` is how far off a forecast with no season was.
    """
    if slot != season.slot and season.slot_count:
        _close_slot(season)
    season.slot, season.phase = slot, slot % phases
    season.slot_count += 1
    season.slot_mean += (value - season.slot_mean) / season.slot_count
    if not season.visits[season.phase]:
        return math.nan
    expected = season.usual[season.phase]
    season.count += 1
    weight = 1 / min(season.count, _ERROR_READINGS)
    season.error += weight * (abs(value - expected) - season.error)
    season.plain_error += weight * (plain_error - season.plain_error)
    return expected


@kernel
def _close_slot(season: Any) -> None:
    """Learn only now, or the readings in one slot would predict each other."""
    phase = season.phase
    visits = min(season.visits[phase] + 1, _CYCLES)
    if visits == 1:
        season.usual[phase] = season.slot_mean
    else:
        # Clipped, or an anomaly would come back a cycle later as its mirror image.
        limit = _OUTLIER * season.error
        season.usual[phase] += min(max(season.slot_mean - season.usual[phase], -limit), limit) / visits
    season.visits[phase] = visits
    season.slot_mean, season.slot_count = 0.0, 0


@kernel
def helps(season: Any) -> bool:
    return season.count >= 20 and season.error < _HELPFUL * season.plain_error


@kernel
def forget_season(season: Any) -> None:
    for phase in range(MOST_PHASES):
        season.visits[phase] = 0
    season.count = season.slot_count = 0
    season.slot_mean = 0.0
