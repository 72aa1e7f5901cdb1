"""The default anomaly detector.

Each reading gives a few signals: its value, its error against four forecasts (the recent level, the
time of day, the time of week, and a period found in the stream), its step from the last reading, and
the distance of the newest shape from all recent ones. A reading is anomalous if any signal, averaged
over a short or a long run, leaves the range in which it has been.
"""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel
from fedmon.detect.anomaly.envelope import ENVELOPE, LONGEST_SCALE, update_envelope
from fedmon.detect.anomaly.repeats import LAGS, REPEATS, SHAPE_READINGS, find_period, remember, shape_distance
from fedmon.detect.anomaly.seasons import SEASON, forget_season, helps, update_season
from fedmon.detect.state import LARGEST, ROUNDING, SIGMA_PER_DEVIATION, SMALLEST

DAY, WEEK, CYCLE, VALUE, LOCAL, STEP, SHAPE = range(7)
SEASONS = 3
"""The first signals are errors against seasons, and those before STEP all have a forecast."""

_WATCHED = (
    (VALUE, 1),
    (VALUE, 4),
    (VALUE, 16),
    (VALUE, LONGEST_SCALE),
    (LOCAL, 1),
    (DAY, 1),
    (DAY, 16),
    (WEEK, 1),
    (WEEK, 16),
    (CYCLE, 1),
    (CYCLE, 16),
    (STEP, LONGEST_SCALE),
    (SHAPE, 4),
)
"""Each signal, with the number of readings that it is averaged over."""

ANOMALY = np.dtype(
    [
        ("envelopes", ENVELOPE, len(_WATCHED)),
        ("seasons", SEASON, SEASONS),
        ("repeats", REPEATS),
        ("signals", "f8", SHAPE + 1),
        ("forecasts", "f8", SHAPE + 1),
        *[(name, "i8") for name in ("count", "slot", "period", "unbroken", "resting", "wild")],
        *[(name, "f8") for name in ("mean", "spread", "level", "noise", "last_surprise", "expected", "size")],
    ]
)
"""`expected` and `size` describe the last reading, as in an event."""

_DAY_SLOTS = 288
_WEEK_SLOTS = 336
_MEAN_READINGS = 64
_LEVEL_READINGS = 8
_NOISE_READINGS = 200
_PERIOD_EVERY = 32
_LONG_GAP = 4
_TRIAL_READINGS = 100
_RESOLUTION = 0.002
"""No signal is judged more finely than this share of the values' range."""
_OUTCLASSED = 2.0
_WILD = 10.0
_SHAPE_MARGIN = 0.1
_MUCH_STRANGER = 5.0


@kernel
def tame(state: Record, value: float) -> float:
    """Pull in a wild reading, such as a sensor's error code, which would blind every average for long.

    The third in a row is a new level, and is believed.
    """
    values = state.envelopes[0]
    highest = max(values.upper.usual, values.upper.recent)
    lowest = -max(values.lower.usual, values.lower.recent)
    room = _WILD * (highest - lowest)
    if state.count < _LEVEL_READINGS or room <= 0:
        return value
    tamed = min(max(value, lowest - room), highest + room)
    state.wild = state.wild + 1 if tamed != value else 0
    return tamed if state.wild < 3 else value


@kernel
def update_anomaly(state: Record, value: float, time: int, day: int, missed: int, settings: Record) -> float:
    """Take in a reading, which follows `missed` absent ones. Returns its score, from 0 to 1.

    `day` is a day in ticks, or 0 if the times are plain steps.
    """
    if state.count == 0:
        state.mean = state.level = value
    elif missed:
        _bridge_gap(state, value, missed)
    _measure(state, value, time, day)
    surprise, source = _strongest(state, value, settings.tolerance)
    state.expected = _expected(state, source)
    size = (value - state.expected) / max(SIGMA_PER_DEVIATION * state.noise, ROUNDING * abs(value), SMALLEST)
    state.size = min(max(size, -LARGEST), LARGEST)

    state.count += 1
    state.noise += (abs(value - state.level) - state.noise) / min(state.count, _NOISE_READINGS)
    # Clipped, so that on a spiky stream it is a fair rival to the seasons.
    deviation = value - state.mean
    state.spread += (abs(deviation) - state.spread) / min(state.count, _MEAN_READINGS)
    state.mean += min(max(deviation, -state.spread), state.spread) / min(state.count, _MEAN_READINGS)
    state.level += (value - state.level) / min(state.count, _LEVEL_READINGS)
    return _score(state, surprise, settings) if state.count > settings.warm_up else 0.0


@kernel
def _bridge_gap(state: Record, value: float, missed: int) -> None:
    """Keep the memory in phase across a gap, and take no fright at the jump over it."""
    for _ in range(min(missed, LAGS)):
        remember(state.repeats, state.repeats.past[max(state.period - 1, 0)])
    state.slot += missed
    if missed >= _LONG_GAP:
        state.level, state.unbroken = value, 0


