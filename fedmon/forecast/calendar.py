"""A stream's calendar: where its readings lie in time, which seasons that implies, and what comes next."""

from dataclasses import replace

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Stream
from fedmon.forecast.methods.seasons import MAX_PERIOD, Periods
from fedmon.forecast.opening_hours import OpeningHours
from fedmon.series.grid import on_grid
from fedmon.series.limits import outside_calendar

_DAY = 86_400
_DAYS_PER_YEAR = 365.25
_RECENT_ROWS = 400


def place(stream: Stream, hours: OpeningHours | None) -> tuple[Stream, Ints]:
    """Put a stream on its opening hours, or else on its grid. Also returns the place of each of its rows."""
    if hours:
        return hours.place(stream)
    grid = on_grid(replace(stream, values=np.zeros(len(stream))))
    places, values = np.flatnonzero(grid.values == 0), np.full(len(grid), np.nan)
    values[places] = stream.values
    return replace(grid, values=values), places


def calendar_periods(stream: Stream) -> Periods:
    """Give the seasons that the stream's pace suggests: the day and the week, the week, or the year."""
    step = _usual_step(stream)
    per_day = TICKS_PER_SECOND.get(stream.clock.unit, 0) * _DAY / step
    if per_day == 1:
        return Periods(7, 7, 364)
    if 1 < per_day <= MAX_PERIOD and abs(per_day - round(per_day)) < 0.01:
        day = round(per_day)
        return Periods(day, 7 * day if 7 * day <= MAX_PERIOD else day)
    year = round(per_day * _DAYS_PER_YEAR)
    return Periods(year, year) if per_day < 1 < year else Periods()


def times_after(stream: Stream, count: int, hours: OpeningHours | None = None) -> Ints:
    """List the next times: by `hours`, on the grid, by months, on working days, or at the usual step."""
    step = _usual_step(stream)
    reach = 7 * _DAY * TICKS_PER_SECOND[stream.clock.unit] * (count // len(hours.slots) + 1) if hours else 0
    if int(stream.times[-1]) + max(2 * step * count, reach) >= 2**63:
        raise InputError(f"{count:,} steps ahead is past the last time that fedmon can hold")
    times = hours.times_after(stream, count) if hours else _continued(stream, step, count)
    if outside_calendar(times, stream.clock).any():
        raise InputError(f"{count:,} steps ahead is past the year 9999; give a shorter horizon")
    return times


def _usual_step(stream: Stream) -> int:
    times = np.unique(stream.times[-_RECENT_ROWS:])
    return stream.clock.spacing or (int(np.median(np.diff(times))) if len(times) > 1 else 1)


def _continued(stream: Stream, step: int, count: int) -> Ints:
    times, ahead = np.unique(stream.times[-_RECENT_ROWS:]), np.arange(1, count + 1)
    day = TICKS_PER_SECOND.get(stream.clock.unit, 0) * _DAY
    if day and len(times) > 1 and (step >= 28 * day or not stream.clock.spacing):
        dates = (times // day).astype("datetime64[D]")
        following = _by_months(dates, ahead) if step >= 28 * day else None
        if step == day:
            following = _by_weekdays(dates, ahead)
        if following is not None:
            return following.astype(np.int64) * day + times[-1] % day
    return times[-1] + step * ahead


def _by_months(dates: np.ndarray, ahead: Ints) -> np.ndarray | None:
    """Continue by the first rule for a day of the month that gives all of `dates`, if any does."""
    seen = dates.astype("datetime64[M]")
    months = np.append(seen, seen[-1] + max(int(np.median(np.diff(seen).astype(np.int64))), 1) * ahead)
    ends = (months + 1).astype("datetime64[D]") - 1
    same_day = np.minimum(months + np.sort(dates - seen)[len(dates) // 2], ends)
    business = np.busday_offset(ends, 0, "backward"), np.busday_offset(same_day, 0, "forward")
    for days in (ends, same_day, *business):
        if (days[: len(dates)] == dates).all():
            return days[len(dates) :]
    return None


def _by_weekdays(dates: np.ndarray, ahead: Ints) -> np.ndarray:
    weekdays = (dates.astype(np.int64) + 3) % 7  # 1970-01-01 was a Thursday; Monday is 0
    return np.busday_offset(dates[-1], ahead, weekmask=np.isin(np.arange(7), weekdays).tolist())
