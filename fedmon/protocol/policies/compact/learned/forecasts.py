"""The eight forecasts of a stream's next move, and the memory that they are made from."""

from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.protocol.policies.compact.intrinsics import int64
from fedmon.protocol.policies.compact.learned.lanes import (
    LANES,
    Lanes,
    clipped,
    highest,
    if_greater,
    lane,
    lanes_of,
    load,
    size_of,
    spread,
    store,
    total,
)
from fedmon.protocol.policies.compact.state import LAGS, PEERS

FARTHEST = 1e15
"""Positions are kept within this, so that no sum of their squares overflows a float32."""
LEAST_ERROR = 0.15
"""Added to a mean error: a view that stands still hides about so much."""
TINY = 1e-6
"""Keeps what decays clear of subnormal floats, which are slow, and which some processes flush to 0."""

MEDIAN, LOW, HIGH, BEFORE, MEAN = range(5)
"""A stream's `marks`. `BEFORE` is where it stood before its latest correction."""
STEP, LEVEL, LAST_STEP, NEXT_STEP, STIR, LAST_STIR, HINT = range(7)
"""A stream's `advice`: the profile's steps, its level, how much moves at this phase, and the tuned model."""

_OWN, _WITH_PEERS = 1, 2
"""The lanes of the two regressions."""
_LARGEST_ERROR = 8.0
_LARGEST_SURPRISE = 16.0
_NEVER = -3e38


@step_kernel
def unit_of(stream: Record) -> float:
    """The usual error of the stream's best forecast."""
    return stream.least_error + LEAST_ERROR


@step_kernel
def _moves_before(stream: Record, lag: int) -> Lanes:
    return load(stream.past, lag) - load(stream.past, lag + 1)


@step_kernel
def _first_peer(group: Record) -> int:
    """Where the latest `PEERS` readings start in the group's rings, which hold everything twice."""
    return group.heard & PEERS - 1


@step_kernel
def hear(group: Record, move: float, surprise: float) -> None:
    """Tell the next streams what a slot did. Each slot does at each tick, so a peer keeps its place."""
    at = _first_peer(group)
    group.moves[at] = group.moves[at + PEERS] = move
    group.surprises[at] = group.surprises[at + PEERS] = surprise
    group.heard += 1


@step_kernel
def forecast(coder: Record, group: Record, stream: Record) -> float:
    """Set `coder.forecasts`. Returns how much the peers that matter to the stream have just moved."""
    advice, marks, first, unit = stream.advice, stream.marks, _first_peer(group), unit_of(stream)
    extras = lanes_of(
        (
            advice[STEP],
            0.5 * advice[LEVEL],
            advice[LAST_STEP],
            advice[NEXT_STEP],
            0.5 * marks[MEDIAN],
            0.25 * marks[MEAN],
            advice[HINT],
            0.5 * unit,
        )
    )
    store(coder.extras, 0, extras)
    terms = extras * load(stream.own_weights, LAGS)
    for lag in range(0, LAGS, LANES):
        terms += _moves_before(stream, lag) * load(stream.own_weights, lag)
    own = total(terms)

    terms, stir, norm = spread(0.0), spread(0.0), spread(1e-3)
    for at in range(0, PEERS, LANES):
        weights, surprises = load(stream.peer_weights, at), load(group.surprises, first + at)
        terms += surprises * weights
        stir += size_of(surprises) * (weights * weights)
        norm += weights * weights
    twin = stream.twin
    forecasts = (
        0.0,
        own,
        own + total(terms) * unit,
        group.moves[first + twin] * (stream.products[twin] / (stream.squares[twin] + 1e-3)),
        marks[MEDIAN],
        stream.past[stream.cycle],
        advice[HINT] if stream.has_model else advice[STEP] if advice[STIR] > 0 else marks[BEFORE],
        marks[LOW] if stream.has_fallen else -stream.past[1],
    )
    store(coder.forecasts, 0, clipped(lanes_of(forecasts), -FARTHEST, FARTHEST))
    return total(stir) / total(norm)


@step_kernel
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@step_kernel
def _fit_own(coder: Record, stream: Record, error: float, unit: float) -> None:
    """Take a step of normalised least mean squares. The latest moves and the extras learn twice as fast."""
    extras = load(coder.extras, 0)
    power = extras * extras
    for lag in range(0, LAGS, LANES):
        moves = _moves_before(stream, lag)
        power += moves * moves
    rate = 0.03 + 5.0 / (stream.age + 50)
    gain = rate * _within(error, _LARGEST_ERROR * unit) / (total(power) + 8.0 * unit * unit)
    store(stream.own_weights, LAGS, load(stream.own_weights, LAGS) + extras * (2.0 * gain))
    for lag in range(0, LAGS, LANES):
        step = _moves_before(stream, lag) * (gain if lag else 2.0 * gain)
        store(stream.own_weights, lag, load(stream.own_weights, lag) + step)


@step_kernel
def _fit_peers(group: Record, stream: Record, error: float) -> None:
    """The same for the peers' surprises. The error is in units."""
    first, power = _first_peer(group), spread(1.0)
    for at in range(0, PEERS, LANES):
        surprises = load(group.surprises, first + at)
        power += surprises * surprises
    gain = (0.05 + 5.0 / (stream.age + 50)) * _within(error, _LARGEST_ERROR) / total(power)
    for at in range(0, PEERS, LANES):
        store(
            stream.peer_weights, at, load(stream.peer_weights, at) + load(group.surprises, first + at) * gain
        )


