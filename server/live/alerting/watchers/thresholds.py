"""Rules with `above` or `below`, on each stream by itself.

Agents keep the view on its reading's side of every threshold, so the view's verdict is the reading's.
"""

import math
from collections.abc import Iterable

import numpy as np

from fedmon.core.markers import is_absent, is_stale
from fedmon.core.stream import TICKS_PER_SECOND
from fedmon.link.messages import THRESHOLDS
from server.live.alerting.findings import Finding
from server.live.alerting.incidents import origin
from server.live.alerting.watchers.base import Watcher
from server.live.core.extension import Change, Update
from server.live.core.stream import LiveStream
from server.live.spelling import number

_IGNORED, _CALM, _PENDING, _FIRING = range(4)

_Reading = tuple[int, float, bool, bool, bool]
"""A time and a view; and whether it is absent, a staleness marker, or within its bound of a threshold."""


class ThresholdWatcher(Watcher):
    """Sorts out with numpy the streams where nothing changes, and follows the others reading by reading."""

    def start(self) -> None:
        # By the streams' indexes. The last entry stays `_IGNORED`, for the index -1.
        self._states = np.zeros(1, np.int8)
        self._since: dict[str, int] = {}
        self._subjects = {finding.node: subject for subject, finding in self.book.findings(self.rule)}
        self._low, self._high = self.allowed_range()
        for stream in self.fleet.streams.values():
            self.on_stream(stream, "opened")

    def resume(self, key: str, body: int) -> None:
        if (stream := self.fleet.streams.get(key)) is not None and self._states[stream.index] == _CALM:
            self._since[key], self._states[stream.index] = body, _PENDING

    def on_stream(self, stream: LiveStream, change: Change) -> None:
        if stream.index >= len(self._states) - 1:
            self._states = np.pad(self._states, (0, len(self.fleet.table) + 1 - len(self._states)))
        if change == "ended":
            return  # Its last reading stands.
        if change == "opened" and self.selects(stream):
            waiting = _PENDING if stream.name in self._since else _CALM
            self._states[stream.index] = _FIRING if stream.name in self._subjects else waiting
        else:
            self._calm(stream)
            self._states[stream.index] = _IGNORED

    def on_views(self, update: Update) -> None:
        states = self._states[update.indexes]
        if not states.any():
            return
        columns = np.flatnonzero(states)
        views, states = update.views[:, columns], states[columns]
        past = (views > self._high) | (views < self._low)
        stays_firing = (states == _FIRING) & (past | is_absent(views)).all(axis=0)
        columns = columns[(past.any(axis=0) | (states != _CALM)) & ~stays_firing]
        if not len(columns):
            return
        views, bounds = update.views[:, columns].T, update.bounds[:, columns].T
        with np.errstate(invalid="ignore"):
            is_near = (bounds > 0) & (np.minimum(abs(views - self._low), abs(views - self._high)) <= bounds)
        times, lasting = (
            update.times.tolist(),
            round(self.seconds * TICKS_PER_SECOND.get(update.clock.unit, 1)),
        )
        tables = (table.tolist() for table in (views, is_absent(views), is_stale(views), is_near))
        for stream, *own in zip(self.fleet.streams_at(update.indexes[columns]), *tables, strict=True):
            self._follow(stream, lasting, zip(times, *own, strict=True))

    def _follow(self, stream: LiveStream, lasting: int, readings: Iterable[_Reading]) -> None:
        agent, is_guaranteed = self.fleet.agents[stream.state.agent], stream.state.guaranteed
        # An agent that is about to obey will settle a doubt. One that cannot obey never will.
        waits = THRESHOLDS in agent.features and is_guaranteed
        for time, value, is_no_reading, has_ended, is_near in readings:
            is_unsure = not is_guaranteed or (is_near and not agent.keeps_thresholds)
            if is_no_reading:
                continue
            if math.isnan(value):
                is_due = time - self._since.get(stream.name, math.inf) >= lasting
                if has_ended or is_due:
                    self._calm(stream)
            elif is_unsure and waits:
                continue
            elif self._low <= value <= self._high:
                self._calm(stream)
            elif stream.name not in self._subjects:
                if time - self._since.get(stream.name, time) >= lasting:
                    self._fire(stream, time, value, not is_unsure)
                elif stream.name not in self._since:
                    self._since[stream.name], self._states[stream.index] = time, _PENDING
                    self.remember(stream.name, time)

    def _fire(self, stream: LiveStream, time: int, value: float, is_certain: bool) -> None:
        self._calm(stream)
        host = self._subjects[stream.name] = origin(stream).host
        self._states[stream.index] = _FIRING
        text = self.word_breach(value)
        finding = Finding(stream.name, host, time, stream.state.clock, text, number(value), is_certain)
        self.book.add(self.rule, host, finding)

    def _calm(self, stream: LiveStream) -> None:
        if self._since.pop(stream.name, None) is not None:
            self.forget(stream.name)
        if (subject := self._subjects.pop(stream.name, None)) is not None:
            self.book.clear(self.rule, subject, stream.name)
        self._states[stream.index] = _CALM
