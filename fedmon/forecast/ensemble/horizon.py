"""The blend that forecasts many steps ahead: the classical methods, and the path of the regressors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.stream import Stream
from fedmon.forecast.ensemble.forecaster import Forecaster
from fedmon.forecast.ensemble.intervals import Intervals, residual_volatility, volatility
from fedmon.forecast.methods.catalog import METHODS, forecast_with
from fedmon.forecast.methods.seasons import Periods
from fedmon.series.gaps import first_reading

REGRESSORS = "regressors"
"""The member that feeds the one-step blend of the search's regressors on its own output."""
PRIORS = {REGRESSORS: 3.0, **{name: method.prior for name, method in METHODS.items()}}
"""Every member, with the trust that it has before any validation."""


@dataclass(frozen=True)
class HorizonBlend:
    """A weighted mean of members' paths, with intervals. The default is the regressors' path alone.

    `first_row` is as for a `Forecaster`.
    """

    regressors: Forecaster = field(default_factory=Forecaster)
    intervals: Intervals = field(default_factory=Intervals)
    weights: Mapping[str, float] = field(default_factory=lambda: {REGRESSORS: 1.0})
    periods: Periods | None = None
    """None in models of version 1, whose intervals are scaled by the regressors' own errors."""

    def predict(self, stream: Stream, first_row: int = 0, start: int = 0) -> Floats:
        """Predict each row from `start` on, one step ahead. The others are NaN, as is the first reading."""
        predicted = np.full(len(stream), np.nan)
        rows = np.arange(max(start, first_reading(stream.values) + 1), len(stream))
        predicted[rows] = self.paths(stream, rows, stream.times[rows, None], first_row)[:, 0]
        return predicted

    def paths(self, stream: Stream, origins: Ints, times: Ints, first_row: int = 0) -> Floats:
        """`paths[i, k]` is row `origins[i] + k`, at `times[i, k]`, from the rows before `origins[i]`."""
        paths = self.member_paths(list(self.weights), stream, origins, times, first_row)
        # As distances from one member, so that members which agree give exactly their value.
        with np.errstate(all="ignore"):
            blended = paths[..., 0] + (paths - paths[..., :1]) @ np.array(list(self.weights.values()))
        return np.where(np.isfinite(blended), blended, paths[..., 0])

    def member_paths(
        self, names: Sequence[str], stream: Stream, origins: Ints, times: Ints, first_row: int = 0
    ) -> Floats:
        """Forecast as `paths` does, by each of the members `names`: `[origin, step, member]`."""
        paths, classical = np.empty((*times.shape, len(names))), np.array(names) != REGRESSORS
        methods, periods = [name for name in names if name != REGRESSORS], self.periods or Periods()
        for at, origin in enumerate(origins.tolist() if methods else ()):
            paths[at][:, classical] = forecast_with(methods, stream.values[:origin], periods, times.shape[1])
        if not classical.all():
            paths[..., names.index(REGRESSORS)] = self.regressors.paths(stream, origins, times, first_row)
        return paths

    @np.errstate(all="ignore")
    def volatility(self, stream: Stream, first_row: int = 0) -> Floats:
        """Return the unit of `intervals` before each row, and after the last."""
        values, first = stream.values, first_reading(stream.values)
        if self.periods is None:
            errors = values - self.regressors.predict(stream, first_row)
            return residual_volatility(errors, first + self.regressors.depth)
        usual = volatility(values, self.periods.short, self.intervals.recent_rows)
        # One reading says nothing of how the stream moves, so it may move by as much as its size.
        return np.where(np.isnan(usual), abs(values[first]) or 1.0, usual)
