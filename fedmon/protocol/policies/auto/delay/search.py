"""The sender's choice of a block for the readings that it holds back.

Each mode is tried by a greedy pass: where the view would break the bound, take the event that keeps
it for longest. The last event outlasts the readings in sight, so it is aimed along the stream's
drift. The winner has the fewest bits, less a credit for how long its last event should hold.

`rests` are the readings less their seasonal terms. They only guide the search: `_fit_block` tests
the bound on the readings themselves, with the receiver's own arithmetic.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import kernel
from fedmon.protocol.bounds.limits import is_off, leeway, limits_at
from fedmon.protocol.policies.auto.delay.bits import MEASURE, start_coding
from fedmon.protocol.policies.auto.delay.blocks import (
    EXACT,
    IS_SPIKE,
    MAX_LAG,
    MOVE,
    RING,
    SPIKE,
    STEPS,
    TURNS,
    apply_event,
    code_block,
)
from fedmon.protocol.wire.numbers import MAX_PLACES, from_decimal, shift_point, to_number

DRIFT = np.dtype([("rate", "<f8"), ("doubt", "<f8"), ("misses", "<f8", MAX_LAG + 1)])
"""The change a reading in the last block; by how much it tends to differ from one block to the next;
and for each lag, how many recent readings were more than the bound from the one that far back."""

MOST_STEPS = 2.0**50

_BITS_A_BLOCK = 12.0
"""The weight of the credit: about half of what a short block costs, as the estimate is rough."""
_TAIL = 8
"""The last readings in sight, whose errors say how much room the view has left."""
_EXACT_SLACK = 1 / 4
_LAG_MEMORY = 48
_SHORT_SIGHT = 16
"""Fewer readings in sight cannot show what a lag is worth, so its recent misses count too, a bit each."""


class Held(NamedTuple):
    """The readings in sight, and what their views have to keep to."""

    values: Floats
    limits: Floats
    bound: float
    is_counter: bool


@kernel
def _band(held: Held) -> float:
    """Give the half width of the band around `rests`. A counter has only the half below its reading."""
    return held.bound / 2 if held.is_counter else held.bound


@kernel
def _follow_drift(drift: Any, rests: Floats) -> None:
    half, rate = len(rests) // 2, 0.0
    for offset in range(half):
        rate += (rests[-1 - offset] - rests[offset]) / half / (len(rests) - half)
    doubt = (drift.doubt + abs(rate - drift.rate)) / 2
    drift.rate, drift.doubt = (rate, doubt) if doubt < math.inf else (0.0, 0.0)


@kernel
def _life(drift: Any, slope: float, lag: int, errors: tuple[float, float], bound: float) -> float:
    """Roughly how many more readings a view will hold, given the least and the most of its latest errors.

    The readings may run into either edge of the band, at the drift's speed give or take its doubt.
    """
    away = drift.rate - slope if lag == 1 else 0.0
    doubt = 1.5 * drift.doubt + 1e-5 * bound
    slowest, least_room = (doubt + abs(away)) / 10, bound / 10
    rising = max(doubt + away, slowest) / max(bound - errors[1], least_room)
    falling = max(doubt - away, slowest) / max(bound + errors[0], least_room)
    return 1 / (rising + falling) if rising + falling > 0 else 0.0


@kernel
def _reach(
    rests: Floats, lag: int, start: float, slope: float, unit: float, bound: float
) -> tuple[int, float, float]:
    """How many later readings, `lag` apart, a line can hold; and its least and most turn, in units."""
    least, most = (-MOST_STEPS, MOST_STEPS) if unit else (0.0, 0.0)
    reach = 0
    for offset in range(lag, len(rests), lag):
        error = rests[offset] - (start + (reach + 1) * slope)
        if unit:
            low = np.ceil((error - bound) / ((reach + 1) * unit))
            high = np.floor((error + bound) / ((reach + 1) * unit))
            if not (low <= high and low <= most and least <= high):
                break
            least, most = max(least, low), min(most, high)
        elif not abs(error) <= bound:
            break
        reach += 1
    return reach, least, most


@kernel
def _choose_event(
    event: Any,
    line: Any,
    block: Any,
    drift: Any,
    rests: Floats,
    held: Held,
    room: tuple[float, float],
    base: float,
    slope: float,
) -> None:
    """Choose the move or spike that brings `rests[0]` within `room`, or `EXACT` if no steps will do."""
    step, unit, lag, bound = (
        STEPS[block.mode] * held.bound,
        TURNS[block.mode] * held.bound,
        block.lag,
        _band(held),
    )
    fewest = np.ceil((max(rests[0] - bound, room[0]) - base) / step)
    most = np.floor((min(rests[0] + bound, room[1]) - base) / step)
    event.kind = EXACT
    if not (-MOST_STEPS < fewest <= most < min(fewest + 16, MOST_STEPS)):
        return
    longest, best = -1, -math.inf
    for steps in range(int(fewest), int(most) + 1):
        start = base + steps * step
        if not abs(start - rests[0]) <= bound:
            continue
        reach, least_turn, most_turn = _reach(rests, lag, start, slope, unit, bound)
        turn = min(max(0.0, least_turn), most_turn)
        merit = -abs(steps) - abs(turn)
        if reach == (len(rests) - 1) // lag:
            turn = min(max(np.rint((drift.rate - slope) / unit), least_turn), most_turn) if unit else 0.0
            errors = (math.inf, -math.inf)
            for ahead in range(max(0, reach + 1 - _TAIL), reach + 1):
                error = rests[ahead * lag] - (start + ahead * (slope + turn * unit))
                errors = min(errors[0], error), max(errors[1], error)
            merit = _life(drift, slope + turn * unit, lag, errors, bound)
        if reach > longest or (reach == longest and merit > best):
            longest, best = reach, merit
            event.kind, event.steps, event.turn = MOVE, steps, int(turn) if abs(turn) <= MOST_STEPS else 0
    if longest >= 0 and not fewest <= 0 <= most and not held.is_counter:
        resumed = _reach(rests, lag, base, slope, 0.0, bound)[0]
        usual = line.counts[IS_SPIKE, 1] > line.counts[IS_SPIKE, 0]
        if resumed > longest or (resumed == longest and (usual or resumed > 0)):
            event.kind, event.steps = SPIKE, int(fewest if fewest > 0 else most)


@kernel
def _make_exact(event: Any, value: float, tolerance: float, form: int) -> None:
    """Keep the last exact value's `form` if it has only a few places too many, so the digits stay close."""
    event.kind = EXACT
    event.form, event.digits = to_number(value, tolerance)
    if event.form < form <= min(event.form + 4, MAX_PLACES):
        scaled = np.rint(shift_point(value, form))
        if abs(scaled) < MOST_STEPS and abs(from_decimal(form, int(scaled)) - value) <= tolerance:
            event.form, event.digits = form, int(scaled)


