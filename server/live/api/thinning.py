"""Thinning a stream's view for a plot."""

from dataclasses import dataclass, fields

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.protocol import View

_SLACK = 8
_SAMPLE = np.dtype(
    [(name, np.int64) for name in ("row", "time", "messages")]
    + [(name, np.float64) for name in ("value", "bound", "carried", "slack")]
)
"""One reading of a counter. `carried` adds up the values that resets took away, and `slack` their bounds."""


@dataclass(frozen=True)
class Points:
    """Each point stands for a run of readings, all of which lie between its `lows` and its `highs`."""

    rows: Ints
    times: Ints
    """Of the run's first reading."""
    sums: Floats
    lows: Floats
    highs: Floats
    readings: Ints
    gaps: Ints
    messages: Ints

    @property
    def values(self) -> Floats:
        """The mean of the run's view, or NaN if it is all gaps."""
        with np.errstate(invalid="ignore"):
            return self.sums / (self.readings - self.gaps)


class Thinner:
    """Takes views in order, and keeps at most `most` points, in constant memory."""

    def __init__(self, most: int) -> None:
        self.run_length = 1
        self._most, self._rows = most, 0
        self._parts = [self._points_of(View.join([]))]

    def add(self, view: View) -> None:
        self._parts.append(self._points_of(view))
        self._rows += len(view)
        if sum(len(part.rows) for part in self._parts) > _SLACK * self._most:
            self._parts = [self.points()]

    def points(self) -> Points:
        names = [spec.name for spec in fields(Points)]
        joined = Points(*(np.concatenate([getattr(part, name) for part in self._parts]) for name in names))
        while self._rows > self._most * self.run_length:
            self.run_length *= 2
        if not len(joined.rows):
            return joined
        starts = np.flatnonzero(np.diff(joined.rows // self.run_length, prepend=-1))
        with np.errstate(over="ignore", invalid="ignore"):
            return Points(
                joined.rows[starts],
                joined.times[starts],
                np.add.reduceat(joined.sums, starts),
                np.fmin.reduceat(joined.lows, starts),
                np.fmax.reduceat(joined.highs, starts),
                *(
                    np.add.reduceat(counts, starts)
                    for counts in (joined.readings, joined.gaps, joined.messages)
                ),
            )

    def _points_of(self, view: View) -> Points:
        rows, gaps = self._rows + np.arange(len(view)), np.isnan(view.values)
        with np.errstate(over="ignore"):
            band = view.values - view.bounds, view.values + view.bounds
        counts = np.ones_like(rows), gaps.astype(np.int64), view.sent.astype(np.int64)
        return Points(rows, view.times, np.where(gaps, 0.0, view.values), *band, *counts)


class RateThinner:
    """Like `Thinner`, for a counter's increase per second. A point is the rate from it to the next."""

    def __init__(self, most: int, ticks_per_second: int) -> None:
        self.run_length = 1
        self._most, self._ticks_per_second, self._rows = most, ticks_per_second, 0
        self._kept = self._last = np.zeros(0, _SAMPLE)

    def add(self, view: View) -> None:
        finite = np.flatnonzero(np.isfinite(view.values))
        if not len(finite):
            return
        samples = np.zeros(len(finite), _SAMPLE)
        samples["row"], samples["time"] = self._rows + np.arange(len(finite)), view.times[finite]
        samples["value"], samples["bound"] = view.values[finite], view.bounds[finite]
        before = np.concatenate([self._last if self._rows else samples[:1], samples[:-1]])
        reset = samples["value"] < before["value"]
        for total, step in (
            ("carried", np.where(reset, before["value"], 0.0)),
            ("slack", np.where(reset, before["bound"], 0.0)),
            ("messages", view.sent[finite]),
        ):
            samples[total] = before[total][0] + np.cumsum(step)
        self._rows, self._last = self._rows + len(finite), samples[-1:]
        while self._rows > self._most * self.run_length:
            self.run_length *= 2
        self._kept = np.concatenate(
            [part[part["row"] % self.run_length == 0] for part in (self._kept, samples)]
        )

    def points(self) -> Points:
        samples = np.concatenate([self._kept, self._last])
        samples = samples[np.unique(samples["time"], return_index=True)[1]]
        first, then = samples[:-1], samples[1:]
        seconds = (then["time"] - first["time"]) / self._ticks_per_second
        with np.errstate(over="ignore", invalid="ignore"):
            rates = (then["value"] - first["value"] + (then["carried"] - first["carried"])) / seconds
            bounds = (then["bound"] + first["bound"] + then["slack"] - first["slack"]) / seconds
            band = np.maximum(rates - bounds, 0.0), rates + bounds
        ones = np.ones(len(first), np.int64)
        return Points(
            first["row"], first["time"], rates, *band, ones, 0 * ones, then["messages"] - first["messages"]
        )
