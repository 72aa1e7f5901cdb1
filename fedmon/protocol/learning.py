"""A stream's plan from its own history, and counting the messages that a plan leads to."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fedmon.core.stream import Stream
from fedmon.protocol.bounds import ErrorBound, value_range
from fedmon.protocol.encoder import Encoder
from fedmon.protocol.plan import NodePlan
from fedmon.protocol.policies.auto.encode_loop import LARGEST, SMALLEST
from fedmon.seasonality.profiles import (
    MAX_PERIOD,
    MIN_READINGS,
    calendar_periods,
    estimate_profile,
    find_period,
)
from fedmon.series.gaps import fill_forward, first_reading


def learn_plan(
    history: Stream, error_bound: ErrorBound | float | str, periods: Sequence[float] = ()
) -> NodePlan:
    """Learn a plan without a regressor. `periods` are the fleet's, in readings."""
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
    """Count the messages that an `Encoder` sends for `stream`."""
    encoder = Encoder("", stream.clock, error_bound, plan, policy, history=history)
    encoder.feed(stream.values, stream.times)
    return encoder.traffic.messages
