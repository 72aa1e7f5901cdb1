"""The deadband: send a reading, exactly, when it is more than ε from the last one sent."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.errors import WireError
from fedmon.core.kernels import Record, kernel, lean_kernel, step_kernel
from fedmon.core.stream import Clock
from fedmon.protocol.bounds.limits import is_off, limits_at
from fedmon.protocol.policies.base import Readings, Receiver, Sender, Setup, Updates
from fedmon.protocol.wire.numbers import from_number, next_number

HELD = np.dtype([("value", "<f8"), ("form", "<i8"), ("digits", "<i8")])
"""The last value sent, and the pair of integers that it was sent as."""

BASELINE = np.dtype([("value", "<f8"), ("bound", "<f8"), ("messages", "<i8")])


def deadband_messages(values: ArrayLike, error_bound: ArrayLike) -> int:
    """Count the messages that a plain deadband sends, for one absolute bound or one for each reading.

    It also speaks at the first reading, where a gap starts, after a gap, and where the bound changes.
    """
    readings = np.array(values, np.float64)
    readings[np.isinf(readings)] = np.nan
    baseline = new_baseline()
    bounds = np.array(np.broadcast_to(error_bound, readings.shape), np.float64)
    run_baseline(baseline, readings, bounds)
    return int(baseline[0]["messages"])


def new_baseline() -> np.ndarray:
    return np.array([(math.nan, math.nan, 0)], BASELINE)


@kernel
def run_baseline(baseline: np.ndarray, values: Floats, bounds: Floats) -> Bools:
    """Count a deadband's messages, and return the readings at which every policy has to speak."""
    last = baseline[0]
    forced = np.empty(len(values), np.bool_)
    for row in range(len(values)):
        value = values[row]
        if math.isnan(value):
            forced[row] = False
            speaks = last.messages == 0 or not math.isnan(last.value)
        else:
            forced[row] = math.isnan(last.value) or bounds[row] != last.bound
            speaks = forced[row] or abs(value - last.value) > bounds[row]
        last.value = value if speaks else last.value
        last.bound = bounds[row]
        last.messages += speaks
    return forced


@step_kernel
def write_held(held: Record, value: float, tolerance: float, words: Ints, at: int) -> int:
    """Put one word (a change in the last digits) or two (a whole number) at `at`; return the count."""
    size, form, digits = next_number(held.form, value, tolerance)
    if size == 1:
        words[at] = digits - held.digits
    else:
        words[at], words[at + 1] = form, digits
    return size


@step_kernel
def read_held(held: Record, words: Ints, at: int, size: int) -> None:
    if size == 1:
        held.digits += words[at]
    else:
        held.form, held.digits = words[at], words[at + 1]
    held.value = from_number(held.form, held.digits)


@lean_kernel
def _send(state: np.ndarray, readings: Readings, sizes: Ints, words: Ints, views: Floats) -> int:
    held = state[0]
    values, _, bounds, forced, limits = readings
    at = 0
    for row in range(len(values)):
        if forced[row] or is_off(held.value, values[row], bounds[row], limits_at(limits, row)):
            sizes[row] = write_held(held, values[row], 0.0, words, at)
            read_held(held, words, at, sizes[row])
            at += sizes[row]
        views[row] = held.value
    return at


@lean_kernel
def _receive(state: np.ndarray, sizes: Ints, words: Ints, views: Floats) -> bool:
    held = state[0]
    at = 0
    for row in range(len(sizes)):
        if sizes[row] > 2:
            return False
        if sizes[row] > 0:
            read_held(held, words, at, sizes[row])
            at += sizes[row]
        views[row] = held.value
    return True


class DeadbandSender(Sender):
    codec = 0
    saved = ("_held", "_readings")

    def __init__(self, setup: Setup) -> None:
        self._held = np.zeros(1, HELD)
        self._readings = 0

    def feed(self, readings: Readings) -> Updates:
        count = len(readings.values)
        sizes, words, views = np.zeros(count, np.int64), np.empty(2 * count, np.int64), np.empty(count)
        used = _send(self._held, readings, sizes, words, views)
        self._readings += count
        return Updates(sizes, words[:used], views)

    def wins(self) -> dict[str, int]:
        return {"deadband": self._readings}


class DeadbandReceiver(Receiver):
    policy = "deadband"
    saved = ("_held",)

    def __init__(self, clock: Clock, predictors: Sequence[Any] = ()) -> None:
        self._held = np.zeros(1, HELD)

    def feed(self, sizes: Ints, words: Ints, times: Ints, bounds: Floats) -> Floats:
        views = np.empty(len(sizes))
        if not _receive(self._held, sizes, words, views):
            raise WireError("an update is too long for a deadband")
        return views

    def peek(self, times: Ints, bounds: Floats) -> Floats:
        return np.full(len(times), self._held[0]["value"])

    @property
    def model(self) -> str:
        return "deadband"
