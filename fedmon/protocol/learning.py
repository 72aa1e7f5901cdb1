"""A node's plan from its own history, and counting the messages that a plan leads to."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from fedmon.forecast.gaps import fill_forward, first_reading
from fedmon.forecast.portable import PortableModel
from fedmon.predictors.season import MAX_PERIOD, MIN_READINGS, calendar_periods, estimate_profile, find_period
from fedmon.predictors.tuned import wire_size
from fedmon.protocol.auto import AutoSender
from fedmon.protocol.bounds import ErrorBound, value_range
from fedmon.protocol.deadband import DeadbandSender, new_baseline, run_baseline
from fedmon.protocol.encoder import Encoder
from fedmon.protocol.plan import NodePlan, RunsOn
from fedmon.protocol.policy import Readings, Setup
from fedmon.protocol.steering import BYTES_A_MESSAGE, LARGEST, SMALLEST
from fedmon.series.stream import Stream

_TOO_CLOSE_TO_CALL = 1.25
"""Within this factor, the node keeps both ways of running a model, and picks as it goes."""


def learn_plan(
    history: Stream, error_bound: ErrorBound | float | str, periods: Sequence[float] = ()
) -> NodePlan:
    """What can be learned without a regressor. `periods` are the fleet's, in readings."""
    plan = NodePlan(value_range(history.values), tuple(round(period) for period in periods))
    bound = ErrorBound.parse(error_bound).typical(history.values)
    values = fill_forward(history.values[first_reading(history.values) :])[-2 * MAX_PERIOD :]
    if len(values) < MIN_READINGS or not SMALLEST < bound < LARGEST or np.abs(values).max() > LARGEST:
        return plan
    period = find_period(values, bound, (*plan.periods, *calendar_periods(history.clock)))
    if not period:
        return plan
    profile, _ = estimate_profile(values, period)
    if history.clock.spacing:
        profile = np.roll(profile, (int(history.times[-1]) // history.clock.spacing + 1) % period)
    places = 2 - math.floor(math.log10(bound))
    return replace(plan, profile=tuple(round(entry, places) for entry in profile.tolist()))


def count_messages(
    stream: Stream,
    error_bound: ErrorBound | float | str,
    plan: NodePlan | None = None,
    policy: str = "auto",
    *,
    history: Stream | None = None,
) -> int:
    """How many messages an `Encoder` sends for `stream`."""
    encoder = Encoder("", stream.clock, error_bound, plan, policy, history=history)
    encoder.feed(stream.values, stream.times)
    return encoder.traffic.messages


class Rehearsal:
    """Monitors a history from the row `start` on, to see what models fitted on earlier rows would save."""

    def __init__(self, history: Stream, start: int, bound: float, periods: Sequence[float]) -> None:
        self._plan = NodePlan(periods=tuple(round(period) for period in periods))
        setup = Setup(history.clock, self._plan)
        self._sender = AutoSender(setup)
        if start:
            self._sender.warm_up(_as_readings(history[:start], bound))
        self._readings = _as_readings(history[start:], bound)
        self.deadband = int(np.count_nonzero(DeadbandSender(setup).feed(self._readings).sizes))
        """Updates of a deadband. Here and below, messages that announce gaps are left out."""
        self.untuned = int(np.count_nonzero(deepcopy(self._sender).feed(self._readings).sizes))
        """Updates of `auto` without a model."""

    def run(self, model: PortableModel) -> tuple[float, RunsOn]:
        """The messages of `model` alone, its own bytes included, and where it should run."""
        sender = deepcopy(self._sender)
        sender.set_plan(replace(self._plan, model=model, model_runs_on="both"))
        sender.feed(self._readings)
        messages = sender.model_messages()
        # The model is sent once, and monitoring goes on for longer than a rehearsal.
        shared = messages["view"] + wire_size(model) / BYTES_A_MESSAGE / 2
        best, worst = sorted((shared, messages["readings"]))
        if worst <= _TOO_CLOSE_TO_CALL * best:
            return best, "both"
        return best, "view" if best == shared else "readings"


def _as_readings(stream: Stream, bound: float) -> Readings:
    values, bounds = np.array(stream.values, np.float64), np.full(len(stream), bound)
    return Readings(
        values, np.array(stream.times, np.int64), bounds, run_baseline(new_baseline(), values, bounds)
    )
