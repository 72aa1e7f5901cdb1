"""Aggregates over some streams, in a form that several coordinators can merge.

Sums, counts and extremes merge exactly. Quantiles need the order of all values, so a coordinator that has
many sends runs of them: for the low ends each run's lowest, and for the high ends its highest. The merged
interval is then a little wider, and still holds the truth.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, Self

import msgspec
import numpy as np

from fedmon.aggregates import Interval, Ranges
from fedmon.core.arrays import Floats
from server.live.spelling import number

_RUNS = 256
_LEFT_OUT = ("stale", "in_gap", "unguaranteed")

Triple = tuple[float, float, float]
"""The low end, the value and the high end."""


class Query(msgspec.Struct, frozen=True):
    """What to aggregate, as `/api/aggregates` takes it."""

    match: str = "*"
    ended: bool = False
    quantiles: tuple[float, ...] = (0.5,)
    above: float | None = None
    top: int = 5
    by: tuple[str, ...] = ()
    rate: bool = False


class Partial(msgspec.Struct, array_like=True):
    """One coordinator's part of an aggregate."""

    unknown: dict[str, int]
    """Streams that are left out, by cause."""
    likes: list[tuple[str, str, str]]
    """The metric, kind and unit of its streams. Two show that they are not alike, so there are no more."""
    total: Triple
    mean: Triple
    above: Triple
    top: list[tuple[str, float, float]]
    """The names, values and bounds of the highest."""
    runs: bytes
    """Four rows of float64: how many streams a column stands for; and lows, values and highs, each sorted."""

    @classmethod
    def of(
        cls,
        query: Query,
        name_of: Callable[[int], str],
        values: Floats,
        bounds: Floats,
        unknown: dict[str, int],
        likes: list[tuple[str, str, str]],
    ) -> Self:
        """Aggregate finite values. `name_of` names the stream at a position."""
        ranges = Ranges.of(values, bounds)
        sides = np.sort([ranges.lows, ranges.values, ranges.highs])
        above = (sides > (math.inf if query.above is None else query.above)).sum(axis=1).tolist()
        rivals = np.flatnonzero(values >= sides[1, -query.top :].min(initial=math.inf))
        highest = rivals[np.argsort(-values[rivals], kind="stable")[: query.top]].tolist()
        top = [(name_of(at), float(values[at]), float(bounds[at])) for at in highest]
        total, mean = _triple(ranges.total()), _triple(ranges.mean())
        return cls(unknown, likes[:2], total, mean, tuple(above), top, _runs(np.ones(len(values)), *sides))

    @property
    def table(self) -> Floats:
        return np.frombuffer(self.runs, "<f8").reshape(4, -1)

    @property
    def known(self) -> int:
        return int(self.table[0].sum())

    def shrunk(self) -> Self:
        """Join the values into runs, for sending. The lowest stays by itself, as do enough to judge `top`."""
        _, lows, values, highs = self.table
        count = len(values)
        tail = max(count - len(self.top) - 1, 0)
        if tail <= _RUNS:
            return self
        starts = np.unique([0, *np.linspace(1, tail, _RUNS, dtype=np.int64), *range(tail, count)])
        ends = np.append(starts[1:], count)
        runs = _runs(ends - starts, lows[starts], values[(starts + ends) // 2], highs[ends - 1])
        return msgspec.structs.replace(self, runs=runs)


def _runs(*rows: np.ndarray) -> bytes:
    return np.array(rows, "<f8").tobytes()


def merge(query: Query, parts: Sequence[Partial]) -> dict[str, Any]:
    """Merge the coordinators' parts into the fields of `/api/aggregates`."""
    unknown = sum((Counter(part.unknown) for part in parts), Counter[str]())
    likes = {like for part in parts for like in part.likes}
    filled = [part for part in parts if part.runs] or parts[:1]
    table = np.hstack([part.table for part in filled])
    lows, values, highs = (np.repeat(side, table[0].astype(np.int64)) for side in table[1:])
    ranges, known = Ranges(lows, values, highs, np.arange(len(values)), 0), len(values)
    above = [sum(side) for side in zip(*(part.above for part in filled), strict=True)]
    return {
        "known": known,
        **{cause: unknown[cause] for cause in (*_LEFT_OUT, "ended")},
        "complete": not any(unknown[cause] for cause in _LEFT_OUT),
        "like": dict(zip(("metric", "kind", "unit"), likes.pop(), strict=True)) if len(likes) == 1 else None,
        "sum": _spelled(_weighted([(part.total, Fraction(1)) for part in filled])),
        "mean": _spelled(_weighted([(part.mean, Fraction(part.known, known or 1)) for part in filled])),
        "min": _spelled(_triple(ranges.aggregate(np.min))),
        "max": _spelled(_triple(ranges.aggregate(np.max))),
        "quantiles": {f"{share:g}": _spelled(_triple(ranges.quantile(share))) for share in query.quantiles},
        "count_above": None if query.above is None else _spelled(above),
        **_highest(query.top, filled, ranges),
    }


def _highest(count: int, parts: Sequence[Partial], ranges: Ranges) -> dict[str, Any]:
    """List the highest, as `aggregates.top_k` would over all the values."""
    top = sorted((entry for part in parts for entry in part.top), key=lambda entry: (-entry[1], entry[0]))[
        :count
    ]
    lows = Ranges.of([value for _, value, _ in top], [bound for _, _, bound in top]).lows
    rivals = len(ranges.highs) - np.searchsorted(np.sort(ranges.highs), lows) - 1
    floor = np.sort(ranges.lows)[-count] if len(ranges.lows) >= count else -math.inf
    return {
        "top": [
            {"node": name, "value": value, "bound": bound, "certain": others < count}
            for (name, value, bound), others in zip(top, rivals.tolist(), strict=True)
        ],
        "top_possible": int(np.count_nonzero(ranges.highs >= floor)),
    }


def _weighted(terms: Sequence[tuple[Triple, Fraction]]) -> Sequence[float]:
    """Add up intervals, each times its weight, rounding outward."""
    if len(terms) == 1:
        return terms[0][0]
    try:
        low, value, high = (
            float(sum(Fraction(triple[side]) * weight for triple, weight in terms)) for side in range(3)
        )
    except (OverflowError, ValueError):
        return -math.inf, math.nan, math.inf
    return math.nextafter(low, -math.inf), value, math.nextafter(high, math.inf)


def _triple(interval: Interval) -> Triple:
    return interval.low, interval.value, interval.high


def _spelled(triple: Sequence[float]) -> dict[str, float | None]:
    return dict(zip(("low", "value", "high"), map(number, triple), strict=True))