@kernel
def _fit_block(line: Any, block: Any, events: np.ndarray, drift: Any, held: Held, rests: Floats) -> float:
    """Fill in the events for a block's mode and lag. Returns how long the view should hold after them.

    It writes the bases of readings to come, which nothing has read yet.
    """
    slope, form = line.slope if TURNS[block.mode] else 0.0, line.form
    values, bound, errors = held.values, held.bound, (math.inf, -math.inf)
    block.count = 0
    for offset, value in enumerate(values):
        row = line.row + offset
        base, term = line.bases[(row - block.lag) % RING] + slope, line.profile[row % line.period]
        view = base + term
        low, high = limits_at(held.limits, offset)
        low = max(low, line.bases[(row - 1) % RING]) if held.is_counter else low
        if offset == 0 or is_off(view, value, bound, (low, high)):
            event = events[block.count]
            event.offset = offset
            block.count += 1
            _choose_event(
                event, line, block, drift, rests[offset:], held, (low - term, high - term), base, slope
            )
            view, _, turned = apply_event(event, block.mode, bound, base, slope, term)
            if (
                event.kind == EXACT
                or is_off(view, value, bound, (low, high))
                or (held.is_counter and turned < 0)
            ):
                _make_exact(event, value, leeway(value, _EXACT_SLACK * bound, (low, high)), form)
                form = event.form
            view, base, slope = apply_event(event, block.mode, bound, base, slope, term)
            errors = errors if event.kind == SPIKE else (math.inf, -math.inf)
        line.bases[row % RING] = base
        if offset >= len(values) - _TAIL:
            error = value - view - (bound - _band(held))
            errors = min(errors[0], error), max(errors[1], error)
    return _life(drift, slope, block.lag, errors, _band(held))


@kernel
def _likeliest_lag(line: Any, drift: Any, rests: Floats, bound: float) -> int:
    best = 1
    for lag in range(1, MAX_LAG + 1):
        misses = drift.misses[lag] * max(1 - len(rests) / _LAG_MEMORY, 0.0)
        for offset in range(len(rests)):
            before = rests[offset - lag] if offset >= lag else line.bases[(line.row + offset - lag) % RING]
            misses += not abs(rests[offset] - before) <= bound
        drift.misses[lag] = misses
        best = lag if misses < drift.misses[best] else best
    return best


@kernel
def choose_block(
    coder: Any,
    line: Any,
    block: Any,
    events: np.ndarray,
    drift: Any,
    held: Held,
    words: Ints,
) -> None:
    """Leave in `block` and `events` the best block for the readings. `words` are left alone."""
    values, bound = held.values, held.bound
    rests = np.empty(len(values))
    for offset, value in enumerate(values):
        rests[offset] = value - line.profile[(line.row + offset) % line.period] - (bound - _band(held))
    _follow_drift(drift, rests)
    likeliest = 1 if held.is_counter else _likeliest_lag(line, drift, rests, bound)
    best, best_mode, best_lag = math.inf, len(STEPS) - 1, 1
    for lag in range(1, MAX_LAG + 1):
        for mode in range(len(STEPS)):
            if lag == 1 or ((lag == line.lag or lag == likeliest) and not TURNS[mode]):
                block.mode, block.lag = mode, lag
                life = _fit_block(line, block, events, drift, held, rests)
                start_coding(coder, MEASURE, words)
                code_block(coder, line, block, events, words)
                cost = coder.cost - _BITS_A_BLOCK * math.log(len(values) + life)
                cost += drift.misses[lag] * max(_SHORT_SIGHT - len(values), 0) / _SHORT_SIGHT
                if cost < best:
                    best, best_mode, best_lag = cost, mode, lag
    block.mode, block.lag = best_mode, best_lag
    _fit_block(line, block, events, drift, held, rests)
