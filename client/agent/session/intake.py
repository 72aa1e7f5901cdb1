"""Putting live readings on their stream's clock: a time for those without one, and a grid if asked for."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from client.agent.options import Source
from client.agent.session.core import AgentCore
from client.agent.session.stream import AgentStream
from fedmon.core.errors import InputError
from fedmon.core.stream import Clock, Reading
from fedmon.link.clocks import FAR_AHEAD_SECONDS

NANOSECONDS_PER_TICK = 10**6
_MAX_FILL = 4096
"""A longer pause on a grid gets this many gaps, and then a jump in time."""


class Intake:
    """Times are kept to the millisecond. With an `interval` in seconds, they are snapped to that grid."""

    def __init__(self, interval: float | None = None, adaptive: bool = False, prefix: str = "") -> None:
        if interval is not None and not 0.001 <= interval <= 10**8:
            raise InputError(f"the interval must be from 0.001 to 100,000,000 seconds, not {interval}")
        spacing = 0 if adaptive or interval is None else round(interval * 1000)
        self._timed = Source(Clock("ms", spacing, utc=True), spacing / 1000, adaptive)
        self._counted = replace(self._timed, clock=Clock("step", 0), pace=0.0)
        self._prefix = prefix

    def take(self, core: AgentCore, readings: Iterable[Reading]) -> list[str]:
        """Give the core all of the readings that fit. Returns why each of the others does not."""
        named: dict[tuple[str, bool], list[Reading]] = defaultdict(list)
        for reading in readings:
            named[reading.name, reading.is_step].append(reading)
        problems: list[str] = []
        arrival, now = time.time_ns() // NANOSECONDS_PER_TICK, time.monotonic()
        for (name, is_step), own in named.items():
            try:
                stream = core.stream(self._prefix + name, self._counted if is_step else self._timed)
            except InputError as error:
                problems.append(str(error))
                continue
            times, values = _place(stream, own, arrival, problems, fill=not core.fault)
            if times:
                core.take(stream, np.array(times, np.int64), np.array(values), now)
        return problems


def _place(
    stream: AgentStream, readings: list[Reading], arrival: int, problems: list[str], fill: bool
) -> tuple[list[int], list[float]]:
    spacing, last = stream.state.clock.spacing, stream.last_time
    times: list[int] = []
    values: list[float] = []
    for reading in readings:
        if reading.time is None:
            tick = arrival if last is None else max(arrival, last + spacing)
        else:
            tick = reading.time if reading.is_step else reading.time // NANOSECONDS_PER_TICK
        if not reading.is_step and tick > max(last or 0, arrival) + FAR_AHEAD_SECONDS * 1000:
            problems.append(f"{stream.state.name}: a reading is dated years ahead of this machine's clock")
            continue
        if last is not None:
            slots = (tick - last + spacing // 2) // spacing if spacing else 1
            if tick < last or slots < 1:
                problems.append(f"{stream.state.name}: a reading is not later than the one before it")
                continue
            if spacing:
                missed = min(slots - 1, _MAX_FILL) if fill else 0
                times += range(last + spacing, last + spacing * (missed + 1), spacing)
                values += [math.nan] * missed
                tick = last + slots * spacing
        times.append(last := tick)
        values.append(reading.value if math.isfinite(reading.value) else math.nan)
    return times, values
