"""A forecast of one view, with intervals for the true readings.

It is the blend of `fedmon forecast`, validated on the view at the horizon that is asked for. A far horizon is
forecast in steps that each average several readings, so that the work is bounded.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Clock, Stream
from fedmon.forecast.calendar import calendar_periods, place
from fedmon.forecast.ensemble.forecaster import BlendMember, Forecaster
from fedmon.forecast.ensemble.validation import validate
from fedmon.forecast.methods.seasons import Periods, choose_periods
from fedmon.forecast.opening_hours import OpeningHours
from fedmon.forecast.stream_model import FittedRows, Outlook, StreamModel
from fedmon.models.portable import PortableModel
from fedmon.protocol import View
from fedmon.seasonality.periodogram import find_seasons

HISTORY_STEPS = 2000
DEFAULT_STEPS = 60

_USUAL_STEPS, _MOST_STEPS = 150, 2000
_FEWEST_PAST_STEPS = 48
_ROUND_SECONDS = (
    1,
    2,
    5,
    10,
    15,
    30,
    60,
    120,
    300,
    600,
    900,
    1800,
    3600,
    7200,
    10_800,
    21_600,
    43_200,
    86_400,
)
"""Each divides a day, so that a day is a whole number of steps."""
_RECENT_READINGS = 100
_NO_SCATTER = np.zeros(1)


@dataclass(frozen=True)
class BandRequest:
    """What is asked of a stream."""

    horizon: int
    """In the stream's ticks. With 0, `DEFAULT_STEPS` readings."""
    levels: Sequence[float]
    counter: bool = False
    rate: bool = False
    """Forecast a counter's increase per second."""


class Band(NamedTuple):
    """A forecast, and how it was made."""

    outlook: Outlook
    bound: float
    """By how much the intervals were widened for ε."""
    readings_per_step: float
    weights: dict[str, float]


def pace_of(view: View) -> int:
    """Give the usual ticks between the latest readings."""
    times = np.unique(view.times[-_RECENT_READINGS:])
    return int(np.median(np.diff(times))) if len(times) > 1 else 1


def step_for(horizon: int, pace: int, clock: Clock) -> int:
    """Choose the ticks of a step: the pace, or a round duration of which the horizon has few enough."""
    least = horizon / _USUAL_STEPS
    if least <= pace:
        return pace
    durations = [seconds * TICKS_PER_SECOND.get(clock.unit, 0) for seconds in _ROUND_SECONDS]
    fitting = [each for each in durations if least <= each <= 4 * least and each >= 2 * pace]
    return min(fitting, default=pace * -int(-least // pace))


@np.errstate(all="ignore")
def forecast_view(
    name: str, view: View, clock: Clock, question: BandRequest, tuned: PortableModel | None
) -> Band:
    """Forecast from the view's last reading on. `tuned` is a member if the steps are its own."""
    known = np.isfinite(view.values)
    if known.sum() < 2 or view.times[known][0] == view.times[known][-1]:
        raise InputError(f"{name!r} has too few readings to forecast from")
    pace, bound = pace_of(view), float(np.nan_to_num(view.bounds[known][-_RECENT_READINGS:]).max())
    horizon = question.horizon or DEFAULT_STEPS * pace
    step = step_for(min(horizon, int(np.ptp(view.times)) * _USUAL_STEPS // _FEWEST_PAST_STEPS), pace, clock)
    if (steps := max(round(horizon / step), 1)) > _MOST_STEPS:
        raise InputError(f"{name!r} has too little history for so far a horizon; give a shorter one")
    values = np.where(known, view.values, np.nan)
    readings = Stream(name, view.times, _without_resets(values) if question.counter else values, clock)
    if question.rate:
        readings = _rates(readings)
        bound *= 2 * TICKS_PER_SECOND.get(clock.unit, 1) / pace
    stream, scatter = (readings, _NO_SCATTER) if step == pace else _averaged(readings, step)
    if question.rate or step != pace:
        tuned = None
    stream = stream[-HISTORY_STEPS:]
    model = _fit(stream, steps, tuned)
    outlook = model.forecast(stream, steps, question.levels)
    outlook = _widened(outlook, np.quantile(scatter, question.levels), bound)
    return Band(outlook, bound, step / pace, dict(model.ahead.weights))


def _fit(stream: Stream, steps: int, tuned: PortableModel | None) -> StreamModel:
    if np.isnan(stream.values).all():
        raise InputError(f"{stream.name!r} has had only gaps of late")
    hours = OpeningHours.find(stream)
    placed, _ = place(stream, hours)
    versions = []
    if tuned and tuned.fitted and tuned.frame.spacing in (0, placed.clock.spacing):
        versions = [(0, Forecaster((BlendMember(1.0, tuned),)))]
    periods = _periods(placed, hours.periods if hours else calendar_periods(placed))
    blend = validate(placed, periods, steps, versions).blend(versions[0][1] if versions else Forecaster())
    return StreamModel(blend, blend, FittedRows.of(placed), hours, non_negative=True)


def _periods(stream: Stream, calendar: Periods) -> Periods:
    rows = np.flatnonzero(~np.isnan(stream.values))
    filled = np.interp(np.arange(len(stream)), rows, stream.values[rows])
    seasons = find_seasons(filled / np.abs(filled).max(), 0.0) if np.ptp(filled) > 0 else ()
    return choose_periods(stream.values, calendar, [period for period, _ in seasons])


def _without_resets(values: Floats) -> Floats:
    """Lower what came before each reset, so that the counter rises all the way to its present value."""
    known, joined = ~np.isnan(values), values.copy()
    counts = values[known]
    lost = np.where(counts[1:] < counts[:-1], counts[:-1], 0.0)
    joined[known] = counts - np.append(np.cumsum(lost[::-1])[::-1], 0.0)
    return joined


def _rates(counter: Stream) -> Stream:
    seconds = np.diff(counter.times) / TICKS_PER_SECOND.get(counter.clock.unit, 1)
    return replace(counter[1:], values=np.diff(counter.values) / np.where(seconds > 0, seconds, np.nan))


def _averaged(readings: Stream, step: int) -> tuple[Stream, Floats]:
    """Average over steps, of which the last ends at the last reading. Also gives the scatter about them."""
    ages = readings.times[-1] - readings.times
    count = min(max(int(ages[0] // step), 1), HISTORY_STEPS)
    used = (ages < count * step) & ~np.isnan(readings.values)
    rows, values = count - 1 - ages[used] // step, readings.values[used]
    totals = np.bincount(rows, minlength=count)
    means = np.where(totals, np.bincount(rows, values / totals[rows], count), np.nan)
    # A mean belongs to the middle of its readings, or a trend would be forecast half a step late.
    middle = readings.times[-1] - int(np.mean(ages[used] % step) if used.any() else 0)
    times = middle - step * np.arange(count)[::-1]
    scatter = np.abs(values - means[rows])[rows >= count - 2 * _USUAL_STEPS]
    stream = Stream(readings.name, times, means, replace(readings.clock, spacing=step))
    return stream, scatter if len(scatter) else _NO_SCATTER


def _widened(outlook: Outlook, scatter: Floats, bound: float) -> Outlook:
    """The scatter about a step's mean is chance, and adds in squares. ε is a bound, and adds whole."""
    path, scatter = outlook.predicted, scatter[:, None]
    lower, upper = (np.hypot(edge - path, scatter) + bound for edge in (outlook.lower, outlook.upper))
    return outlook._replace(lower=path - lower, upper=path + upper)
