"""All that one client needs to predict and forecast its stream."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import InputError
from fedmon.core.stream import Clock, Stream, Unit
from fedmon.forecast.calendar import place, times_after
from fedmon.forecast.ensemble.forecaster import Forecaster
from fedmon.forecast.ensemble.horizon import HorizonBlend
from fedmon.forecast.ensemble.intervals import MAX_HORIZON
from fedmon.forecast.levels import LEVEL, level_name
from fedmon.forecast.opening_hours import OpeningHours
from fedmon.series.gaps import first_reading

_MOST_CROSSED_GAPS = 400


@dataclass(frozen=True)
class FittedRows:
    """The stream that a model was made for."""

    unit: Unit
    spacing: int
    rows: int
    first_time: int
    last_time: int

    @classmethod
    def of(cls, placed: Stream) -> Self:
        """Describe a stream that is on its grid, if it has one."""
        return cls(placed.clock.unit, placed.clock.spacing, len(placed), *placed.times[[0, -1]].tolist())


class Outlook(NamedTuple):
    """The steps after a stream's last row."""

    times: Ints
    predicted: Floats
    lower: Floats
    """By `[level, step]`, as is `upper`."""
    upper: Floats

    def columns(self, levels: Sequence[float]) -> dict[str, Floats | Ints]:
        """Name the columns of a table. `lower` and `upper` are of the first level."""
        columns: dict[str, Floats | Ints] = {"step": np.arange(1, len(self.times) + 1)}
        columns |= {"predicted": self.predicted, "lower": self.lower[0], "upper": self.upper[0]}
        for at, name in enumerate(map(level_name, levels if len(levels) > 1 else ())):
            columns |= {f"lower_{name}": self.lower[at], f"upper_{name}": self.upper[at]}
        return columns


@dataclass(frozen=True)
class StreamModel:
    """A stream's forecasters. Its methods take the stream's rows as they were read."""

    one_step: Forecaster | HorizonBlend
    """Fitted without the holdout. A stream too short for regressors has a blend of classical methods."""
    ahead: HorizonBlend
    """Fitted on every row."""
    span: FittedRows
    hours: OpeningHours | None = None
    non_negative: bool = False
    """Hold results at 0 or above, for as long as no reading is negative."""

    def predict(self, stream: Stream, start: int = 0) -> Floats:
        """Predict each row from `start` on, from the rows before it."""
        if start == len(stream):
            return np.empty(0)
        placed, slots = self._place(stream)
        first_row, slots = self._first_row(placed), slots[start:]
        if isinstance(self.one_step, Forecaster):
            predicted = self.one_step.predict(placed, first_row)
        else:  # Its methods are fitted anew for each row, so rows that are not asked for are spared.
            predicted = self.one_step.predict(placed, first_row, slots.min(initial=len(placed)))
        return np.maximum(predicted, self.floors(placed)[:-1])[slots]

    @np.errstate(over="ignore", invalid="ignore")
    def forecast(self, stream: Stream, horizon: int, levels: Sequence[float] = (LEVEL,)) -> Outlook:
        """Forecast `horizon` steps past the last row, with an interval at each of `levels`."""
        if not 1 <= horizon <= MAX_HORIZON:
            raise InputError(f"the horizon is from 1 to {MAX_HORIZON:,} steps, not {horizon:,}")
        placed, _ = self._place(stream)
        first_row, times = self._first_row(placed), times_after(placed, horizon, self.hours)
        # Gaps at the end are steps ahead too. The path crosses the last few, and the interval grows with all.
        gaps = first_reading(placed.values[::-1])
        origin = len(placed) - min(gaps, _MOST_CROSSED_GAPS)
        crossed = np.append(placed.times[origin:], times)
        path = self.ahead.paths(placed, np.array([origin]), crossed[None, :], first_row)[0, -horizon:]
        usual, floor = self.ahead.volatility(placed, first_row)[-1:], self.floors(placed)[-1]
        widths = np.vstack([self.ahead.intervals.half_widths(usual, gaps + horizon, each) for each in levels])
        path, widths = np.maximum(path, floor), widths[:, gaps:]
        times = _in_unit(times, placed.clock.unit, stream.clock.unit)
        return Outlook(times, path, np.maximum(path - widths, floor), path + widths)

    def floors(self, stream: Stream) -> Floats:
        """Give the least that may be forecast from before each row, and from after the last."""
        freed = np.logical_or.accumulate(np.append(not self.non_negative, stream.values < 0))
        return np.where(freed, -np.inf, 0.0)

    def _place(self, stream: Stream) -> tuple[Stream, Ints]:
        """Put the stream on the model's clock. Also returns the place of each of its rows."""
        unit, spacing = self.span.unit, self.span.spacing
        if (unit == "step") != (stream.clock.unit == "step"):
            wanted = "numbered steps, not timestamps" if unit == "step" else "timestamps, not numbered steps"
            raise InputError(f"{stream.name}: the model needs {wanted}")
        clock = Clock(unit, spacing)
        stream = Stream(stream.name, _in_unit(stream.times, stream.clock.unit, unit), stream.values, clock)
        if not (spacing or self.hours):
            return stream, np.arange(len(stream))
        placed, slots = place(stream, self.hours)
        if len(stream) > 2 and placed.clock.spacing not in (0, spacing):
            raise InputError(
                f"{stream.name}: the model was fitted on a reading every {spacing} {unit}, "
                f"but these data have one every {placed.clock.spacing} {unit}"
            )
        return replace(placed, clock=clock), slots

    def _first_row(self, placed: Stream) -> int:
        """Line other data up with the fitted rows: off a grid, seasons and the trend go by row."""
        rows, first_time, last_time = self.span.rows, self.span.first_time, self.span.last_time
        start, fitted_end = int(placed.times[0]), int(np.searchsorted(placed.times, last_time, "right")) - 1
        if start == first_time or first_time == last_time:
            return 0
        if placed.times[fitted_end] == last_time:
            return rows - 1 - fitted_end
        return (start - first_time) * (rows - 1) // (last_time - first_time)


def _in_unit(times: Ints, unit: str, wanted: str) -> Ints:
    if unit == wanted:
        return times
    return times.astype(f"datetime64[{unit}]").astype(f"datetime64[{wanted}]").astype(np.int64)
