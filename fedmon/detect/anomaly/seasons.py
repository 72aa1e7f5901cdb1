"""What a stream usually reads at each phase of a cycle, and how well that predicts it."""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel

MOST_PHASES = 512

SEASON = np.dtype(
    [
        ("usual", "f8", MOST_PHASES),
        ("visits", "u1", MOST_PHASES),
        ("last", "f8", MOST_PHASES),
        ("phase", "i8"),
        ("slot", "i8"),
        ("slot_mean", "f8"),
        ("slot_count", "i8"),
        ("count", "i8"),
        ("error", "f8"),
        ("typical_error", "f8"),
        ("plain_error", "f8"),
        ("offset", "f8"),
        ("shape_error", "f8"),
    ]
)
"""`last` is each phase's mean at its last visit. `typical_error` is `error` with outliers clipped, and
`shape_error` is `error` once the stream's recent `offset` from the season is taken out."""

_CYCLES = 4
_LEAST_READINGS = 20
_ERROR_READINGS = 200
_OFFSET_READINGS = 32
_OUTLIER = 4.0
_HELPFUL = 0.8
_FITTING = 0.6


@kernel
def update_season(season: Record, slot: int, phases: int, value: float, plain_error: float) -> float:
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
    miss = value - expected - season.offset
    season.shape_error += weight * (abs(miss) - season.shape_error)
    season.offset += miss / min(season.count, _OFFSET_READINGS)
    return expected


@kernel
def _close_slot(season: Record) -> None:
    """Learn only now, or the readings in one slot would predict each other."""
    phase = season.phase
    usual, last, new = season.usual[phase], season.last[phase], season.slot_mean
    visits = min(season.visits[phase] + 1, _CYCLES)
    # The middle of the three: one odd cycle is not learned, and so cannot return as its mirror image.
    middle = max(min(last, new), min(max(last, new), usual))
    season.usual[phase] = new if visits == 1 else middle if visits < _CYCLES else (usual + middle) / 2
    season.visits[phase], season.last[phase] = visits, new
    season.slot_mean, season.slot_count = 0.0, 0


@kernel
def helps(season: Record) -> bool:
    return season.count >= _LEAST_READINGS and season.error < _HELPFUL * season.plain_error


@kernel
def fits(season: Record) -> bool:
    """Whether the stream has this season's shape, at whatever level."""
    return season.count >= _LEAST_READINGS and season.shape_error < _FITTING * season.plain_error


@kernel
def forget_season(season: Record) -> None:
    for phase in range(MOST_PHASES):
        season.visits[phase] = 0
    season.count = season.slot_count = 0
    season.slot_mean = 0.0
