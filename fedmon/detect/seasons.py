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
        ("outlier", "i1", MOST_PHASES),
        ("phase", "i8"),
        ("slot", "i8"),
        ("slot_mean", "f8"),
        ("slot_count", "i8"),
        ("count", "i8"),
        ("error", "f8"),
        ("typical_error", "f8"),
        ("plain_error", "f8"),
    ]
)

_CYCLES = 4
_LEAST_READINGS = 20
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
    error = abs(value - expected)
    season.error += weight * (error - season.error)
    if season.count > _LEAST_READINGS and season.typical_error > 0:
        error = min(error, _OUTLIER * season.typical_error)
    season.typical_error += weight * (error - season.typical_error)
    season.plain_error += weight * (plain_error - season.plain_error)
    return expected


@kernel
def _close_slot(season: Any) -> None:
    """Learn only now, or the readings in one slot would predict each other."""
    phase = season.phase
    visits = min(season.visits[phase] + 1, _CYCLES)
    error, limit = season.slot_mean - season.usual[phase], _OUTLIER * season.typical_error
    side = int(error > limit) - int(error < -limit)
    if visits == 1:
        season.usual[phase], side = season.slot_mean, 0
    elif side == 0:
        season.usual[phase] += error / visits
    elif side == season.outlier[phase]:
        # An outlier is believed the second time. Else it would return a cycle later, as its mirror image.
        season.usual[phase] += error / 2
    season.visits[phase], season.outlier[phase] = visits, side
    season.slot_mean, season.slot_count = 0.0, 0


@kernel
def helps(season: Any) -> bool:
    return season.count >= _LEAST_READINGS and season.error < _HELPFUL * season.plain_error


@kernel
def forget_season(season: Any) -> None:
    for phase in range(MOST_PHASES):
        season.visits[phase] = 0
    season.count = season.slot_count = 0
    season.slot_mean = 0.0
