"""The times of readings that have not come yet."""

import numpy as np

from fedmon.arrays import Ints
from fedmon.errors import InputError
from fedmon.series.stream import TICKS_PER_SECOND, Stream

_DAY = 86_400
_RECENT_ROWS = 400


def times_after(stream: Stream, count: int) -> Ints:
    """The next `count` times: on the grid, by months, on the weekdays in use, or else at the usual step."""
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
    months = dates.astype("datetime64[M]")
    following = months[-1] + max(int(np.median(np.diff(months).astype(np.int64))), 1) * ahead
    month_ends = (following + 1).astype("datetime64[D]") - 1
    if ((dates + 1).astype("datetime64[M]") != months).all():
        return month_ends
    days = dates - months
    if days.max() - days.min() > np.timedelta64(3, "D"):  # Such as every 30 days, which drifts.
        return None
    return np.minimum(following + np.sort(days)[len(days) // 2], month_ends)


def _by_weekdays(dates: np.ndarray, ahead: Ints) -> np.ndarray:
    weekdays = (dates.astype(np.int64) + 3) % 7  # 1970-01-01 was a Thursday; Monday is 0
    return np.busday_offset(dates[-1], ahead, weekmask=np.isin(np.arange(7), weekdays).tolist())
