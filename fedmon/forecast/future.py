"""The times of readings that have not come yet."""

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Stream
from fedmon.series.limits import outside_calendar

_DAY = 86_400
_RECENT_ROWS = 400


def times_after(stream: Stream, count: int) -> Ints:
    """The next `count` times: on the grid, by months, on the weekdays in use, or else at the usual step."""
    times = _continued(stream, count)
    if outside_calendar(times, stream.clock).any():
        raise InputError(f"{count:,} steps ahead is past the year 9999; give a shorter horizon")
    return times


def _continued(stream: Stream, count: int) -> Ints:
    times = np.unique(stream.times[-_RECENT_ROWS:])
    step = stream.clock.spacing or (int(np.median(np.diff(times))) if len(times) > 1 else 1)
    if int(times[-1]) + 2 * step * count >= 2**63:
        raise InputError(f"{count:,} steps ahead is past the last time that fedmon can hold")
    ahead = np.arange(1, count + 1)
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
    """By the first rule for a day of the month that gives all of `dates`, if any does."""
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
