"""Streams that are read only at some times of the week: opening hours, shifts, working days.

The closed times are no gaps. They are left out of the stream's rows, so that a day is as many rows as it
has open slots, and a step ahead is the next open slot.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.convert import between
from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Stream
from fedmon.forecast.methods.seasons import Periods

_MINUTE, _DAY = 60, 86_400
_MONDAY = 4 * _DAY
"""The first one after 1970-01-01, in seconds."""
_RECENT_WEEKS = 8
_FEWEST_DAYS = 3
_OPEN_SHARE = 1 / 3
"""A weekday, or a time of day, is open if it had a reading this often."""
_LEAST_CLOSED, _LEAST_FILLED, _LEAST_INSIDE = 0.1, 0.7, 0.95
"""Shares: of the week that is closed, of the open slots with a reading, and of the readings in them."""
_CHANCE = 0.01
_MOST_SLOTS_PER_ROW = 20


@dataclass(frozen=True)
class OpeningHours:
    """The slots of the week in which a stream is read."""

    step: Annotated[int, between(_MINUTE, _DAY)]
    """Seconds from one slot to the next. It divides a day."""
    offset: Annotated[int, between(0, _DAY)]
    """Seconds from Monday's midnight to slot 0."""
    slots: tuple[int, ...]
    """The open ones, in order."""

    def __post_init__(self) -> None:
        if _DAY % self.step or not (self.slots and (np.diff([-1, *self.slots, self._week]) > 0).all()):
            raise InputError("opening hours must be slots of one week, in order")

    @classmethod
    def find(cls, stream: Stream) -> Self | None:
        """Find them in the latest weeks. None if the stream is read around the clock, or irregularly."""
        if stream.clock.unit == "step":
            return None
        seconds = stream.times[~np.isnan(stream.values)] // TICKS_PER_SECOND[stream.clock.unit]
        if len(seconds) < 8 or seconds[-1] - seconds[0] < (_FEWEST_DAYS - 1) * _DAY:
            return None
        seconds = seconds[seconds > seconds[-1] - _RECENT_WEEKS * 7 * _DAY] - _MONDAY
        step = round(float(np.median(np.diff(seconds))) / _MINUTE) * _MINUTE if len(seconds) > 1 else 0
        if not step or _DAY % step:
            return None
        jitter = (seconds - seconds[-1] + step // 2) % step - step // 2
        offset = round((seconds[-1] + np.median(jitter)) / _MINUTE) * _MINUTE % step
        slots = (seconds - offset + step // 2) // step
        if np.mean(np.abs(seconds - offset - slots * step) < step / 4) < _LEAST_INSIDE:
            return None
        is_open = _open_slots(slots, _DAY // step)
        return None if is_open is None else cls(step, offset, tuple(np.flatnonzero(is_open).tolist()))

    @property
    def periods(self) -> Periods:
        """The day, if all open days are alike, and the week, in rows."""
        week, per_day = len(self.slots), np.bincount(np.array(self.slots) * self.step // _DAY)
        if self.step == _DAY:
            return Periods(week, week, 52 * week)
        return Periods(int(per_day.max()) if set(per_day) <= {0, per_day.max()} else week, week)

    def place(self, stream: Stream) -> tuple[Stream, Ints]:
        """Give the stream a row for each open slot, and for each reading outside them.

        Also returns the place of each of its rows. Where they do not fit the slots, they stay as they are.
        """
        own, read = self._slots_of(stream), ~np.isnan(stream.values)
        clock = replace(stream.clock, spacing=0)
        opened = (own[-1] - own[0]) * len(self.slots) // self._week
        if (np.diff(own) <= 0).any() or opened > _MOST_SLOTS_PER_ROW * len(own):
            return replace(stream, clock=clock), np.arange(len(stream))
        slots = np.union1d(self._open_between(own[0], own[-1]), [*own[read], own[-1]][: max(read.sum(), 1)])
        places, values = np.searchsorted(slots, own).clip(max=len(slots) - 1), np.full(len(slots), np.nan)
        values[places[read]] = stream.values[read]
        return replace(stream, times=self._times_of(slots, stream), values=values, clock=clock), places

    def times_after(self, stream: Stream, count: int) -> Ints:
        """List the times of the next `count` open slots."""
        last = int(self._slots_of(stream[-1:])[0])
        slots = self._open_between(last + 1, last + (count // len(self.slots) + 1) * self._week)[:count]
        return self._times_of(slots, stream)

    @property
    def _week(self) -> int:
        return 7 * _DAY // self.step

    def _open_between(self, first: int, last: int) -> Ints:
        weeks = np.arange(first // self._week, last // self._week + 1)
        slots = (weeks[:, None] * self._week + self.slots).ravel()
        return slots[(first <= slots) & (slots <= last)]

    def _slots_of(self, stream: Stream) -> Ints:
        seconds = stream.times // TICKS_PER_SECOND[stream.clock.unit]
        return (seconds - _MONDAY - self.offset + self.step // 2) // self.step

    def _times_of(self, slots: Ints, stream: Stream) -> Ints:
        return (slots * self.step + self.offset + _MONDAY) * TICKS_PER_SECOND[stream.clock.unit]


def _open_slots(slots: Ints, per_day: int) -> Bools | None:
    """Tell which slots of the week are open, from those that were read."""

    def by_weekday(numbers: Ints) -> Ints:
        return np.bincount(numbers % (7 * per_day), minlength=7 * per_day).reshape(7, per_day)

    def share(part: Ints, whole: Ints, axis: int) -> Floats:
        return np.where(whole.any(axis), part.sum(axis) / np.maximum(whole.sum(axis), 1), 1.0)

    seen, passed = by_weekday(np.unique(slots)), by_weekday(np.arange(slots[0], slots[-1] + 1))
    worked = seen.any(axis=1)
    hours = share(seen[worked], passed[worked], 0) >= _OPEN_SHARE
    days = share(seen[:, hours], passed[:, hours], 1) >= _OPEN_SHARE
    # A day that was missed once is an outage, unless it is a weekend's in a stream that also rests at night.
    weekend = (np.arange(7) >= 5) & (per_day == 1 or not hours.all())
    days |= (passed.min(axis=1) < 2) & ~weekend
    is_open = np.outer(days, hours)
    missed = max(1 - seen[is_open].sum() / max(passed[is_open].sum(), 1), 0.0)
    is_open &= (seen > 0) | (passed < 2) | (missed**passed > _CHANCE)  # Such as Saturday afternoons.
    inside = seen[is_open].sum()
    regular = inside >= _LEAST_FILLED * passed[is_open].sum() and inside >= _LEAST_INSIDE * len(slots)
    return is_open.ravel() if regular and is_open.mean() <= 1 - _LEAST_CLOSED else None
