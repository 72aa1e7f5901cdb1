"""Aggregates over a fleet's view at one moment, each with an interval that holds the true result.

Every function takes the streams' viewed `values` and their error `bounds` (one each, or one for all).
A NaN value is a stream that the server knows nothing of just now: it is in a gap, or stale. Such a
stream is left out, and the result counts it as `unknown`. The interval then speaks of the others only.

>>> result = count_above([10.0, 19.5, 30.0], bounds=1.0, threshold=20.0)
>>> result.low, result.value, result.high
(1.0, 1.0, 2.0)
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import InputError

__all__ = [
    "Interval",
    "TopK",
    "count_above",
    "maximum",
    "mean",
    "minimum",
    "quantile",
    "top_k",
    "total",
]


@dataclass(frozen=True)
class Interval:
    """`value` is the aggregate of the view. That of the true readings lies in `low..high`."""

    low: float
    value: float
    high: float
    known: int
    unknown: int


@dataclass(frozen=True)
class TopK:
    """Positions of streams, the highest view first.

    The true top k hold all of `certain` and nothing outside `possible`, however ties are broken.
    """

    top: tuple[int, ...]
    certain: tuple[int, ...]
    possible: tuple[int, ...]
    known: int
    unknown: int


def total(values: ArrayLike, bounds: ArrayLike) -> Interval:
    """The sum."""
    return Ranges.of(values, bounds).total()


def mean(values: ArrayLike, bounds: ArrayLike) -> Interval:
    """The arithmetic mean."""
    return Ranges.of(values, bounds).mean()


def minimum(values: ArrayLike, bounds: ArrayLike) -> Interval:
    """The lowest reading."""
    return Ranges.of(values, bounds).aggregate(np.min)


def maximum(values: ArrayLike, bounds: ArrayLike) -> Interval:
    """The highest reading."""
    return Ranges.of(values, bounds).aggregate(np.max)


def quantile(values: ArrayLike, bounds: ArrayLike, share: float) -> Interval:
    """The quantile at `share` (0.5 is the median), interpolated as `numpy.quantile` does."""
    return Ranges.of(values, bounds).quantile(share)


def count_above(values: ArrayLike, bounds: ArrayLike, threshold: float) -> Interval:
    """How many readings are greater than `threshold`."""
    if math.isnan(threshold):
        raise InputError("the threshold must be a number, not NaN")
    return Ranges.of(values, bounds).aggregate(lambda side: int((side > threshold).sum()), empty=0.0)


def top_k(values: ArrayLike, bounds: ArrayLike, k: int) -> TopK:
    """The `k` streams with the highest readings."""
    if k < 1:
        raise InputError(f"k must be at least 1, not {k}")
    ranges = Ranges.of(values, bounds)
    count = len(ranges.values)
    order = np.argsort(-ranges.values, kind="stable")
    lows, highs, positions = ranges.lows[order], ranges.highs[order], ranges.positions[order]
    others_may_reach = count - np.searchsorted(np.sort(highs), lows, side="left") - 1
    others_surely_above = count - np.searchsorted(np.sort(lows), highs, side="right")
    return TopK(
        top=tuple(positions[:k].tolist()),
        certain=tuple(positions[others_may_reach < k].tolist()),
        possible=tuple(positions[others_surely_above < k].tolist()),
        known=count,
        unknown=ranges.unknown,
    )


@dataclass(frozen=True)
class Ranges:
    """Where each known stream's reading can lie."""

    lows: Floats
    values: Floats
    highs: Floats
    positions: Ints
    unknown: int

    @classmethod
    def of(cls, values: ArrayLike, bounds: ArrayLike) -> "Ranges":
        view, errors = np.asarray(values, dtype=np.float64), np.asarray(bounds, dtype=np.float64)
        if view.ndim != 1 or errors.shape not in {(), view.shape}:
            raise InputError(
                f"expected one value and one bound a stream, not shapes {view.shape} and {errors.shape}"
            )
        known = np.flatnonzero(np.isfinite(view))
        middle, errors = view[known], np.broadcast_to(errors, view.shape)[known]
        if not np.all(errors >= 0):
            raise InputError("a bound is negative or NaN; give a stream without a promise the value NaN")
        # The promise is checked on a rounded difference, and the ends are rounded again: step outward.
        with np.errstate(over="ignore"):
            reach = np.nextafter(errors, np.inf)
            lows = np.where(errors == 0, middle, np.nextafter(middle - reach, -np.inf))
            highs = np.where(errors == 0, middle, np.nextafter(middle + reach, np.inf))
        largest = np.finfo(np.float64).max
        return cls(lows.clip(min=-largest), middle, highs.clip(max=largest), known, len(view) - len(known))

    def total(self) -> Interval:
        return self.aggregate(lambda side: _sum(side, over=1), rounds=True, empty=0.0)

    def mean(self) -> Interval:
        return self.aggregate(lambda side: _sum(side, over=len(side)), rounds=True)

    def quantile(self, share: float) -> Interval:
        if not 0 <= share <= 1:
            raise InputError(f"a quantile's share must be between 0 and 1, not {share}")
        return self.aggregate(lambda side: _interpolated(side, share), rounds=True)

    def aggregate(
        self, function: Callable[[Floats], float], rounds: bool = False, empty: float = math.nan
    ) -> Interval:
        """Apply a function that never falls as a reading rises, so that its extremes are at the ends."""
        if not len(self.values):
            return Interval(empty, empty, empty, 0, self.unknown)
        low, value, high = (float(function(side)) for side in (self.lows, self.values, self.highs))
        if rounds:
            low, high = math.nextafter(low, -math.inf), math.nextafter(high, math.inf)
        return Interval(low, value, high, len(self.values), self.unknown)


def _sum(numbers: Floats, over: int) -> float:
    """Divide the exact sum by `over`, and round once."""
    # Each number is a whole one of 53 bits times a power of two. Halves of those add up with no rounding.
    fractions, powers = np.frexp(numbers)
    lowest, wholes = int(powers.min()), np.ldexp(fractions, 53)
    highs = np.floor(wholes / 2**26)
    high, low = (np.bincount(powers - lowest, half) for half in (highs, wholes - highs * 2**26))
    used = np.flatnonzero((high != 0) | (low != 0)).tolist()
    exact = sum(((int(high[power]) << 26) + int(low[power])) << power for power in used)
    try:
        return float(exact * Fraction(2) ** (lowest - 53) / over)
    except OverflowError:
        return math.inf if exact > 0 else -math.inf


def _interpolated(numbers: Floats, share: float) -> float:
    """In exact arithmetic, since `numpy.quantile` can overflow and rounds more than once."""
    below, part = divmod(Fraction(share) * (len(numbers) - 1), 1)
    above = min(below + 1, len(numbers) - 1)
    lower, upper = np.partition(numbers, [below, above])[[below, above]].tolist()
    return float(Fraction(lower) * (1 - part) + Fraction(upper) * part)
