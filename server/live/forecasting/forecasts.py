"""The coordinator's forecasts. History is read on the event loop in short turns, and fitted in a thread."""

import asyncio
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from fastapi import APIRouter
from prometheus_client.core import CounterMetricFamily, Metric

from fedmon.core.stream import TICKS_PER_SECOND
from fedmon.models.portable import PortableModel
from fedmon.protocol import View
from server.live.core.extension import Change, Extension
from server.live.core.stream import LiveStream
from server.live.forecasting.band import HISTORY_STEPS, Band, BandRequest, forecast_view, pace_of, step_for
from server.live.forecasting.budget import Budget
from server.live.forecasting.routes import forecast_routes
from server.live.forecasting.trend import LEAST_HISTORY_SECONDS, MOST_HORIZONS, Sketch, seconds_until_above
from server.live.spelling import EARLIEST, LATEST
from server.live.storage import history

if TYPE_CHECKING:
    from server.live.core.coordinator import Coordinator

Direction = Literal["above", "below"]

SHARE = 0.1
"""Of the time, for bands; and as much again for crossings, so that the page cannot hold up an alert."""
MOST_READINGS = 300_000
"""Of a stream's latest, for one forecast."""

_REFRESHES = 200
"""A crossing is estimated anew this many times in its horizon."""
_MOST_ANSWERS = 16


class Crossing(NamedTuple):
    """When a stream is expected to cross a threshold."""

    seconds: float
    """From its last reading; 0 if it is across. On a clock of steps, a step counts as a second."""
    time: int
    """In the stream's clock."""


@dataclass
class _Followed:
    """What is kept of a stream between questions about crossings."""

    kept_seconds: float
    lost: int
    sketch: Sketch = field(default_factory=Sketch)
    read_up_to: int = EARLIEST
    bound: float = 0.0
    answers: dict[tuple[float, Direction, float], tuple[int, int | None]] = field(default_factory=dict)
    """For each question: the last reading's time when it was answered, and the crossing's."""


class Forecasts(Extension):
    """Forecasts any stream on demand. It does no work for a stream that nobody asks about."""

    schema = "CREATE TABLE IF NOT EXISTS tuned_models (stream INTEGER PRIMARY KEY, model TEXT NOT NULL);"

    def __init__(self, coordinator: "Coordinator") -> None:
        super().__init__(coordinator)
        self.budgets = {"band": Budget(SHARE), "crossing": Budget(SHARE)}
        self._database = coordinator.store.database
        self._followed: dict[int, _Followed] = {}

    async def band(self, stream: LiveStream, question: BandRequest) -> Band:
        """Forecast a stream, with intervals for its true readings."""
        async with self.budgets["band"].turn():
            clock, view = stream.state.clock, await self._read(stream, EARLIEST, HISTORY_STEPS)
            pace = pace_of(view)
            if len(view) and (step := step_for(question.horizon, pace, clock)) != pace:
                view = await self._read(stream, max(int(view.times[-1]) - HISTORY_STEPS * step, EARLIEST))
            tuned = self._tuned_model(stream)
            return await asyncio.to_thread(forecast_view, stream.name, view, clock, question, tuned)

    async def crossing(
        self, stream: LiveStream, threshold: float, direction: Direction, within_seconds: float
    ) -> Crossing | None:
        """Tell when a steady trend takes a stream across `threshold`, if it does within that time.

        Ask as often as you like: the answer is kept until the stream has moved on by a 200th of the horizon.
        """
        if (now := stream.progress.time) is None:
            return None
        per_second, key = _ticks_per_second(stream), (threshold, direction, within_seconds)
        followed = self._follow(stream, now, within_seconds)
        answered_at, time = followed.answers.get(key, (EARLIEST, None))
        if now - answered_at > min(within_seconds / _REFRESHES * per_second, LATEST) or (
            time is not None and answered_at < now and time <= now
        ):
            async with self.budgets["crossing"].turn():
                time = await self._estimate(stream, followed, *key)
            if len(followed.answers) >= _MOST_ANSWERS:
                followed.answers.clear()
            followed.answers[key] = now, time
        return None if time is None else Crossing(max(time - now, 0) / per_second, time)

    def on_plan(self, stream: LiveStream, plan: dict[str, Any]) -> None:
        model = json.dumps(plan["model"])
        self._database.write("INSERT OR REPLACE INTO tuned_models VALUES (?, ?)", stream.state.id, model)

    def on_stream(self, stream: LiveStream, change: Change) -> None:
        self._followed.pop(stream.state.id, None)
        if change == "deleted":
            self._database.write("DELETE FROM tuned_models WHERE stream = ?", stream.state.id)

    def routes(self) -> APIRouter:
        return forecast_routes(self)

    def metrics(self) -> Iterable[Metric]:
        made = CounterMetricFamily("fedmon_forecasts", "Forecasts made since the start.", labels=["kind"])
        spent = CounterMetricFamily("fedmon_forecast_seconds", "The time that they took.", labels=["kind"])
        for kind, budget in self.budgets.items():
            made.add_metric([kind], budget.tasks)
            spent.add_metric([kind], budget.seconds)
        return made, spent

    def _follow(self, stream: LiveStream, now: int, horizon: float) -> _Followed:
        """Find what is kept of a stream. It starts anew if that is too short, or the history was cut back."""
        needed = max(MOST_HORIZONS * horizon, LEAST_HISTORY_SECONDS)
        kept, state = self._followed.get(stream.state.id), stream.state
        if kept is None or kept.kept_seconds < needed or kept.lost != state.lost or now < kept.read_up_to:
            kept = self._followed[state.id] = _Followed(needed, state.lost)
        return kept

    async def _estimate(
        self, stream: LiveStream, followed: _Followed, threshold: float, direction: Direction, horizon: float
    ) -> int | None:
        per_second = _ticks_per_second(stream)
        oldest = (stream.progress.time or 0) - round(followed.kept_seconds * per_second)
        view = await self._read(stream, max(followed.read_up_to + 1, oldest))
        if (known := np.isfinite(view.values)).any():
            seconds = view.times / per_second
            sketch = await asyncio.to_thread(
                followed.sketch.extended, seconds, view.values, followed.kept_seconds
            )
            followed.sketch, followed.read_up_to = sketch, int(view.times[known][-1])
            followed.bound = float(np.nan_to_num(view.bounds[known][-1]))
        sketch, sign = (followed.sketch, 1) if direction == "above" else (followed.sketch.mirrored(), -1)
        ahead = await asyncio.to_thread(
            seconds_until_above, sketch, sign * threshold, horizon, followed.bound
        )
        return None if ahead is None else min(followed.read_up_to + round(ahead * per_second), LATEST)

    async def _read(self, stream: LiveStream, start: int, most: int = MOST_READINGS) -> View:
        """Read the latest readings from `start` on, and let frames have their turn after each piece."""
        views, count = [], 0
        for piece in reversed(history.pieces(self.coordinator.store, stream, start, LATEST)):
            views.append(piece())
            if (count := count + len(views[-1])) >= most:
                break
            await asyncio.sleep(0)
        return View.join(reversed(views))[-most:]

    def _tuned_model(self, stream: LiveStream) -> PortableModel | None:
        rows = self._database.query("SELECT model FROM tuned_models WHERE stream = ?", stream.state.id)
        model = json.loads(rows[0][0]) if rows else None
        return model and PortableModel.from_json(model)


def _ticks_per_second(stream: LiveStream) -> int:
    return TICKS_PER_SECOND.get(stream.state.clock.unit, 1)
