"""`auto` with a pool of predictors, built in or the user's, which take over while they send fewer messages.

The sender runs `auto` and every member of the pool on all readings, and counts each one's messages.
While `auto` leads, its updates pass through as they are. A member's updates carry its state.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.snapshot import State
from fedmon.core.stream import Clock
from fedmon.predictors.pool import check_same_pool, make_pool
from fedmon.predictors.running import RunningPredictor
from fedmon.protocol.plan import NodePlan
from fedmon.protocol.policies.auto.ends import AutoReceiver, AutoSender
from fedmon.protocol.policies.base import Readings, Receiver, Sender, Setup, Updates
from fedmon.protocol.policies.fedamon.monitoring import run_to_message
from fedmon.protocol.policies.fedamon.parameters import ParameterReader, write_parameters
from fedmon.protocol.policies.options import AutoOptions
from fedmon.protocol.wire.words import as_updates, blame_wire, each_update, join_updates, join_words

_AUTO = -1
"""As the leader; and as a member's first word, after which come the words for a new `AutoReceiver`."""
_ESCAPE = -64
"""While `auto` leads, this first word comes before a member's update, or one of its own that starts so."""

_ROUND = 64
"""Readings from one choice of leader to the next."""
_KEPT = 0.95
"""The share of a message count that lasts from one round to the next."""
_KEPT_AFTER_SHIFT = 0.25
_LEAST_SAVING = 0.1
"""The least share of `auto`'s messages that a member must save, as its updates are longer."""


class PoolSender(Sender):
    codec = 3
    saved = ("_auto", "_running", "_counts", "_fresh", "_leader", "_chosen", "_fed", "_wins")

    def __init__(self, setup: Setup, options: AutoOptions) -> None:
        self._auto = AutoSender(setup)
        self._running = [
            RunningPredictor(predictor) for predictor in make_pool(options.pool, setup.predictors)
        ]
        # `auto`'s come last, so that `_AUTO` is their index.
        self._counts = np.zeros(len(self._running) + 1)
        self._fresh = np.zeros(len(self._counts), np.int64)
        self._leader = self._chosen = _AUTO
        self._fed = 0
        self._wins: dict[str, int] = {}

    def feed(self, readings: Readings) -> Updates:
        parts, start = [], 0
        while start < len(readings.values):
            count = _ROUND - self._fed % _ROUND
            present = np.flatnonzero(~np.isnan(readings.values[start : start + count]))
            due = self._chosen != self._leader and len(present) > 0
            # A new leader takes over with an update, so it has to wait for the end of a gap.
            if due and present[0] > 0:
                count, due = int(present[0]), False
            piece = readings.cut(slice(start, start + count))
            parts.append(self._run(piece, self._chosen if due else self._leader))
            start += len(piece.values)
            self._fed += len(piece.values)
            if self._fed % _ROUND == 0:
                self._choose()
        return join_updates(parts)

    def _run(self, piece: Readings, leader: int) -> Updates:
        before, self._leader = self._leader, leader
        leading = piece
        if leader != before:
            leading = piece._replace(forced=np.append(True, piece.forced[1:]))
            if leader == _AUTO:
                self._auto.start_over()
        earlier_wins = self._auto.wins()
        updates = self._auto.feed(leading if leader == _AUTO else piece)
        self._fresh[_AUTO] += np.count_nonzero(updates.sizes)
        views, spoke = np.empty(len(piece.values)), np.empty(len(piece.values), np.bool_)
        for index, member in enumerate(self._running):
            if index == leader:
                updates = self._lead(member, leading, before, spoke)
            else:
                member.run(piece.values, piece.bounds, piece.forced, views, spoke)
            self._fresh[index] += np.count_nonzero(spoke)
        if leader != _AUTO:
            self._credit(self._running[leader].predictor.name, len(views))
            return updates
        for name, wins in self._auto.wins().items():
            self._credit(name, wins - earlier_wins.get(name, 0))
        passed = {}
        for row, words in each_update(updates.sizes, updates.words):
            if row == 0 and before != _AUTO:
                passed[row] = join_words([_AUTO], words)
            else:
                passed[row] = join_words([_ESCAPE], words) if words[0] == _ESCAPE else words
        return as_updates(passed, updates.views)

    def _lead(self, member: RunningPredictor, piece: Readings, before: int, spoke: Bools) -> Updates:
        values = piece.values
        views, updates, row = np.empty(len(values)), {}, 0
        while row < len(values):
            row += run_to_message(member, piece.cut(slice(row, None)), views[row:], spoke[row:])
            if spoke[row - 1]:
                words, views[row - 1] = write_parameters(
                    member, values[row - 1], named=before != self._leader
                )
                updates[row - 1] = join_words([_ESCAPE], words) if before == _AUTO else words
                before = self._leader
        return as_updates(updates, views)

    def _choose(self) -> None:
        """Choose the next leader. A change costs a message, so the lead must be more than chance."""
        self._counts = _KEPT * self._counts + self._fresh
        self._fresh[:] = 0
        best = int(self._counts[:_AUTO].argmin())
        best = best if self._counts[best] < self._counts[_AUTO] else _AUTO
        fewest, leading = self._counts[best], self._counts[self._leader]
        needed = 1 + math.sqrt(leading + fewest)
        if self._leader == _AUTO:
            needed = max(2 * needed, _LEAST_SAVING * leading)
        self._chosen = best if leading - fewest > needed else self._leader

    def _credit(self, name: str, readings: int) -> None:
        self._wins[name] = self._wins.get(name, 0) + readings

    def warm_up(self, history: Readings) -> None:
        self._auto.warm_up(history)
        for member in self._running:
            values, _, bounds, forced, _ = history.cut(slice(-member.predictor.window - _ROUND, None))
            member.run(values, bounds, forced, np.empty(len(values)), np.empty(len(values), np.bool_))

    def set_plan(self, plan: NodePlan) -> None:
        self._auto.set_plan(plan)

    def reselect(self) -> None:
        self._auto.reselect()
        self._counts *= _KEPT_AFTER_SHIFT

    def wins(self) -> dict[str, int]:
        return dict(self._wins)

    def save(self) -> State:
        return {**super().save(), "pool": [member.predictor.name for member in self._running]}

    def load(self, state: State) -> None:
        check_same_pool(state["pool"], [member.predictor for member in self._running])
        super().load(state)


