"""What a stream usually reads at each phase of a cycle, and how well that predicts it."""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel

DAY, WEEK, CYCLE = range(3)
LENGTHS = (288, 336, 512)
"""The most phases of each season: five minutes of a day, half an hour of a week, a reading of a cycle."""
STARTS = (0, LENGTHS[DAY], LENGTHS[DAY] + LENGTHS[WEEK])

PROFILES = np.dtype(
    [("usual", "f8", sum(LENGTHS)), ("last", "f8", sum(LENGTHS)), ("visits", "u1", sum(LENGTHS))]
)
"""The phases of all seasons, each from its place in `STARTS`. `last` is a phase's mean at its last visit."""

SEASON = np.dtype(
    [
        *[(name, "i8") for name in ("phase", "slot", "slot_count", "count")],
        *[(name, "f8") for name in ("slot_mean", "error", "typical_error", "plain_error")],
        *[(name, "f8") for name in ("offset", "shape_error")],
    ]
)
"""`phase` is a place in the profiles. `typical_error` is `error` with outliers clipped, and `shape_error`
is `error` once the stream's recent `offset` from the season is taken out."""

_CYCLES = 4
_LEAST_READINGS = 20
_ERROR_READINGS = 200
_OFFSET_READINGS = 32
_OUTLIER = 4.0
_HELPFUL = 0.8
_FITTING = 0.6


@kernel
def update_season(
    season: Record, profiles: Record, slot: int, phase: int, value: float, plain_error: float
) -> float:
    """Take in a reading that falls in `slot`, at `phase`. Returns what was expected there, or NaN.

    `plain_error` is how far off a forecast with no season was.
    """
    if slot != season.slot and season.slot_count:
        _close_slot(season, profiles)
    season.slot, season.phase = slot, phase
    season.slot_count += 1
    season.slot_mean += (value - season.slot_mean) / season.slot_count
    if not profiles.visits[phase]:
        return math.nan
    expected = profiles.usual[phase]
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
def _close_slot(season: Record, profiles: Record) -> None:
    """Learn from a slot once it is over, or its readings would predict each other."""
    phase = season.phase
    usual, last, new = profiles.usual[phase], profiles.last[phase], season.slot_mean
    visits = min(profiles.visits[phase] + 1, _CYCLES)
    # The middle of the three: one odd cycle is not learned, and so cannot return as its mirror image.
    middle = max(min(last, new), min(max(last, new), usual))
    profiles.usual[phase] = new if visits == 1 else middle if visits < _CYCLES else (usual + middle) / 2
    profiles.visits[phase], profiles.last[phase] = visits, new
    season.slot_mean, season.slot_count = 0.0, 0


@kernel
def helps(season: Record) -> bool:
    """Say whether the season forecasts the stream clearly better than its mean does."""
    return season.count >= _LEAST_READINGS and season.error < _HELPFUL * season.plain_error


@kernel
def fits(season: Record) -> bool:
    """Say whether the stream has this season's shape, at whatever level."""
    return season.count >= _LEAST_READINGS and season.shape_error < _FITTING * season.plain_error


@kernel
def forget_cycle(season: Record, profiles: Record) -> None:
    """Start the cycle's season afresh, for a new period."""
    for phase in range(STARTS[CYCLE], STARTS[CYCLE] + LENGTHS[CYCLE]):
        profiles.visits[phase] = 0
    season.count = season.slot_count = 0
    season.slot_mean = 0.0
