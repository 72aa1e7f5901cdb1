"""The two ends of `auto` with a delay."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import WireError
from fedmon.core.snapshot import State
from fedmon.core.stream import Clock
from fedmon.protocol.plan import NodePlan
from fedmon.protocol.policies.auto.delay.blocks import (
    MAX_BLOCK,
    MAX_PERIOD,
    new_line,
    new_scratch,
    read_blocks,
)
from fedmon.protocol.policies.auto.delay.profiles import MIN_READINGS, better_profile
from fedmon.protocol.policies.auto.delay.writer import BlockWriter
from fedmon.protocol.policies.base import Readings, Receiver, Sender, Setup, Updates
from fedmon.protocol.wire.words import join_updates
from fedmon.seasonality.profiles import calendar_periods

_REMEMBERED = 2 * MAX_PERIOD
_REVIEW_EVERY = 16384


def _model(line: np.ndarray) -> str:
    return "seasonal segments" if line[0]["period"] > 1 else "segments"


class DelayedSender(Sender):
    """Writes blocks, and reviews the profile each time that the readings seen have doubled."""

    codec = 4
    saved = ("_writer", "_recent", "_fed", "_history", "_review_at", "_wins")

    def __init__(self, setup: Setup) -> None:
        self._clock = setup.clock
        self._writer = BlockWriter(min(setup.max_delay + 1, MAX_BLOCK), setup.kind == "counter")
        self._recent: Floats = np.empty(0)
        self._fed = self._history = 0
        self._review_at = MIN_READINGS
        self._wins: dict[str, int] = {}
        self._model = _model(self._writer.line)
        self.set_plan(setup.plan)

    def feed(self, readings: Readings) -> Updates:
        parts, start = [], 0
        while start < len(readings.values):
            values, _, bounds, forced, limits = readings.cut(
                slice(start, start + self._review_at - self._fed)
            )
            parts.append(self._count(self._writer.feed(values, bounds, forced, limits)))
            self._recent = np.concatenate((self._recent, values))[-_REMEMBERED:]
            self._fed += len(values)
            start += len(values)
            if self._fed == self._review_at:
                self._review(bounds[-1])
        return join_updates(parts)

    def settle(self) -> Updates:
        return self._count(self._writer.decide(settle=True))

    def warm_up(self, history: Readings) -> None:
        self._recent, self._history = history.values[-_REMEMBERED:].copy(), len(history.values)
        self._review(history.bounds[-1])

    def set_plan(self, plan: NodePlan) -> None:
        self._periods = (*plan.periods, len(plan.profile), *calendar_periods(self._clock))

    def reselect(self) -> None:
        self._review_at = min(self._review_at, self._fed + _REMEMBERED)

    def _review(self, bound: float) -> None:
        """Offer a better profile if there is one. The stream is taken to last twice as long again."""
        seen, line = self._history + self._fed, self._writer.line[0]
        self._review_at = self._fed + min(max(seen, MIN_READINGS), _REVIEW_EVERY)
        if self._writer.is_counter:  # A profile may predict a fall.
            return
        current = np.roll(line["profile"][: line["period"]], -self._fed)
        horizon = 2 * min(seen, _REVIEW_EVERY)
        found = better_profile(self._recent, current, bound, self._periods, self._writer.sight, horizon)
        self._writer.offer = np.empty(0) if found is None else np.roll(found, self._fed)

    def _count(self, updates: Updates) -> Updates:
        """Credit the decided readings to their model, which only the first block after a review changes."""
        before = int(np.argmax(np.append(updates.sizes, 1) > 0))
        for name, count in ((self._model, before), (_model(self._writer.line), len(updates.sizes) - before)):
            self._wins[name] = self._wins.get(name, 0) + count
        self._model = _model(self._writer.line)
        return updates

    def wins(self) -> dict[str, int]:
        return dict(self._wins)

    def load(self, state: State) -> None:
        super().load(state)
        self._model = _model(self._writer.line)


class DelayedReceiver(Receiver):
    policy = "auto"
    saved = ("_line",)

    def __init__(self, clock: Clock, predictors: Sequence[Any] = ()) -> None:
        self._line = new_line()

    def feed(self, sizes: Ints, words: Ints, times: Ints, bounds: Floats) -> Floats:
        views = np.empty(len(sizes))
        if not read_blocks(self._line, new_scratch(), sizes, (words << 1) ^ (words >> 63), bounds, views):
            raise WireError("a block of readings is damaged")
        return views

    @property
    def model(self) -> str:
        return _model(self._line)
