"""When a steady trend will cross a threshold.

An alert needs no best guess, which every wiggle would move, but evidence. So this asks of spans of several
lengths, each ending now, whether the stream rose all through them: a span is cut into blocks, and the steps
between the blocks' means must pass a t-test. Noise fails it, and so does one jump. A rise counts only if it
is larger than ε could feign, has not stopped, and is not one of a cycle that keeps turning back in time.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fedmon.core.arrays import Floats

MOST_HORIZONS = 12
"""History is looked at for this many horizons, or `LEAST_HISTORY_SECONDS` if that is more."""
LEAST_HISTORY_SECONDS = 3 * 86_400

_POINTS_PER_AGE = 48
"""Readings of some age are merged over at most that age divided by this."""
_BLOCKS, _LATEST_BLOCKS = 12, 3
_LEAST_T = 5.0
_SPANS = 4 * 2.0 ** -np.arange(0, 12, 0.5)
"""As multiples of the horizon."""
_REACH = 12
"""A trend is carried on for at most this many times the span that shows it."""
_LATEST_POINTS = 5
_TURNS = 2
"""A stream that has turned back this often is expected to do so again."""


def _none() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Sketch:
    """A stream's history in under 1,000 points: the older its readings, the more of them make one."""

    seconds: Floats = field(default_factory=_none)
    means: Floats = field(default_factory=_none)
    lows: Floats = field(default_factory=_none)
    highs: Floats = field(default_factory=_none)
    counts: Floats = field(default_factory=_none)

    def extended(self, seconds: Floats, values: Floats, kept_seconds: float) -> Self:
        """Add later readings, and forget what is older than `kept_seconds`."""
        known = np.isfinite(values)
        if not known.any():
            return self
        new = np.array([seconds, values, values, values, np.ones(len(values))])[:, known]
        points = np.hstack([[self.seconds, self.means, self.lows, self.highs, self.counts], new])
        seconds, means, lows, highs, counts = points[:, points[0] >= points[0, -1] - kept_seconds]
        # Widths are powers of two and cells start at their multiples, so a merged point is never split.
        widths = 2.0 ** np.floor(np.log2((seconds[-1] - seconds).clip(1e-6) / _POINTS_PER_AGE))
        starts = np.flatnonzero(np.diff(np.floor(seconds / widths) * widths, prepend=-np.inf))
        totals = np.add.reduceat(counts, starts)
        shares = counts / np.repeat(totals, np.diff(starts, append=len(counts)))
        return type(self)(
            np.add.reduceat(seconds * shares, starts),
            np.add.reduceat(means * shares, starts),
            np.minimum.reduceat(lows, starts),
            np.maximum.reduceat(highs, starts),
            totals,
        )

    def mirrored(self) -> Self:
        """Negate the values, which turns a fall into a rise."""
        return type(self)(self.seconds, -self.means, -self.highs, -self.lows, self.counts)


@np.errstate(all="ignore")
def seconds_until_above(sketch: Sketch, threshold: float, horizon: float, bound: float) -> float | None:
    """Estimate the seconds from the last reading until the threshold; None if not within `horizon`."""
    if not len(sketch.means):
        return None
    latest = sketch.means[-_LATEST_POINTS:]
    if min(np.median(latest), latest[-1]) > threshold:
        return 0.0
    ages = sketch.seconds[-1] - sketch.seconds
    for span in np.unique(np.minimum(_SPANS * horizon, ages[0]))[::-1].tolist():
        if not (line := _steady_rise(sketch, ages, span, bound)):
            continue
        # The line may not start above the latest readings, as it would just after a clean-up.
        level, slope = min(line[0], latest.max() + bound), line[1]
        seconds = max(threshold - level, 0.0) / slope
        rise = slope * span
        if seconds <= min(horizon, _REACH * span) and not _turns_back(sketch, level, rise, threshold, bound):
            return float(seconds)
    return None


def _steady_rise(sketch: Sketch, ages: Floats, span: float, bound: float) -> tuple[float, float] | None:
    """Give the present level and the rise per second, if the last `span` seconds show a trend."""
    inside = ages <= span
    if inside.sum() < _BLOCKS or not span:
        return None
    blocks = np.minimum((1 - ages[inside] / span) * _BLOCKS, _BLOCKS - 1).astype(np.int64)
    weights, values = sketch.counts[inside], sketch.means[inside]
    totals = np.bincount(blocks, weights, _BLOCKS)
    filled = totals > 0
    if filled.sum() < _BLOCKS - _LATEST_BLOCKS:
        return None
    age, level = (
        np.bincount(blocks, weights * column, _BLOCKS)[filled] / totals[filled]
        for column in (ages[inside], values - values[-1])
    )
    slopes = np.diff(level) / -np.diff(age)
    steady = slopes.mean() * np.sqrt(len(slopes)) > _LEAST_T * slopes.std(ddof=1)
    if not (steady and level[-1] - level[0] > 2 * bound):
        return None
    first = -1 - _LATEST_BLOCKS
    overall = (level[-1] - level[0]) / (age[0] - age[-1])
    lately = (level[-1] - level[first]) / (age[first] - age[-1])
    slope = min(overall, lately + bound / (age[first] - age[-1]))
    return (values[-1] + level[-1] + slope * age[-1], slope) if lately > 0 else None


def _turns_back(sketch: Sketch, level: float, rise: float, threshold: float, bound: float) -> bool:
    """Tell whether the stream has been about this high before, and has mostly fallen back uncrossed."""
    high, low = level - rise / 8 - bound, level - rise / 2 - bound
    fallen = np.flatnonzero(sketch.means < low)
    if len(fallen) < 2:
        return False
    peaks = np.maximum.reduceat(sketch.highs, fallen)[:-1]
    means = np.maximum.reduceat(sketch.means, fallen)[:-1]
    excursions = (means >= low) & (peaks >= high)
    # Noise around `low` makes one excursion look like several, but only one of those reaches `high`.
    crossed = int(np.sum(excursions & (peaks > threshold)))
    return int(excursions.sum()) - crossed >= max(_TURNS, crossed + 1)