class PoolReceiver(Receiver):
    policy = "auto"
    saved = ("_auto", "_reader")

    def __init__(self, clock: Clock, predictors: Sequence[Any] = ()) -> None:
        self._clock = clock
        self._auto: AutoReceiver | None = AutoReceiver(clock)
        self._reader = ParameterReader(predictors)

    def feed(self, sizes: Ints, words: Ints, times: Ints, bounds: Floats) -> Floats:
        views, done = np.empty(len(sizes)), 0
        for_auto: dict[int, Ints] = {}

        def catch_up(end: int) -> None:
            rows = slice(done, end)
            if self._auto is None:
                self._reader.coast(views[rows])
            else:
                own_sizes, own_words, _ = as_updates(for_auto, views[rows])
                views[rows] = self._auto.feed(own_sizes, own_words, times[rows], bounds[rows])
            for_auto.clear()

        with blame_wire():
            for row, update in each_update(sizes, words):
                first, second = update[0], update[1] if len(update) > 1 else None
                if self._auto is not None and (first != _ESCAPE or second == _ESCAPE):
                    for_auto[row - done] = update[1:] if first == _ESCAPE else update
                    continue
                catch_up(row)
                if self._auto is None and first == _AUTO and second is not None:
                    self._auto, for_auto[0], done = AutoReceiver(self._clock), update[1:], row
                else:
                    views[row] = self._reader.read(update if self._auto is None else update[1:])
                    self._auto, done = None, row + 1
            catch_up(len(views))
        return views

    def peek(self, times: Ints, bounds: Floats) -> Floats:
        return self._reader.peek(len(times)) if self._auto is None else self._auto.peek(times, bounds)

    @property
    def model(self) -> str:
        return self._reader.model if self._auto is None else self._auto.model
