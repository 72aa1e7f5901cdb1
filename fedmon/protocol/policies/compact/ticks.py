"""A frame's head, and its loop over ticks: the time, the bounds that change, and a reading of each stream."""

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.core.markers import ABSENT_BITS
from fedmon.models.program import Program
from fedmon.protocol.policies.compact.arithmetic import close, code_counted, code_number, finish, start
from fedmon.protocol.policies.compact.choices import choose_bound
from fedmon.protocol.policies.compact.floats import code_float
from fedmon.protocol.policies.compact.intrinsics import float_of, int64
from fedmon.protocol.policies.compact.lattice import bound_at
from fedmon.protocol.policies.compact.learned.advice import advise, follow
from fedmon.protocol.policies.compact.learned.forecasts import hear
from fedmon.protocol.policies.compact.readings import code_reading, is_asleep, refit
from fedmon.protocol.policies.compact.state import (
    ABSENT_FORM,
    BOUND,
    BOUND_FLOAT,
    HEAD,
    HEAD_NUMBER,
    NUMBER,
    TIME,
    TIME_NUMBER,
)

MAX_READING_BYTES = 512
"""No reading takes more with its bound, nor does a time or a frame's head."""

_MAX_TIME_DIGITS = 9


@lean_kernel
def code_head(coders: np.ndarray, groups: np.ndarray, ticks: int, changes: int) -> tuple[int, int]:
    """Begin a frame with its number of ticks, and the length in bytes of the changes at its end."""
    coder, group = coders[0], groups[0]
    start(coder)
    if not code_counted(coder, group, int64(HEAD), ticks != group.ticks or changes != 0):
        return group.ticks, 0
    group.ticks = code_number(coder, group, int64(HEAD_NUMBER), ticks)
    return group.ticks, code_number(coder, group, int64(HEAD_NUMBER), changes)


@lean_kernel
def _code_time(coder: Record, group: Record, time: int) -> None:
    """Code a time by how far it is off the pace, the median of three intervals."""
    first, second, third = group.intervals[0], group.intervals[1], group.intervals[2]
    pace = max(min(first, second), min(max(first, second), third))
    off = time - group.time - pace
    is_off = code_counted(coder, group, TIME + (group.time_history & 3), off != 0)
    if is_off:
        digits = group.time_digits if group.tick else _MAX_TIME_DIGITS
        while coder.encoding and off % 10**digits:
            digits -= 1
        digits = group.time_digits + code_number(coder, group, int64(TIME_NUMBER), digits - group.time_digits)
        if not 0 <= digits <= _MAX_TIME_DIGITS:
            coder.damaged, digits = 1, 0
        # A late tick is followed by a short interval, so the sign is told against the one before.
        sign = -1 if first > pace else 1
        off = code_number(coder, group, int64(TIME_NUMBER + NUMBER), sign * (off // 10**digits))
        pace += sign * off * 10**digits
        group.time_digits = digits
    group.time += pace
    group.time_history = (group.time_history << 1 | is_off) & 3
    if group.tick:
        group.intervals[0] = pace
        group.intervals[1], group.intervals[2] = (first, second) if group.tick > 1 else (pace, pace)


@lean_kernel
def _code_bound(coder: Record, group: Record, stream: Record, bound: float) -> None:
    if code_counted(coder, group, int64(BOUND + 1), bound != group.bound):
        group.bound = code_float(coder, group, int64(BOUND_FLOAT), bound)
    if not 0.0 <= group.bound < np.inf:
        coder.damaged, group.bound = 1, 0.0
    stream.bound = group.bound
    refit(stream, int64(0))


@step_kernel
def _code_bounds(
    coder: Record, group: Record, streams: np.ndarray, sources: np.ndarray, values: Floats, bounds: Floats
) -> None:
    """Code the bounds that change at a tick."""
    any_changes = False
    for slot in range(len(streams) if coder.encoding else 0):
        stream = streams[slot]
        if stream.kind and (bounds[slot] != stream.bound or stream.threshold_count):
            any_changes |= choose_bound(stream, sources[slot], values[slot], bounds[slot]) != stream.bound
    if not code_counted(coder, group, int64(BOUND), any_changes):
        return
    changed = False
    for slot in range(len(streams)):
        stream = streams[slot]
        if stream.kind:
            bound = choose_bound(stream, sources[slot], values[slot], bounds[slot]) if coder.encoding else 0.0
            changed = code_counted(
                coder, group, BOUND + 2 + 2 * stream.started + changed, bound != stream.bound
            )
            if changed:
                _code_bound(coder, group, stream, bound)


@step_kernel
def _code_member(
    coder: Record,
    group: Record,
    stream: Record,
    source: Record,
    programs: Program,
    memory: Floats,
    value: float,
) -> float:
    has_plan = stream.period != 0 or stream.has_model != 0
    if has_plan and not is_asleep(stream):
        advise(group, stream, programs, memory)
    view = code_reading(coder, group, stream, source, value)
    if has_plan and stream.form != ABSENT_FORM:
        follow(stream, memory)
    return view


@lean_kernel
def code_ticks(
    coders: np.ndarray,
    groups: np.ndarray,
    streams: np.ndarray,
    programs: Program,
    memory: Floats,
    sources: np.ndarray,
    first: int,
    times: Ints,
    values: Floats,
    bounds: Floats,
    sent: Bools,
) -> tuple[int, int]:
    """Code the ticks from `first` on. Views replace `values`, and the bounds that hold replace `bounds`.

    Returns the next tick, and the frame's length if that was the last. An encoder stops early when its
    buffer may not hold another tick.
    """
    coder, group = coders[0], groups[0]
    for tick in range(first, len(times)):
        if coder.damaged or (
            coder.encoding and coder.size - coder.at < MAX_READING_BYTES * (len(streams) + 2)
        ):
            return tick, -1
        coder.previous_form, coder.previous_unusual, coder.previous_bin, coder.surprised = 0, 0, 0, 0
        _code_time(coder, group, times[tick])
        times[tick] = group.time
        _code_bounds(coder, group, streams, sources, values[tick], bounds[tick])
        for slot in range(len(streams)):
            stream, heard = streams[slot], group.heard
            if stream.kind:
                source = sources[slot * coder.encoding]
                view = _code_member(coder, group, stream, source, programs, memory, values[tick, slot])
                values[tick, slot], bounds[tick, slot] = view, bound_at(stream, view)
                sent[tick, slot] = coder.corrected != 0 and stream.form != ABSENT_FORM
            else:
                values[tick, slot], bounds[tick, slot], sent[tick, slot] = float_of(ABSENT_BITS), 0.0, False
            if group.heard == heard:
                hear(group, 0.0, 0.0)
        group.tick += 1
        if coder.surprised or coder.waited >= 0:
            coder.waited += 1
            if coder.waited == group.max_delay:
                close(coder)
        if not coder.encoding and coder.at > coder.size + MAX_READING_BYTES:
            coder.damaged = 1
    return len(times), finish(coder)
