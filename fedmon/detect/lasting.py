"""Whether an event was large for its stream and lasted, judged from the readings around it."""

from typing import Literal, NamedTuple

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.stream import TICKS_PER_SECOND, Clock
from fedmon.detect.events import Event
from fedmon.detect.rules import Rule

LEAST_READINGS = 5
"""Whatever a rule's `for` is, fewer readings than this have not lasted."""
READINGS_BEFORE = 600
"""The readings before an event that show the stream's usual range."""

_USUAL_RANGE = (0.01, 0.5, 0.99)
_SHARE_AWAY = 0.9
_LEAST_HISTORY = 3
"""A stream has no usual range until it has been seen for this many times as long as an event must last."""


class Judgement(NamedTuple):
    """What became of an event, with the stream's level before and after it if it has lasted."""

    outcome: Literal["lasted", "passed", "too early"]
    before: float = np.nan
    after: float = np.nan


def needs_judging(rule: Rule) -> bool:
    """Say whether a rule on events asks for more than the event itself."""
    return rule.for_ is not None or rule.change is not None


def lasting_until(rule: Rule, event: Event) -> int:
    """Give the time until which an event must last, in its own clock."""
    return event.since + round(rule.seconds * TICKS_PER_SECOND.get(event.clock.unit, 1))


def judge(rule: Rule, event: Event, times: Ints, values: Floats) -> Judgement:
    """Judge an event by its stream's readings, or by their rates if it is a counter.

    It has lasted if nearly all readings until `lasting_until` lie well outside the earlier range, and the
    level has changed by the rule's share. A gap has lasted if they are all empty.
    """
    start = int(np.searchsorted(times, event.since))
    end = max(int(np.searchsorted(times, lasting_until(rule, event))) + 1, start + LEAST_READINGS)
    during, earlier = values[start:end], values[max(start - READINGS_BEFORE, 0) : start]
    during, earlier = during[np.isfinite(during)], earlier[np.isfinite(earlier)]
    if event.kind == "gap":
        return Judgement("passed" if len(during) else "lasted" if end <= len(times) else "too early")
    if end > len(times):
        return Judgement("too early")
    is_young = event.since - int(times[0]) < _LEAST_HISTORY * (lasting_until(rule, event) - event.since)
    if not (len(during) and len(earlier)) or (is_young and start < READINGS_BEFORE):
        return Judgement("passed")
    low, before, high = np.quantile(earlier, _USUAL_RANGE).tolist()
    after = float(np.median(during))
    # As far past the usual range as that reaches from the usual level.
    is_away = during > 2 * high - before if after > before else during < 2 * low - before
    is_large = abs(after - before) >= rule.least_change * max(abs(before), abs(after))
    return Judgement("lasted" if is_large and is_away.mean() >= _SHARE_AWAY else "passed", before, after)


def rates(times: Ints, values: Floats, clock: Clock) -> Floats:
    """Turn a counter into its increase a second, or a step. It is NaN at the first reading and at a reset."""
    increases = np.diff(values, prepend=np.nan)
    seconds = np.diff(times, prepend=times[:1]) / TICKS_PER_SECOND.get(clock.unit, 1)
    return np.divide(increases, seconds, np.full(len(values), np.nan), where=(increases >= 0) & (seconds > 0))
