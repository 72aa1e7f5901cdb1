"""The signals that each reading gives.

They are its value; its error against four forecasts (the time of day, the time of week, a period found
in the stream, and the recent level); its step from the last reading; and the distance of the newest
shape from all recent ones.
"""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel
from fedmon.detect.anomaly.repeats import (
    LONGEST_PERIOD,
    REPEATS,
    SHAPE_READINGS,
    find_period,
    fit_unit,
    recall,
    remember,
)
from fedmon.detect.anomaly.seasons import (
    CYCLE,
    LENGTHS,
    PROFILES,
    SEASON,
    STARTS,
    WEEK,
    forget_cycle,
    helps,
    update_season,
)

SEASONS = len(LENGTHS)
VALUE, LOCAL, STEP, SHAPE = range(SEASONS, SEASONS + 4)
"""The signals before these are the errors against the seasons."""

SIGNALS = np.dtype(
    [
        ("seasons", SEASON, SEASONS),
        ("profiles", PROFILES),
        ("repeats", REPEATS),
        ("values", "f8", SHAPE + 1),
        ("forecasts", "f8", SHAPE + 1),
        *[(name, "i8") for name in ("count", "slot", "period", "unbroken")],
        *[(name, "f8") for name in ("mean", "spread", "level", "noise")],
    ],
    align=True,
)
"""`values` are the last reading's signals, NaN where there is none. `unbroken` counts from a long gap."""

LEVEL_READINGS = 8
_MEAN_READINGS = 64
_NOISE_READINGS = 200
_PERIOD_EVERY = 32
_LONG_GAP = 4


@kernel
def measure(signals: Record, value: float, time: int, day: int, missed: int) -> None:
    """Work out the signals of a reading, which follows `missed` absent ones. Call `learn` after it.

    `day` is a day in ticks, or 0 if the times are plain steps.
    """
    if signals.count == 0:
        signals.mean = signals.level = value
    elif missed:
        _bridge_gap(signals, value, missed)
    values, forecasts, repeats = signals.values, signals.forecasts, signals.repeats
    values[STEP] = abs(value - repeats.last) if signals.unbroken else math.nan
    remember(repeats, value)
    signals.slot += 1
    signals.unbroken += 1
    if signals.unbroken <= 3 * SHAPE_READINGS:
        repeats.shape_distance = repeats.step_distance = math.nan
    values[SHAPE] = repeats.shape_distance if repeats.count >= LONGEST_PERIOD else math.nan
    if signals.count % _PERIOD_EVERY == _PERIOD_EVERY - 1:
        fit_unit(repeats, signals.noise)
        _review_period(signals)

    for number in range(SEASONS):
        forecasts[number] = _forecast_by_season(signals, number, value, time, day)
        values[number] = value - forecasts[number]
    forecasts[VALUE] = forecasts[STEP] = forecasts[SHAPE] = signals.mean
    forecasts[LOCAL] = signals.level
    values[VALUE], values[LOCAL] = value, value - signals.level


@kernel
def learn(signals: Record, value: float) -> None:
    """Move the stream's mean, level and noise toward a reading that has been judged."""
    signals.count += 1
    count, deviation = signals.count, value - signals.mean
    signals.noise += (abs(value - signals.level) - signals.noise) / min(count, _NOISE_READINGS)
    signals.spread += (abs(deviation) - signals.spread) / min(count, _MEAN_READINGS)
    # Clipped, so that on a spiky stream the mean is a fair rival to the seasons.
    signals.mean += min(max(deviation, -signals.spread), signals.spread) / min(count, _MEAN_READINGS)
    signals.level += (value - signals.level) / min(count, LEVEL_READINGS)


@kernel
def best_forecast(signals: Record, source: int) -> float:
    """Choose the forecast of the best season if one helps, else the one that goes with the signal."""
    expected, least = signals.forecasts[source], math.inf
    for number in range(SEASONS):
        season = signals.seasons[number]
        if helps(season) and season.error < least and not math.isnan(signals.forecasts[number]):
            expected, least = signals.forecasts[number], season.error
    return expected


@kernel
def _bridge_gap(signals: Record, value: float, missed: int) -> None:
    """Keep the memory in phase across a gap, and take no fright at the jump over it."""
    for _ in range(min(missed, LONGEST_PERIOD)):
        remember(signals.repeats, recall(signals.repeats, signals.period))
    signals.slot += missed
    if missed >= _LONG_GAP:
        signals.level, signals.unbroken = value, 0


@kernel
def _forecast_by_season(signals: Record, number: int, value: float, time: int, day: int) -> float:
    slot, phases = signals.slot, signals.period
    if number != CYCLE:
        phases = LENGTHS[number] if day else 0
        width = max((7 * day if number == WEEK else day) // LENGTHS[number], 1)
        # A reading that is due on the hour and comes a little early belongs to that hour.
        slot = (time + width // 30) // width
    if not phases:
        return math.nan
    phase, plain_error = STARTS[number] + slot % phases, abs(value - signals.mean)
    return update_season(signals.seasons[number], signals.profiles, slot, phase, value, plain_error)


@kernel
def _review_period(signals: Record) -> None:
    repeats, cycle = signals.repeats, signals.seasons[CYCLE]
    period = find_period(repeats, signals.period) if repeats.unit else 0
    if period == signals.period:
        return
    if 16 * abs(period - signals.period) <= signals.period:
        # A wrong period drifts, and its season then loses to a copy of the last cycle.
        if cycle.count > 3 * signals.period and cycle.typical_error < repeats.slow[period - 1] * repeats.unit:
            return
        # The same cycle, measured better: keep what is known of it, and the place in it.
        signals.slot %= signals.period
    else:
        forget_cycle(cycle, signals.profiles)
    signals.period = period
