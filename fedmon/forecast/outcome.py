"""What a client has to show at the end of a forecast job, and how that travels."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.convert import from_plain, to_plain
from fedmon.core.errors import InputError
from fedmon.core.stream import Clock, Stream
from fedmon.forecast.ensemble.intervals import backtest
from fedmon.forecast.measures import root_mean_square
from fedmon.forecast.stream_model import GlobalModel, Outlook, StreamModel
from fedmon.series.gaps import last_values
from fedmon.series.grid import split_history
from fedmon.series.limits import outside_calendar


@dataclass(frozen=True, eq=False)
class StepScores:
    """Forecasts from origins inside the holdout, for each step ahead that it is long enough for."""

    tried: Floats
    """Forecasts that had an interval and a reading to hold it against."""
    covered: Floats
    rmse: Floats
    naive_rmse: Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    """One client's results. It holds the holdout's readings."""

    model: StreamModel
    holdout: Stream
    predicted: Floats
    naive_rmse: float
    """The last value's error on the holdout. NaN where nothing could be scored."""
    outlook: Outlook
    steps: StepScores

    @property
    @np.errstate(over="ignore")
    def rmse(self) -> float:
        """The one-step error on the holdout."""
        return _rmse(self.holdout.values - self.predicted)

    def to_json(self) -> dict[str, Any]:
        """As plain data. Arrays go as their bytes, which keeps gaps and every digit."""
        return {
            "model": self.model.to_json(),
            "clock": to_plain(self.holdout.clock),
            "holdout": _encode([self.holdout.times, self.holdout.values, self.predicted]),
            "naive_rmse": _encode([np.array([self.naive_rmse])]),
            "outlook": _encode(self.outlook),
            "steps": _encode(list(vars(self.steps).values())),
        }

    @classmethod
    def from_json(cls, name: str, data: Mapping[str, Any], shared: Sequence[GlobalModel | None]) -> Self:
        """The inverse of `to_json`."""
        model, clock = (
            StreamModel.from_json(data["model"], shared),
            from_plain(Clock, data["clock"], "its clock"),
        )
        if clock.unit != model.span.unit:
            raise InputError("its times and its model are in different units")
        times, actual, predicted = _decode(data["holdout"], 3)
        future, path, lower, upper = _decode(data["outlook"], 4)
        steps = StepScores(*_decode(data["steps"], 4))
        if outside_calendar(np.append(times, future).view(np.int64), clock).any():
            raise InputError("its times are outside the years 1 to 9999")
        if np.isinf([actual, predicted]).any() or not np.isfinite(path).all():
            raise InputError("its predictions are not finite")
        if not ((steps.covered >= 0) & (steps.covered <= steps.tried) & (steps.tried < 2**53)).all():
            raise InputError("its coverage is not a count")
        return cls(
            model,
            Stream(name, times.view(np.int64), actual, clock),
            predicted,
            _decode(data["naive_rmse"], 1).item(),
            Outlook(future.view(np.int64), path, lower, upper),
            steps,
        )


@np.errstate(over="ignore", invalid="ignore")
def evaluate(model: StreamModel, stream: Stream, holdout_rows: int, horizon: int) -> Outcome:
    """Run a finished model over the last `holdout_rows` of `stream`, and on past its end."""
    cut = len(stream) - holdout_rows
    history, rest = split_history(stream, cut)
    placed = Stream(stream.name, np.append(history.times, rest.times), np.append(history.values, rest.values))
    tested = backtest(model.forecaster, placed, len(history), horizon)
    widths = model.intervals.half_widths(tested.volatility, tested.errors.shape[1])
    steps = StepScores(
        np.sum(~np.isnan(tested.errors) & ~np.isnan(widths), axis=0, dtype=np.float64),
        np.sum(np.abs(tested.errors) <= widths, axis=0, dtype=np.float64),
        np.array([_rmse(errors) for errors in tested.errors.T]),
        np.array([_rmse(errors) for errors in tested.naive_errors.T]),
    )
    naive_rmse = _rmse((stream.values - last_values(stream.values))[cut:])
    return Outcome(
        model, stream[cut:], model.predict(stream)[cut:], naive_rmse, model.forecast(stream, horizon), steps
    )


def _rmse(errors: Floats) -> float:
    scored = errors[~np.isnan(errors)]
    return root_mean_square(scored) if len(scored) else np.nan


def _encode(arrays: Sequence[Floats | Ints]) -> str:
    """Arrays of one length, as little-endian 8-byte items."""
    return base64.b64encode(
        b"".join(each.astype(each.dtype.newbyteorder("<")).tobytes() for each in arrays)
    ).decode()


def _decode(text: str, count: int) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f8").astype(np.float64).reshape(count, -1)
