"""The fleet's aggregates over time, for a run's report."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from fedmon import aggregates
from fedmon.core.arrays import Floats, Ints
from fedmon.core.stream import Clock
from fedmon.protocol.wire.file import DecodedStream
from fedmon.series.writing import format_times

_MOMENTS = 400
_TOP = 5


@dataclass(frozen=True)
class FleetView:
    """Every stream's view at a few hundred common moments: a row a moment, a column a stream."""

    names: list[str]
    clock: Clock
    times: Ints
    values: Floats
    """NaN in a gap, and outside a stream's own span. Between its readings, the latest one stands."""
    bounds: Floats

    @classmethod
    def sample(cls, streams: Sequence[DecodedStream]) -> Self | None:
        """Sample the views. Gives None if no interval could be promised, or the times cannot be compared."""
        streams = [stream for stream in streams if len(stream.view)]
        if len({stream.clock.unit for stream in streams}) != 1 or not all(s.guaranteed for s in streams):
            return None
        times = _spread(np.unique(np.concatenate([_spread(stream.view.times) for stream in streams])))
        values = np.empty((len(times), len(streams)))
        bounds = np.empty_like(values)
        for column, stream in enumerate(streams):
            view = stream.view
            rows = np.searchsorted(view.times, times, side="right") - 1
            values[:, column] = np.where((rows >= 0) & (times <= view.times[-1]), view.values[rows], np.nan)
            bounds[:, column] = view.bounds[rows]
        if np.isnan(values).all():
            return None
        return cls([stream.name for stream in streams], streams[0].clock, times, values, bounds)

    def latest(self) -> dict[str, Any]:
        """Every aggregate, at the last of the moments at which the most streams are known."""
        known = np.isfinite(self.values).sum(axis=1)
        at = np.flatnonzero(known == known.max())[-1]
        now = self.values[at], self.bounds[at]
        threshold = float(f"{aggregates.mean(*now).value:.3g}")
        intervals = {
            "sum": aggregates.total(*now),
            "mean": aggregates.mean(*now),
            "min": aggregates.minimum(*now),
            "median": aggregates.quantile(*now, 0.5),
            "p95": aggregates.quantile(*now, 0.95),
            "max": aggregates.maximum(*now),
            "count_above": aggregates.count_above(*now, threshold),
        }
        top = asdict(aggregates.top_k(*now, _TOP))
        return {
            "time": format_times(self.times[[at]], self.clock)[0],
            "known": top["known"],
            "unknown": top["unknown"],
            "threshold": threshold,
            "intervals": {
                name: {"low": found.low, "value": found.value, "high": found.high}
                for name, found in intervals.items()
            },
            "top_k": {key: [self.names[i] for i in top[key]] for key in ("top", "certain", "possible")},
        }


def _spread(times: Ints) -> Ints:
    return times[np.linspace(0, len(times) - 1, min(len(times), _MOMENTS)).astype(np.int64)]