@kernel
def _measure(state: Record, value: float, time: int, day: int) -> None:
    signals, forecasts = state.signals, state.forecasts
    signals[STEP] = abs(value - state.repeats.past[0]) if state.unbroken else math.nan
    remember(state.repeats, value)
    state.slot += 1
    state.unbroken += 1
    signals[SHAPE] = shape_distance(state.repeats) if state.unbroken > 4 * SHAPE_READINGS else math.nan
    if state.count % _PERIOD_EVERY == _PERIOD_EVERY - 1:
        _review_period(state)

    plain_error = abs(value - state.mean)
    for season in range(SEASONS):
        slot, phases = state.slot, state.period
        if season != CYCLE:
            slot, phases = _calendar_slot(time, day, season == WEEK)
        forecasts[season] = math.nan
        if phases:
            forecasts[season] = update_season(state.seasons[season], slot, phases, value, plain_error)
        signals[season] = value - forecasts[season]
    forecasts[VALUE] = forecasts[STEP] = forecasts[SHAPE] = state.mean
    forecasts[LOCAL] = state.level
    signals[VALUE], signals[LOCAL] = value, value - state.level


@kernel
def _calendar_slot(time: int, day: int, weekly: bool) -> tuple[int, int]:
    if day == 0:
        return 0, 0
    width, phases = (7 * day // _WEEK_SLOTS, _WEEK_SLOTS) if weekly else (day // _DAY_SLOTS, _DAY_SLOTS)
    # A reading that is due on the hour and comes a little early belongs to that hour.
    return (time + width // 30) // width, phases


@kernel
def _review_period(state: Record) -> None:
    period = find_period(state.repeats, state.period)
    if period == state.period:
        return
    if 16 * abs(period - state.period) <= state.period:
        # A wrong period drifts, and its season then loses to a copy of the last cycle.
        cycle = state.seasons[CYCLE]
        if cycle.count > 3 * state.period and cycle.typical_error < state.repeats.slow[period - 1]:
            return
        # The same cycle, measured better: keep what is known of it, and the place in it.
        state.slot %= state.period
    else:
        forget_season(state.seasons[CYCLE])
        for row in range(len(_WATCHED)):
            if _WATCHED[row][0] == CYCLE:
                state.envelopes[row].count = 0
    state.period = period


@kernel
def _strongest(state: Record, value: float, tolerance: float) -> tuple[float, int]:
    """The greatest surprise of any signal, and which signal that is."""
    values = state.envelopes[0]
    floor = _RESOLUTION * (values.upper.usual + values.lower.usual) + ROUNDING * abs(value) + SMALLEST
    greatest, strongest = 0.0, VALUE
    for row in range(len(_WATCHED)):
        source, scale = _WATCHED[row]
        if math.isnan(state.signals[source]):
            continue
        envelope = state.envelopes[row]
        least = floor + (_SHAPE_MARGIN * envelope.upper.usual if source == SHAPE else 0.0)
        outside = update_envelope(envelope, state.signals[source], scale, tolerance, least)
        # A shape that is more familiar than ever is no anomaly.
        surprise = outside if source == SHAPE else abs(outside)
        if surprise > greatest and _is_trusted(state, row):
            greatest, strongest = surprise, source
    return min(greatest, LARGEST), strongest


@kernel
def _is_trusted(state: Record, row: int) -> bool:
    source = _WATCHED[row][0]
    if source < SEASONS:
        season = state.seasons[source]
        for other in range(SEASONS):
            if helps(state.seasons[other]) and season.error > _OUTCLASSED * state.seasons[other].error:
                return False
        # Some phases of a cycle are harder to predict than others, so this one must have been tried.
        return helps(season) and season.visits[season.phase] > 1 and season.count > _TRIAL_READINGS
    if source == SHAPE:
        # A season remembers more than the last cycle. After an odd one, the usual shape would be news.
        for season in state.seasons:
            if helps(season) and _OUTCLASSED * season.typical_error < season.plain_error:
                return False
        return state.envelopes[row].count > _TRIAL_READINGS
    return True


@kernel
def _expected(state: Record, source: int) -> float:
    """The forecast of the best season if one helps, else the one that goes with the signal."""
    expected, least = state.forecasts[source], math.inf
    for number in range(SEASONS):
        season = state.seasons[number]
        if helps(season) and season.error < least and not math.isnan(state.forecasts[number]):
            expected, least = state.forecasts[number], season.error
    return expected


@kernel
def _score(state: Record, surprise: float, settings: Record) -> float:
    """One margin outside the range scores 0.5. Just after an alarm, it takes much more."""
    bar = 1.0
    if state.resting:
        state.resting -= 1
        bar = max(_MUCH_STRANGER * state.last_surprise, bar)
    score = surprise / (surprise + bar)
    if surprise / (surprise + 1) >= settings.threshold:
        state.last_surprise = max(surprise, state.last_surprise if state.resting else 0.0)
        state.resting = settings.rest
    return score
