"""FEDAMON (Zhang and Duvignau, Information Systems 141, 2026): models are chosen from a pool by score.

The link runs one way, so each end holds a `ModelSelector` and tells it only what the updates carry.
The receiver's gives the view. The sender's stands in for the switch messages, which are counted as replies.

Updates that carry parameters leave the receiver no readings to score models on. There the sender's
selector alone chooses, and its choice rides in the update.
"""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import WireError
from fedmon.core.snapshot import State
from fedmon.core.stream import Clock
from fedmon.predictors.pool import MAX_POOL, STANDARD, check_same_pool, find_predictor, make_pool
from fedmon.predictors.running import RunningPredictor
from fedmon.protocol.policies.base import Readings, Receiver, Sender, Setup, Updates
from fedmon.protocol.policies.fedamon.monitoring import run_to_message
from fedmon.protocol.policies.fedamon.parameters import ParameterReader, write_parameters
from fedmon.protocol.policies.fedamon.selection import ModelSelector
from fedmon.protocol.policies.options import FedamonOptions
from fedmon.protocol.wire.words import (
    as_updates,
    blame_wire,
    each_update,
    join_words,
    new_held,
    read_name,
    read_series,
    write_name,
    write_series,
)

_READINGS, _PARAMETERS = 2, 6
_STANDARD_POOL = 0


class FedamonSender(Sender):
    saved = ("_selector", "_model", "_buffer", "_held", "_elapsed", "replies", "_wins")

    def __init__(self, setup: Setup, options: FedamonOptions) -> None:
        self.codec = _READINGS if options.updates == "readings" else _PARAMETERS
        self._pool = make_pool(options.pool, setup.predictors)
        self._selector = ModelSelector(self._pool, options)
        self._model = RunningPredictor(self._pool[0])
        self._buffer = np.empty(0)
        self._elapsed = 0
        self._held = new_held()
        self._wins = [0] * len(self._pool)

    def feed(self, readings: Readings) -> Updates:
        values, bounds = readings.values, readings.bounds
        views, spoke = np.empty(len(values)), np.empty(len(values), np.bool_)
        updates, row = {}, 0
        while row < len(values):
            taken = run_to_message(self._model, readings.cut(slice(row, None)), views[row:], spoke[row:])
            self._keep(values[row : row + taken])
            row += taken
            if spoke[row - 1]:
                updates[row - 1], views[row - 1] = self._update(bounds[row - 1])
        return as_updates(updates, views)

    def _keep(self, values: Floats) -> None:
        """Add readings to the buffer L. It holds consecutive ones only, so a gap empties it."""
        self._elapsed += len(values)
        self._wins[self._selector.selected] += len(values)
        # Adding 0 drops the sign of a zero, as the wire does.
        kept = np.concatenate((self._buffer, values))[-self._selector.capacity :] + 0.0
        gaps = np.flatnonzero(np.isnan(kept))
        self._buffer = kept[gaps[-1] + 1 :] if len(gaps) else kept

    def _update(self, bound: float) -> tuple[Ints, float]:
        selector, buffer = self._selector, self._buffer
        first, before = selector.readings == 0, selector.selected
        self._model = selector.receive(buffer, self._elapsed, bound)
        self._buffer, self._elapsed = np.empty(0), 0
        if self.codec == _PARAMETERS:
            return write_parameters(self._model, buffer[-1], first or selector.selected != before)
        self.replies = selector.switches
        words = write_series(self._held, buffer)
        return join_words(self._preamble(), words) if first else words, buffer[-1]

    def _preamble(self) -> list[int]:
        options, names = self._selector.options, tuple(predictor.name for predictor in self._pool)
        numbers = write_series(new_held(), np.array([options.alpha, options.threshold])).tolist()
        pool = [_STANDARD_POOL]
        if names != STANDARD:
            pool = [len(names), *(word for name in names for word in write_name(name))]
        return [options.window, options.start, len(numbers), *numbers, *pool]

    def wins(self) -> dict[str, int]:
        return {predictor.name: wins for predictor, wins in zip(self._pool, self._wins, strict=True)}

    def save(self) -> State:
        return {**super().save(), "pool": [predictor.name for predictor in self._pool]}

    def load(self, state: State) -> None:
        check_same_pool(state["pool"], self._pool)
        self._model = RunningPredictor(self._pool[state["selector"]["selected"]])
        super().load(state)


