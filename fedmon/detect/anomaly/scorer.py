"""The default anomaly detector, which asks two things of each reading.

Has a signal, averaged over a short or a long run, left the range in which it has been? And is the newest
shape further from all recent ones than shapes usually get? A new record in a familiar shape needs to be
large, and one in a strange shape does not. A shape and a step that are both very strange need no record.
"""

import math
from itertools import accumulate

import numpy as np

from fedmon.core.kernels import Record, kernel
from fedmon.detect.anomaly.envelope import ENVELOPE, update_envelope
from fedmon.detect.anomaly.novelty import NOVELTY, update_novelty
from fedmon.detect.anomaly.seasons import CYCLE, DAY, WEEK, helps
from fedmon.detect.anomaly.signals import (
    LEVEL_READINGS,
    LOCAL,
    SEASONS,
    SHAPE,
    SIGNALS,
    STEP,
    VALUE,
    best_forecast,
    learn,
    measure,
)
from fedmon.detect.state import LARGEST, ROUNDING, SIGMA_PER_DEVIATION, SMALLEST

WATCHED = (
    (VALUE, 1),
    (VALUE, 4),
    (VALUE, 16),
    (VALUE, 64),
    (LOCAL, 1),
    (DAY, 1),
    (DAY, 16),
    (WEEK, 1),
    (WEEK, 16),
    (CYCLE, 1),
    (CYCLE, 16),
    (STEP, 64),
    (SHAPE, 4),
)
"""Each signal, with the number of readings that it is averaged over."""
_WAITING_FROM = (0, *accumulate(scale for _, scale in WATCHED))

ANOMALY = np.dtype(
    [
        ("signals", SIGNALS),
        ("envelopes", ENVELOPE, len(WATCHED)),
        ("waiting", "f8", _WAITING_FROM[-1]),
        *[(name, NOVELTY) for name in ("shape", "step", "error")],
        *[(name, "i8") for name in ("resting", "wild")],
        *[(name, "f8") for name in ("recent_error", "rank", "last_surprise", "expected", "size")],
    ]
)
"""`expected` and `size` describe the last reading, as in an event."""

# Chosen on labelled data: see docs/benchmarks/detection.md.
_RECORD_MARGINS = 1.7
"""A signal this many margins outside its range is an anomaly, in a shape of the usual novelty."""
_CYCLE_WEIGHT = 0.6
"""A period that was found in the stream slips more often than the clock's do."""
_NOVEL = 2.5
"""A shape and a step that are this many times their usual peaks are an anomaly by themselves."""
_RANK_FADE = 0.7
"""The share of its rank that a reading passes on to the next, since an anomaly outlasts its peak."""

_TRIAL_READINGS = 100
_ERROR_READINGS = 2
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
    if state.signals.count < LEVEL_READINGS or room <= 0:
        return value
    tamed = min(max(value, lowest - room), highest + room)
    state.wild = state.wild + 1 if tamed != value else 0
    return tamed if state.wild < 3 else value


@kernel
def update_anomaly(state: Record, value: float, time: int, day: int, missed: int, settings: Record) -> float:
    """Take in a reading, as `measure` does. Returns its score, which reaches the threshold at an alarm."""
    signals, values = state.signals, state.envelopes[0]
    measure(signals, value, time, day, missed)
    width = max(values.upper.usual + values.lower.usual, 0.0)
    floor = _RESOLUTION * width + ROUNDING * abs(value) + SMALLEST
    shape = update_novelty(state.shape, signals.repeats.shape_distance, floor)
    step = update_novelty(state.step, signals.repeats.step_distance, floor)
    record, source = _strongest(state, settings.tolerance, floor, math.sqrt(shape))
    surprise = max(record / _RECORD_MARGINS, math.sqrt(shape * step) / _NOVEL)

    state.recent_error += (value - best_forecast(signals, VALUE) - state.recent_error) / _ERROR_READINGS
    error = update_novelty(state.error, abs(state.recent_error), floor)
    state.rank = max((shape * step * error) ** (1 / 3), _RANK_FADE * state.rank)

    state.expected = best_forecast(signals, source)
    sigma = max(SIGMA_PER_DEVIATION * signals.noise, ROUNDING * abs(value), SMALLEST)
    state.size = min(max((value - state.expected) / sigma, -LARGEST), LARGEST)
    learn(signals, value)
    return _score(state, surprise, settings) if signals.count > settings.warm_up else 0.0


@kernel
def _strongest(state: Record, tolerance: float, floor: float, weight: float) -> tuple[float, int]:
    """Find the signal that is the most margins outside its range. Returns them, weighted, and the signal."""
    greatest, strongest = 0.0, VALUE
    for row in range(len(WATCHED)):
        source, envelope = WATCHED[row][0], state.envelopes[row]
        signal = state.signals.values[source]
        if source == CYCLE and not state.signals.seasons[CYCLE].count:
            envelope.count = 0
        if math.isnan(signal):
            continue
        waiting = state.waiting[_WAITING_FROM[row] : _WAITING_FROM[row + 1]]
        least = floor + (_SHAPE_MARGIN * envelope.upper.usual if source == SHAPE else 0.0)
        outside = update_envelope(envelope, waiting, signal, tolerance, least)
        distance = _weighted(source, outside, weight)
        if distance > greatest and _is_trusted(state, row):
            greatest, strongest = distance, source
    return min(greatest, LARGEST), strongest


@kernel
def _weighted(source: int, outside: float, weight: float) -> float:
    if source == SHAPE:
        # A shape that is more familiar than ever is no anomaly.
        return outside * weight
    if source == STEP and outside < 0:
        # A stuck sensor's shape is nearer to the earlier ones than they are to each other.
        return -outside * max(weight, 1.0)
    return abs(outside) * weight * (_CYCLE_WEIGHT if source == CYCLE else 1.0)


@kernel
def _is_trusted(state: Record, row: int) -> bool:
    source, seasons = WATCHED[row][0], state.signals.seasons
    if source < SEASONS:
        season = seasons[source]
        for other in seasons:
            if helps(other) and season.error > _OUTCLASSED * other.error:
                return False
        # Some phases of a cycle are harder to predict than others, so this one must have been tried.
        is_tried = state.signals.profiles.visits[season.phase] > 1 and season.count > _TRIAL_READINGS
        return helps(season) and is_tried
    if source == SHAPE:
        # A season remembers more than the last cycle. After an odd one, the usual shape would be news.
        for season in seasons:
            if helps(season) and _OUTCLASSED * season.typical_error < season.plain_error:
                return False
        return state.envelopes[row].count > _TRIAL_READINGS
    return True


@kernel
def _score(state: Record, surprise: float, settings: Record) -> float:
    """Score an alarm by its surprise, of which 1 gives 0.5, and rank any other reading under the threshold.

    Just after an alarm, it takes much more to raise another.
    """
    bar = max(_MUCH_STRANGER * state.last_surprise, 1.0) if state.resting else 1.0
    is_alarm, score = surprise / (surprise + bar) >= settings.threshold, surprise / (surprise + 1)
    state.resting = max(state.resting - 1, 0)
    if score >= settings.threshold:
        state.last_surprise = max(surprise, state.last_surprise if state.resting else 0.0)
        state.resting = settings.rest
    return score if is_alarm else settings.threshold * state.rank / (state.rank + 1)
