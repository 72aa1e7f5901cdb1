"""The network of a group: 64 inputs, 16 rectified units, and a share, a spread and an offset a forecast."""

from fedmon.core.kernels import Record, step_kernel
from fedmon.protocol.policies.compact.learned.forecasts import BEFORE, HIGH, LEAST_ERROR, LOW, STIR, unit_of
from fedmon.protocol.policies.compact.learned.lanes import (
    LANES,
    Lanes,
    clipped,
    if_greater,
    lanes_of,
    load,
    rough_log2,
    size_of,
    spread,
    store,
    total,
)
from fedmon.protocol.policies.compact.state import HIDDEN, INPUTS, OUTPUTS

SECOND_LAYER = INPUTS * HIDDEN
BIASES = SECOND_LAYER + HIDDEN * OUTPUTS
"""Where they start among the weights. Each layer has a row for each of its inputs."""

_RATE = 0.002
_EAGER_STEPS = 1000
"""The rate starts twice as high, and is half way down after so many steps."""
_OWN_RATE = 0.012
"""Of the hidden units' biases, which each stream has to itself."""
_MOST_ACTIVE = 8.0
_MOST_BLAME = 4.0


@step_kernel
def _squashed(values: Lanes) -> Lanes:
    return values / (size_of(values) + 1.0)


@step_kernel
def describe(coder: Record, group: Record, stream: Record, stir: float) -> None:
    """Set the inputs: six of each forecast, eight sizes, and eight signed numbers. None has a unit."""
    unit, inputs, marks, past = unit_of(stream), coder.inputs, stream.marks, stream.past
    per_unit, forecasts = 1.0 / unit, load(coder.forecasts, 0)
    store(inputs, 0, 0.5 * rough_log2((load(stream.fast_errors, 0) + 0.05) * per_unit))
    store(inputs, 8, rough_log2((load(stream.slow_errors, 0) + LEAST_ERROR) * per_unit))
    store(inputs, 16, 2.0 * _squashed(forecasts * (0.5 * per_unit)))
    store(inputs, 24, 0.7 * rough_log2(size_of(forecasts) * per_unit + 0.5))
    store(inputs, 32, 2.0 * _squashed(load(stream.last_errors, 0) * (0.5 * per_unit)))
    store(inputs, 40, 0.4 * rough_log2(load(stream.shares, 0) * 8.0 + 0.1))
    sizes = (
        min(unit, 64.0),
        0.25 * (min(stream.calm, 1023) + 1),
        (min(stream.age, 255) + 1) / 128,
        group.unrest + 0.1,
        group.upset + 0.1,
        2.0 * stir + 0.1,
        stream.advice[STIR] * per_unit + 0.05 if stream.advice[STIR] > 0 else 1.0,
        abs(past[1]) * per_unit + 0.25,
    )
    store(inputs, 48, 0.5 * rough_log2(lanes_of(sizes)))
    signed = (
        0.0 if stream.calm else 1.0 * stream.correction,
        stream.correction / (1.0 + 0.1 * stream.calm),
        4.0 * (coder.centre / stream.width) * per_unit,
        0.5 * marks[LOW] * per_unit,
        0.25 * marks[HIGH] * per_unit,
        0.5 * marks[BEFORE] * per_unit,
        (past[1] - past[2]) * per_unit,
        (1.0 if stream.width == 1 else 0.5 if stream.width < 8 else 0.0)
        - (0.0 if stream.has_fallen else 2.0),
    )
    store(inputs, 56, 1.5 * _squashed(lanes_of(signed)))
    for at in range(0, INPUTS, LANES):  # Exact streams can be wilder than any that the weights have met.
        store(inputs, at, clipped(load(inputs, at), -_MOST_ACTIVE, _MOST_ACTIVE))


@step_kernel
def run(coder: Record, group: Record, stream: Record) -> tuple[Lanes, Lanes, Lanes]:
    """Give each forecast's log share, log spread and offset."""
    weights, hidden = group.weights, coder.hidden
    # Even and odd inputs have sums of their own, so that no addition waits for the one before.
    low, high = load(stream.biases, 0), load(stream.biases, LANES)
    odd_low, odd_high = spread(0.0), spread(0.0)
    for row in range(0, INPUTS, 2):
        even, odd, at = spread(coder.inputs[row]), spread(coder.inputs[row + 1]), row * HIDDEN
        low += even * load(weights, at)
        high += even * load(weights, at + LANES)
        odd_low += odd * load(weights, at + HIDDEN)
        odd_high += odd * load(weights, at + HIDDEN + LANES)
    store(hidden, 0, clipped(low + odd_low, 0.0, _MOST_ACTIVE))
    store(hidden, LANES, clipped(high + odd_high, 0.0, _MOST_ACTIVE))
    shares, spreads, offsets = load(weights, BIASES), load(weights, BIASES + 8), load(weights, BIASES + 16)
    for row in range(HIDDEN):
        active, at = spread(hidden[row]), SECOND_LAYER + row * OUTPUTS
        shares += active * load(weights, at)
        spreads += active * load(weights, at + 8)
        offsets += active * load(weights, at + 16)
    return shares, spreads, offsets


@step_kernel
def _add(values: Record, at: int, step: Lanes) -> None:
    store(values, at, load(values, at) + step)


@step_kernel
def learn(
    coder: Record, group: Record, stream: Record, shares: Lanes, spreads: Lanes, offsets: Lanes
) -> None:
    """Take a step of gradient ascent, given the slope of the log-likelihood in each output."""
    weights, blame = group.weights, coder.blame
    rate = _RATE * (1.0 + _EAGER_STEPS / (group.steps + _EAGER_STEPS))
    group.steps += 1
    for row in range(HIDDEN):
        at, step = SECOND_LAYER + row * OUTPUTS, spread(coder.hidden[row]) * rate
        of_shares, of_spreads, of_offsets = load(weights, at), load(weights, at + 8), load(weights, at + 16)
        blame[row] = total(of_shares * shares + of_spreads * spreads + of_offsets * offsets)
        store(weights, at, of_shares + shares * step)
        store(weights, at + 8, of_spreads + spreads * step)
        store(weights, at + 16, of_offsets + offsets * step)
    _add(weights, BIASES, shares * rate)
    _add(weights, BIASES + 8, spreads * rate)
    _add(weights, BIASES + 16, offsets * rate)
    low = if_greater(load(coder.hidden, 0), 0.0, clipped(load(blame, 0), -_MOST_BLAME, _MOST_BLAME), 0.0)
    high = if_greater(load(coder.hidden, 8), 0.0, clipped(load(blame, 8), -_MOST_BLAME, _MOST_BLAME), 0.0)
    _add(stream.biases, 0, low * _OWN_RATE)
    _add(stream.biases, LANES, high * _OWN_RATE)
    low, high = low * rate, high * rate
    for row in range(INPUTS):
        value = spread(coder.inputs[row])
        _add(weights, row * HIDDEN, value * low)
        _add(weights, row * HIDDEN + LANES, value * high)
