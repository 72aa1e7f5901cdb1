"""Lasting changes of level: ADMin's estimator feeding its CUSUM.

The reference is the mean of the readings since the last shift. The estimator's level, which moves
quickly, says how large a shift to test for, and its t-test whether to take the season out first.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fedmon.arrays import Floats, Ints
from fedmon.compiled import kernel
from fedmon.detect.cusum import CUSUM, update_cusum
from fedmon.detect.estimator import ESTIMATE, update_estimate
from fedmon.detect.settings import ShiftSettings
from fedmon.detect.state import LARGEST, ROUNDING, SIGMA_PER_DEVIATION, SMALLEST, as_record
from fedmon.errors import InputError

SEGMENT = np.dtype([(name, "f8") for name in ("count", "length", "mean", "spread", "last", "step")])

SHIFT = np.dtype(
    [
        ("estimate", ESTIMATE),
        ("cusum", CUSUM),
        ("plain", SEGMENT),
        ("adjusted", SEGMENT),
        ("season", "f8"),
        ("before", "f8"),
        ("size", "f8"),
        ("rise_move", "f8"),
        ("fall_move", "f8"),
    ]
)
"""`season` is the next value of the last reading's seasonal term. `before` is what that reading
would have been with no shift, and `size` its distance from there in σ. The moves are how far the
readings themselves have gone, past their trend, since each side of the CUSUM began to grow."""

_WARM_UP = 40
_SPREAD_READINGS = 300
_OUTLIER = 4.0
_LEAST_MOVE = 0.4
_SMALLEST_IN_NOISE = 1.5
_SMALLEST_IN_DRIFT = 4.0


@dataclass(frozen=True)
class Shift:
    row: int
    """The reading at which the shift was found, counted from the stream's first."""
    start: int
    """t_s: the first reading at the new level."""
    direction: int
    """1 for a rise, -1 for a fall."""


class ShiftDetector:
    """Finds shifts in one stream. `period` is the length of its season in readings, or 0.

    The first season is spent learning: a shift in it cannot be told from the season itself.

    >>> ShiftDetector().feed([0, 1] * 50 + [9, 8] * 5)
    [Shift(row=102, start=100, direction=1)]
    """

    def __init__(self, settings: ShiftSettings | None = None, period: int = 0) -> None:
        if period < 0:
            raise InputError(f"period must be 0 or more, not {period}")
        self.settings = settings or ShiftSettings()
        self._state = np.zeros(1, SHIFT)
        self._season = np.full(period, np.nan)
        self._rows = 0

    @property
    def seasonal(self) -> bool:
        """Whether the season helps at present, and so is in use."""
        return bool(self._state["estimate"]["seasonal"][0])

    def feed(self, values: ArrayLike) -> list[Shift]:
        """The shifts found in the next readings. NaN is a gap."""
        readings = np.array(values, dtype=np.float64, ndmin=1)
        starts = np.zeros(len(readings), np.int64)
        first, self._rows = self._rows, self._rows + len(readings)
        _scan(self._state, self._season, first, readings, as_record(self.settings), starts)
        found = [(first + int(row), int(starts[row])) for row in np.flatnonzero(starts)]
        return [Shift(row, row + 1 - abs(age), 1 if age > 0 else -1) for row, age in found]


@kernel
def _scan(states: Any, season: Floats, first: int, values: Floats, settings: Any, ages: Ints) -> None:
    state = states[0]
    for row, value in enumerate(values):
        if not math.isfinite(value):
            skip_reading(state)
        elif len(season):
            phase = (first + row) % len(season)
            ages[row] = update_shift(state, value, season[phase], settings[0])
            season[phase] = state.season
            if first + row < len(season):
                ages[row] = 0
        else:
            ages[row] = update_shift(state, value, math.nan, settings[0])


@kernel
def skip_reading(state: Any) -> None:
    """Count a gap into the age of a shift that may be under way."""
    state.cusum.rise.length += state.cusum.rise.length > 0
    state.cusum.fall.length += state.cusum.fall.length > 0


@kernel
def change_season(state: Any) -> None:
    """Forget what was learned with the old seasonal terms."""
    estimate = state.estimate
    estimate.seasonal = estimate.adjusted.count = estimate.adjusted.trend = state.adjusted.count = 0


@kernel
def update_shift(state: Any, value: float, seasonal: float, settings: Any) -> int:
    """Take in a reading and its seasonal term, or NaN. Returns what `update_cusum` does."""
    value = min(max(value, -LARGEST), LARGEST)
    estimate = state.estimate
    in_season = estimate.seasonal and not math.isnan(seasonal)
    segment = state.adjusted if in_season else state.plain
    track = estimate.adjusted if in_season else estimate.plain
    state.before = segment.mean + (seasonal if in_season else 0.0)
    spread = max(segment.spread, ROUNDING * abs(value), SMALLEST)
    state.size = min(max((value - state.before) / spread, -LARGEST), LARGEST)
    age = 0
    if segment.count >= _WARM_UP:
        smallest = _smallest_shift(segment)
        magnitude = min(max(abs(track.level - segment.mean) / spread, smallest), 2 * _SMALLEST_IN_DRIFT)
        age = update_cusum(state.cusum, state.size, magnitude, settings.threshold)
    foreseen = estimate.plain.level + estimate.plain.trend
    state.season = update_estimate(estimate, value, seasonal, settings)
    state.rise_move += estimate.plain.level - foreseen
    state.fall_move += foreseen - estimate.plain.level
    move = state.rise_move if age > 0 else state.fall_move
    # A step in the seasonal terms alone is the trace of an old shift, not a new one.
    echo = in_season and move < _LEAST_MOVE * abs(track.level - segment.mean)
    state.rise_move *= state.cusum.rise.length > 0
    state.fall_move *= state.cusum.fall.length > 0
    if age and in_season:
        # Or the seasonal terms would learn the shift while the slow mean catches up.
        track.mean = track.level
    _extend(state.plain, value, age != 0)
    if not math.isnan(seasonal):
        _extend(state.adjusted, value - seasonal, age != 0)
    return 0 if echo else age


@kernel
def _smallest_shift(segment: Any) -> float:
    """In σ. Readings that follow each other closely stray further by chance than independent ones."""
    roughness = segment.step / max(segment.spread, SMALLEST)
    correlation = max(1 - roughness * roughness / 2, 0.0)
    smallest = _SMALLEST_IN_NOISE + correlation * (_SMALLEST_IN_DRIFT - _SMALLEST_IN_NOISE)
    return smallest + 2 / math.sqrt(segment.length)


@kernel
def _extend(segment: Any, value: float, shifted: bool) -> None:
    segment.count += 1
    if shifted or segment.count == 1:
        segment.length, segment.mean, segment.last = 1, value, value
        return
    limit = _OUTLIER * segment.spread if segment.count > _WARM_UP and segment.spread > 0 else math.inf
    deviation = min(max(value - segment.mean, -limit), limit)
    step = min(abs(value - segment.last), limit)
    weight = 1 / min(segment.count - 1, _SPREAD_READINGS)
    segment.spread += weight * (SIGMA_PER_DEVIATION * abs(deviation) - segment.spread)
    segment.step += weight * (SIGMA_PER_DEVIATION * step - segment.step)
    segment.length += 1
    segment.mean += deviation / min(segment.length, _SPREAD_READINGS)
    segment.last = value
