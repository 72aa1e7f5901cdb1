"""All that one client needs to predict and forecast its stream."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Clock, Stream, Unit
from fedmon.forecast.ensemble.forecaster import Forecaster, Member
from fedmon.forecast.ensemble.intervals import MAX_HORIZON, Intervals, volatility
from fedmon.forecast.future import times_after
from fedmon.models.features import Column
from fedmon.models.portable import PortableModel, Scaling, columns_from_json, columns_to_json
from fedmon.models.regressors import Regressor
from fedmon.series.gaps import first_reading
from fedmon.series.grid import on_grid

_MOST_CROSSED_GAPS = 400


class GlobalModel(NamedTuple):
    """A finalist's regressor for the whole fleet. Each client that uses it adds its own `Scaling`."""

    family: str
    columns: tuple[Column, ...]
    regressor: Regressor

    def to_json(self) -> dict[str, Any]:
        """As plain data."""
        return {
            "family": self.family,
            "columns": columns_to_json(self.columns),
            "regressor": self.regressor.to_json(),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_json`."""
        return cls(
            str(data["family"]), columns_from_json(data["columns"]), Regressor.from_json(data["regressor"])
        )


class Span(NamedTuple):
    """The stream that a model was made for."""

    unit: Unit
    spacing: int
    rows: int
    first_time: int
    last_time: int

    @classmethod
    def of(cls, placed: Stream) -> Self:
        """The span of a stream that is on its grid, if it has one."""
        return cls(placed.clock.unit, placed.clock.spacing, len(placed), *placed.times[[0, -1]].tolist())


class Outlook(NamedTuple):
    """The steps after a stream's last row."""

    times: Ints
    predicted: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class StreamModel:
    """A forecaster with its intervals. Its methods take a stream's rows as they were read."""

    forecaster: Forecaster
    intervals: Intervals
    span: Span

    @property
    def choice(self) -> str:
        """Which models validation kept: `own`, `global`, `blend` or `last value`."""
        kinds = {"own" if member.shared is None else "global" for member in self.forecaster.members}
        return "blend" if len(kinds) > 1 else next(iter(kinds), "last value")

    def predict(self, stream: Stream) -> Floats:
        """Each row, one step ahead."""
        placed, slots = self._place(stream)
        return self.forecaster.predict(placed, self._first_row(placed))[slots]

    @np.errstate(over="ignore", invalid="ignore")
    def forecast(self, stream: Stream, horizon: int) -> Outlook:
        """`horizon` steps past the last row."""
        if not 1 <= horizon <= MAX_HORIZON:
            raise InputError(f"the horizon is from 1 to {MAX_HORIZON:,} steps, not {horizon:,}")
        placed, _ = self._place(stream)
        first_row, times = self._first_row(placed), times_after(placed, horizon)
        # Gaps at the end are steps ahead too. The path crosses the last few, and the interval grows with all.
        gaps = first_reading(placed.values[::-1])
        origin = len(placed) - min(gaps, _MOST_CROSSED_GAPS)
        crossed = np.append(placed.times[origin:], times)
        path = self.forecaster.paths(placed, np.array([origin]), crossed[None, :], first_row)[0, -horizon:]
        usual_error = volatility(self.forecaster, placed, first_row)[-1:]
        width = self.intervals.half_widths(usual_error, gaps + horizon)[0, gaps:]
        return Outlook(
            _in_unit(times, placed.clock.unit, stream.clock.unit), path, path - width, path + width
        )

    def _place(self, stream: Stream) -> tuple[Stream, Ints]:
        """The stream on the model's clock, and the slot of each of its rows."""
        unit, spacing = self.span.unit, self.span.spacing
        if (unit == "step") != (stream.clock.unit == "step"):
            wanted = "numbered steps, not timestamps" if unit == "step" else "timestamps, not numbered steps"
            raise InputError(f"{stream.name}: the model needs {wanted}")
        clock = Clock(unit, spacing)
        stream = Stream(stream.name, _in_unit(stream.times, stream.clock.unit, unit), stream.values, clock)
        numbered = replace(stream, values=np.arange(len(stream), dtype=np.float64))
        grid = on_grid(numbered) if spacing else numbered
        if len(stream) > 2 and grid.clock.spacing not in (0, spacing):
            raise InputError(
                f"{stream.name}: the model was fitted on a reading every {spacing} {unit}, "
                f"but these data have one every {grid.clock.spacing} {unit}"
            )
        slots, values = np.flatnonzero(~np.isnan(grid.values)), np.full(len(grid), np.nan)
        values[slots] = stream.values
        return Stream(stream.name, grid.times, values, clock), slots

    def _first_row(self, placed: Stream) -> int:
        """Off a grid, seasons and the trend go by row, so other data is lined up with the fitted rows."""
        _, _, rows, first_time, last_time = self.span
        start, fitted_end = int(placed.times[0]), int(np.searchsorted(placed.times, last_time, "right")) - 1
        if start == first_time or first_time == last_time:
            return 0
        if placed.times[fitted_end] == last_time:
            return rows - 1 - fitted_end
        return (start - first_time) * (rows - 1) // (last_time - first_time)

    def to_json(self) -> dict[str, Any]:
        """As plain data, where a global model is only named by its number."""
        members = [
            {"weight": weight, "own": model.to_json()}
            if shared is None
            else {"weight": weight, "global": shared, "frame": model.frame.to_json()}
            for weight, model, shared in self.forecaster.members
        ]
        return {"members": members, "widths": list(self.intervals.widths), "span": self.span._asdict()}

    @classmethod
    def from_json(cls, data: Mapping[str, Any], shared: Sequence[GlobalModel | None]) -> Self:
        """The inverse of `to_json`."""
        span = Span(data["span"]["unit"], *(int(data["span"][name]) for name in Span._fields[1:]))
        if span.unit not in ("step", *TICKS_PER_SECOND):
            raise InputError(f"{span.unit!r} is not a unit of time")
        members = tuple(_member(member, shared) for member in data["members"])
        widths = tuple(map(float, data["widths"]))
        if not all(0 <= width < np.inf for width in widths):
            raise InputError("an interval's width must be finite, and 0 or more")
        return cls(Forecaster(members), Intervals(widths), span)


def _member(data: Mapping[str, Any], shared: Sequence[GlobalModel | None]) -> Member:
    weight = float(data["weight"])
    if not 0 <= weight <= 1 + 1e-9:
        raise InputError(f"a member's weight is from 0 to 1, not {weight}")
    if "own" in data:
        return Member(weight, PortableModel.from_json(data["own"]))
    number = int(data["global"])
    if not 0 <= number < len(shared) or (model := shared[number]) is None:
        raise InputError(f"there is no global model {number}")
    return Member(weight, PortableModel(*model, Scaling.from_json(data["frame"])), number)


def _in_unit(times: Ints, unit: str, wanted: str) -> Ints:
    if unit == wanted:
        return times
    return times.astype(f"datetime64[{unit}]").astype(f"datetime64[{wanted}]").astype(np.int64)
