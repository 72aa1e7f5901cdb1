"""A stream's predictions and forecast: how they travel, and the files that they are written to."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.convert import from_plain, to_plain
from fedmon.core.errors import InputError
from fedmon.core.stream import Clock, Stream
from fedmon.forecast.model_format import Shared, dump_model, read_model
from fedmon.forecast.saved import MODEL_FILE, ForecastModel
from fedmon.forecast.stream_model import Outlook, StreamModel
from fedmon.series.limits import outside_calendar
from fedmon.series.writing import Rows, write_table


@dataclass(frozen=True, eq=False)
class Outcome:
    """One stream's results. It holds the holdout's readings."""

    model: StreamModel
    holdout: Stream
    predicted: Floats
    outlook: Outlook

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data. Arrays go as their bytes, which keeps gaps and every digit."""
        times, path, lower, upper = self.outlook
        return {
            "model": dump_model(self.model),
            "clock": to_plain(self.holdout.clock),
            "holdout": _encode([self.holdout.times, self.holdout.values, self.predicted]),
            "outlook": _encode([times, path, *lower, *upper]),
        }

    @classmethod
    def from_json(cls, name: str, data: Mapping[str, Any], shared: Shared, levels: int) -> Self:
        """Read what `to_json` made, with intervals at so many `levels`."""
        model, clock = read_model(data["model"], shared), from_plain(Clock, data["clock"], "its clock")
        if clock.unit != model.span.unit:
            raise InputError("its times and its model are in different units")
        times, actual, predicted = _decode(data["holdout"], 3)
        future, path, *edges = _decode(data["outlook"], 2 + 2 * levels)
        if outside_calendar(np.append(times, future).view(np.int64), clock).any():
            raise InputError("its times are outside the years 1 to 9999")
        if np.isinf([actual, predicted]).any() or not np.isfinite(path).all():
            raise InputError("its predictions are not finite")
        outlook = Outlook(future.view(np.int64), path, np.array(edges[:levels]), np.array(edges[levels:]))
        return cls(model, Stream(name, times.view(np.int64), actual, clock), predicted, outlook)


def write_outcomes(
    outcomes: Sequence[Outcome], shared: Shared, levels: Sequence[float], folder: Path
) -> None:
    """Write predictions.csv, forecast.csv and model.json."""

    def predictions(outcome: Outcome) -> Rows:
        holdout = outcome.holdout
        return Rows(holdout.name, holdout.times, holdout.clock, [holdout.values, outcome.predicted])

    def forecast(outcome: Outcome) -> Rows:
        holdout, outlook = outcome.holdout, outcome.outlook
        return Rows(holdout.name, outlook.times, holdout.clock, list(outlook.columns(levels).values()))

    no_steps = np.empty((len(levels), 0))
    header = list(Outlook(np.empty(0, np.int64), no_steps[0], no_steps, no_steps).columns(levels))
    write_table(folder / "predictions.csv", ["actual", "predicted"], map(predictions, outcomes))
    write_table(folder / "forecast.csv", header, map(forecast, outcomes))
    model = ForecastModel({outcome.holdout.name: outcome.model for outcome in outcomes}, shared)
    (folder / MODEL_FILE).write_bytes(model.to_bytes())


def _encode(arrays: Sequence[Floats | Ints]) -> str:
    """Join arrays of one length, as little-endian 8-byte items."""
    return base64.b64encode(
        b"".join(each.astype(each.dtype.newbyteorder("<")).tobytes() for each in arrays)
    ).decode()


def _decode(text: str, count: int) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f8").astype(np.float64).reshape(count, -1)