@step_kernel
def _places(first: int) -> Lanes:
    return lanes_of((0, 1, 2, 3, 4, 5, 6, 7)) + first


@step_kernel
def _find_twin(group: Record, stream: Record, move: float) -> None:
    """Find the peer whose moves, times a factor, best explain the stream's. The nearest wins a tie."""
    first, best, twin = _first_peer(group), spread(_NEVER), spread(0.0)
    for at in range(0, PEERS, LANES):
        moves = load(group.moves, first + at)
        products = load(stream.products, at) * 0.99 + moves * move + TINY
        squares = load(stream.squares, at) * 0.99 + moves * moves + TINY
        store(stream.products, at, products)
        store(stream.squares, at, squares)
        fit = products / (squares + 1e-3) * products
        twin, best = if_greater(best, fit, twin, _places(at)), if_greater(best, fit, best, fit)
    stream.twin = int64(highest(if_greater(highest(best), best, 0.0, twin)))


@step_kernel
def _find_cycle(stream: Record, move: float) -> None:
    """Move the past on, and find after how many readings the stream best repeats. The fewest win a tie."""
    best, cycle = spread(_NEVER), spread(0.0)
    for lag in range(LAGS - LANES, -LANES, -LANES):
        past = load(stream.past, lag) - move
        store(stream.past, lag + 1, past)
        errors = load(stream.cycle_errors, lag)
        errors += (size_of(past) + TINY - errors) * 0.05
        store(stream.cycle_errors, lag, errors)
        fit = if_greater(_places(lag), 0.0, 0.0 - errors, _NEVER)
        cycle, best = if_greater(best, fit, cycle, _places(lag)), if_greater(best, fit, best, fit)
    stream.cycle = -int64(highest(if_greater(highest(best), best, _NEVER, 0.0 - cycle)))


@step_kernel
def _blend(means: Record, values: Lanes, rate: float) -> None:
    store(means, 0, load(means, 0) + (values - load(means, 0)) * rate)


@step_kernel
def _move_marks(stream: Record, move: float, corrected: bool, young: float) -> None:
    marks = stream.marks
    gap = move - marks[MEDIAN]
    marks[MEDIAN] = _within(gap, max(young * abs(gap), 0.125 * unit_of(stream))) - gap
    marks[LOW] = min((marks[LOW] - move) * 0.999, -TINY)
    marks[HIGH] = max((marks[HIGH] - move) * 0.999, TINY)
    marks[BEFORE] = -move if corrected else marks[BEFORE] - move
    marks[MEAN] = (marks[MEAN] - move) * (1.0 - max(young, 0.01)) + TINY
    store(marks, 0, clipped(load(marks, 0), -FARTHEST, FARTHEST))


@step_kernel
def remember(coder: Record, group: Record, stream: Record, move: float, corrected: bool) -> None:
    """Take in a move. `coder.shares` holds each forecast's share in it, and `coder.chance` a correction's."""
    move, unit, young = _within(move, FARTHEST), unit_of(stream), 1.0 / (stream.age + 1)
    errors = move - load(coder.forecasts, 0)
    _fit_own(coder, stream, lane(errors, _OWN), unit)
    _fit_peers(group, stream, lane(errors, _WITH_PEERS) / unit)
    _find_twin(group, stream, move)
    _find_cycle(stream, move)
    store(stream.last_errors, 0, errors)
    _blend(stream.fast_errors, size_of(errors) + TINY, max(young, 0.2))
    _blend(stream.slow_errors, size_of(errors) + TINY, max(young, 0.02))
    _blend(stream.shares, load(coder.shares, 0) + TINY, max(young, 0.125))
    stream.least_error = -highest(0.0 - load(stream.slow_errors, 0))
    _move_marks(stream, move, corrected, young)
    stream.age += 1

    surprise = lane(errors, _OWN) / unit_of(stream)
    group.unrest += (min(abs(surprise), 4.0) + TINY - group.unrest) * 0.4
    group.upset += ((4.0 - 4.0 * coder.chance if corrected else 0.0) + TINY - group.upset) * 0.1
    hear(group, move, _within(surprise, _LARGEST_SURPRISE))


@step_kernel
def _scale(values: Record, factor: float, limit: float) -> None:
    for at in range(0, len(values), LANES):
        store(values, at, clipped(load(values, at) * factor, -limit, limit))


@lean_kernel
def rescale_memory(stream: Record, factor: float) -> None:
    """Carry the memory over to bins of another size. A factor of 0 forgets all that has a size."""
    factor = min(factor, FARTHEST)
    _scale(stream.past, factor, FARTHEST)
    _scale(stream.cycle_errors, factor, FARTHEST)
    _scale(stream.marks, factor, FARTHEST)
    _scale(stream.last_errors, factor, FARTHEST)
    _scale(stream.fast_errors, factor, FARTHEST)
    _scale(stream.slow_errors, factor, FARTHEST)
    _scale(stream.products, factor, FARTHEST * FARTHEST)
    stream.least_error = min(stream.least_error * factor, FARTHEST)
    stream.age = stream.age if factor else 0
