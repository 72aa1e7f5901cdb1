"""Finding the time grid that a stream's readings lie on, and making its gaps explicit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.stream import TICKS_PER_SECOND, Clock, Stream
from fedmon.series.amounts import Amount, count_rows

MAX_SLOTS_PER_READING = 2
"""A grid that would be more than half empty is not made: the stream carries its times instead."""

_MAX_JITTER_SHARE = 0.25
_MAX_JITTER_SECONDS = 900  # below the hour of a clock change, and the days by which months differ
_MIN_READINGS_TO_SNAP = 8  # fewer times than this fit some grid by chance
_DAY = 86_400


@dataclass(frozen=True, eq=False)
class _Grid:
    start: int
    spacing: int
    slots: Ints
    """Where each reading lies, counted from `start`."""


def on_grid(stream: Stream) -> Stream:
    """Give the stream with its times snapped to their grid and every absent slot as NaN.

    Where there is no grid (repeated times, months, business days, sparse or irregular readings), the
    times stay as they are and `clock.spacing` is 0. No reading is dropped, merged or reordered.
    """
    return _place(stream)[0]


def split_history(stream: Stream, amount: Amount) -> tuple[Stream, Stream]:
    """Cut the stream after `amount` of its own rows (a share is rounded down), on one grid."""
    rows = count_rows(amount, len(stream))
    placed, slots = _place(stream)
    cut = rows
    if slots is not None:
        cut = int(slots[rows]) if rows < len(stream) else len(placed)
    return placed[:cut], placed[cut:]


def even_spacing(times: Ints) -> int:
    """Give the distance between the times if it is always the same, else 0."""
    steps = np.diff(times)
    return int(steps[0]) if len(steps) and steps[0] > 0 and (steps == steps[0]).all() else 0


def _place(stream: Stream) -> tuple[Stream, Ints | None]:
    """Give the stream on its grid, and the slot of each row if that differs from the row's number."""
    if len(stream) < 2:
        return stream, None
    spacing = even_spacing(stream.times)
    grid = None if spacing else _find_grid(stream.times, stream.clock)
    if grid is None:
        return replace(stream, clock=replace(stream.clock, spacing=spacing)), None
    values = np.full(int(grid.slots[-1]) + 1, np.nan)
    values[grid.slots] = stream.values
    times = grid.start + grid.spacing * np.arange(len(values), dtype=np.int64)
    clock = replace(stream.clock, spacing=grid.spacing)
    return replace(stream, times=times, values=values, clock=clock), grid.slots


def _find_grid(times: Ints, clock: Clock) -> _Grid | None:
    span = int(times[-1]) - int(times[0])
    if span >= 2**62:
        return None
    steps = np.diff(times)
    shortest = int(steps.min())
    if shortest <= 0:
        return None
    max_slots = MAX_SLOTS_PER_READING * len(times)
    if span // shortest < max_slots and not (steps % shortest).any():
        if _business_days(times, shortest, clock):
            return None
        return _Grid(int(times[0]), shortest, (times - times[0]) // shortest)
    if clock.unit == "step" or len(times) < _MIN_READINGS_TO_SNAP:
        return None
    grid = _snap(times, steps, TICKS_PER_SECOND[clock.unit], max_slots)
    return None if grid is None or _business_days(times, grid.spacing, clock) else grid


def _business_days(times: Ints, spacing: int, clock: Clock) -> bool:
    """Say whether daily readings skip the same days of every week, which are then no gaps."""
    if clock.unit == "step" or spacing != _DAY * TICKS_PER_SECOND[clock.unit]:
        return False
    weekdays = (times // spacing + 3) % 7  # 1970-01-01 was a Thursday; Monday is 0
    seen = np.unique(weekdays)
    return bool(seen.max() < 5 or (len(seen) < 7 and len(times) >= 4 * 7))


def _snap(times: Ints, steps: Ints, second: int, max_slots: int) -> _Grid | None:
    """Give the grid with the roundest spacing that every time is close to, each in a slot of its own."""
    typical = float(np.median(steps))
    single = steps[np.abs(steps - typical) < typical / 2]
    if not len(single):
        return None
    elapsed = times - times[0]
    for spacing in _round_spacings(float(single.mean()), second):
        strides = (steps + spacing // 2) // spacing
        if strides.min() < 1 or strides.sum() >= max_slots:
            continue
        slots = np.concatenate([[0], np.cumsum(strides)])
        offsets = elapsed - slots * spacing
        early, late = int(offsets.min()), int(offsets.max())
        allowed = min(_MAX_JITTER_SHARE * spacing, _MAX_JITTER_SECONDS * second)
        first = int(times[0])
        middle = int(np.median(offsets))
        on_the_dot = (first + middle + spacing // 2) // spacing * spacing - first
        near = early - (late - early) // 2 <= on_the_dot <= late
        for shift in (on_the_dot if near else middle, middle, (early + late) // 2):
            if max(late - shift, shift - early) <= allowed:
                return _Grid(first + shift, spacing, slots)
    return None


def _round_spacings(estimate: float, second: int) -> Iterator[int]:
    """Yield spacings near `estimate`, as people set them: whole days first, single ticks last."""
    units = [seconds * second for seconds in (_DAY, 3600, 300, 60, 10, 1)]
    units += [10**power for power in range(8, -1, -1) if 10**power < second]
    rounded = dict.fromkeys(round(estimate / unit) * unit for unit in units)
    return (spacing for spacing in rounded if abs(spacing - estimate) < estimate / 10)
