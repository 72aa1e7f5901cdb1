"""Judging the dates of live readings by the coordinator's clock."""

import time

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.errors import WireError
from fedmon.core.stream import TICKS_PER_SECOND, Clock
from fedmon.link import clocks
from fedmon.link.clocks import AHEAD_SECONDS, FAR_AHEAD_SECONDS
from server.live.core.stream import LiveStream
from server.live.spelling import LATEST

_ZONE_SECONDS = 14 * 3600
"""The most by which a wall-clock time with no zone is ahead of UTC."""


class WrongDate(WireError):
    """A live stream's time has leapt years past this machine's clock."""


def horizon(clock: Clock) -> int:
    """Find the latest time, in this clock, that a live reading can rightly have now."""
    if clock.unit == "step":
        return LATEST
    return min(int(_now(clock) + AHEAD_SECONDS) * TICKS_PER_SECOND[clock.unit], LATEST)


def was_ahead(stream: LiveStream, new: int) -> bool:
    """Say whether a stream's last reading has a wrong date, so that the earlier time `new` may follow."""
    clock, last = stream.state.clock, stream.progress.time
    if last is None or clock.unit == "step":
        return False
    second = TICKS_PER_SECOND[clock.unit]
    return clocks.was_ahead(last / second, new / second, _now(clock))


def needs_check(stream: LiveStream, origin: str) -> bool:
    """Say whether a stream has history that readings from `origin` may not be able to follow."""
    last = stream.progress.time
    return last is not None and (stream.state.origin != origin or last > horizon(stream.state.clock))


def check_dates(times: Ints, last_time: int | None, clock: Clock) -> None:
    """Raise `WrongDate` if a time is years past both the clock and the time before it."""
    if clock.unit == "step" or not len(times):
        return
    second, now = TICKS_PER_SECOND[clock.unit], time.time()
    if int(times[-1]) / second <= now + FAR_AHEAD_SECONDS:
        return
    seconds = np.append(last_time or 0, times) / second
    if (seconds[1:] > np.maximum(seconds[:-1], now) + FAR_AHEAD_SECONDS).any():
        raise WrongDate(
            "its readings are dated years ahead of the coordinator's clock; set the clock that is "
            "wrong, and if that is the agent's, start it with a new --state"
        )


def _now(clock: Clock) -> float:
    return time.time() if clock.utc or clock.epoch else time.time() + _ZONE_SECONDS
