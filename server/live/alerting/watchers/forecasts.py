"""Rules with `within`: a stream that is on its way to a threshold, as a filling disk is."""

import math

from server.live.alerting.findings import Finding
from server.live.alerting.incidents import origin
from server.live.alerting.watchers.base import Watcher, spell_seconds
from server.live.core.fleet import LIVE
from server.live.core.stream import LiveStream
from server.live.forecasting.forecasts import Forecasts

ROUND_SECONDS = 5.0
CALM_SECONDS = 120.0
"""A stream must be off its way for this long, so that one which fills in bursts is one alert."""
_NEARLY_THERE = 0.1
"""A stream that has stopped with only this share of the way left has not recovered."""


class ForecastWatcher(Watcher):
    """Asks for each live stream's forecast in turn, round after round."""

    def start(self) -> None:
        self._asked_at = -math.inf
        self._calm_since: dict[str, float] = {}

    async def poll(self, now: float) -> None:
        if now - self._asked_at < ROUND_SECONDS:
            return
        self._asked_at = now
        firing = {finding.node: (subject, finding) for subject, finding in self.book.findings(self.rule)}
        indexes = self.fleet.select(self.selector)
        for stream in self.fleet.streams_at(indexes[self.fleet.latest(indexes, now).statuses == LIVE]):
            finding = await self._find(stream)
            if self.is_stopped:
                return
            if stream.name in firing:
                self._review(stream, *firing[stream.name], finding is not None, now)
            elif finding is not None and stream.index >= 0:
                self.book.add(self.rule, finding.host, finding)
        self._calm_since = {name: since for name, since in self._calm_since.items() if name in firing}

    async def _find(self, stream: LiveStream) -> Finding | None:
        for side, threshold in self.sides():
            crossing = await self.coordinator.extension(Forecasts).crossing(
                stream, threshold, side, self.seconds
            )
            if crossing is not None and (last := stream.progress).time is not None:
                text = f"will be {side} {threshold:.12g} in about {spell_seconds(crossing.seconds)}"
                text = text if crossing.seconds else f"is {side} {threshold:.12g}"
                value = last.value if math.isfinite(last.value) else None
                return Finding(
                    stream.name, origin(stream).host, last.time, stream.state.clock, text, value, False
                )
        return None

    def _review(
        self, stream: LiveStream, subject: str, finding: Finding, is_coming: bool, now: float
    ) -> None:
        value = stream.progress.value
        is_near = finding.value is not None and self._way_left(value) <= _NEARLY_THERE * self._way_left(
            finding.value
        )
        if is_coming or is_near or math.isnan(value):
            self._calm_since.pop(stream.name, None)
        elif now - self._calm_since.setdefault(stream.name, now) >= CALM_SECONDS:
            self.book.clear(self.rule, subject, stream.name)

    def _way_left(self, value: float) -> float:
        low, high = self.allowed_range()
        return max(min(value - low, high - value), 0.0)