class ReadingsReceiver(Receiver):
    policy = "fedamon"
    saved = ("_preamble", "_selector", "_model", "_elapsed", "_held")

    def __init__(self, clock: Clock, predictors: Sequence[Any] = ()) -> None:
        self._predictors = predictors
        self._preamble: list[int] = []
        self._selector: ModelSelector | None = None
        self._model = RunningPredictor(find_predictor(STANDARD[0], ()))
        self._elapsed = 0
        self._held = new_held()

    def feed(self, sizes: Ints, words: Ints, times: Ints, bounds: Floats) -> Floats:
        views, done = np.empty(len(sizes)), 0
        with blame_wire():
            for row, update in each_update(sizes, words):
                self._model.coast(views[done:row])
                self._elapsed += row + 1 - done
                views[row], done = self._read(update, bounds[row]), row + 1
            self._model.coast(views[done:])
        self._elapsed += len(views) - done
        return views

    def _read(self, words: Ints, bound: float) -> float:
        if self._selector is None:
            self._selector = self._read_preamble(words)
            words = words[len(self._preamble) :]
        readings = read_series(self._held, words)
        if not 0 < len(readings) <= min(self._elapsed, self._selector.capacity):
            raise WireError("an update holds a wrong number of readings")
        self._model = self._selector.receive(readings, self._elapsed, bound)
        self._elapsed = 0
        return readings[-1]

    def _read_preamble(self, words: Ints) -> ModelSelector:
        try:
            window, start, length = words[:3].tolist()
            alpha, threshold = read_series(new_held(), words[3:][:length]).tolist()
            count, rest = int(words[3 + length]), words[4 + length :]
        except (ValueError, IndexError, OverflowError):
            raise WireError("the policy's options are damaged") from None
        if length < 0 or not 0 <= count <= MAX_POOL:
            raise WireError("the policy's options are damaged")
        names = list(STANDARD) if count == _STANDARD_POOL else []
        for _ in range(count):
            name, rest = read_name(rest)
            names.append(name)
        self._preamble = words[: len(words) - len(rest)].tolist()
        options = FedamonOptions(alpha=alpha, window=window, threshold=threshold, start=start)
        return ModelSelector([find_predictor(name, self._predictors) for name in names], options)

    def peek(self, times: Ints, bounds: Floats) -> Floats:
        views = np.empty(len(times))
        deepcopy(self._model).coast(views)
        return views

    @property
    def model(self) -> str:
        return self._model.predictor.name

    def load(self, state: State) -> None:
        if state["selector"] is not None:
            self._selector = self._read_preamble(np.array(state["preamble"], np.int64))
            self._model = RunningPredictor(self._selector.running[state["selector"]["selected"]].predictor)
        super().load(state)


class ParametersReceiver(Receiver):
    policy = "fedamon"

    def __init__(self, clock: Clock, predictors: Sequence[Any] = ()) -> None:
        self._reader = ParameterReader(predictors)

    def feed(self, sizes: Ints, words: Ints, times: Ints, bounds: Floats) -> Floats:
        views, done = np.empty(len(sizes)), 0
        with blame_wire():
            for row, update in each_update(sizes, words):
                self._reader.coast(views[done:row])
                views[row], done = self._reader.read(update), row + 1
            self._reader.coast(views[done:])
        return views

    def peek(self, times: Ints, bounds: Floats) -> Floats:
        return self._reader.peek(len(times))

    @property
    def model(self) -> str:
        return self._reader.model

    def save(self) -> State:
        return self._reader.save()

    def load(self, state: State) -> None:
        self._reader.load(state)
