"""Codes a bin by a mixture of eight bell curves, one at each forecast, and learns from it."""

from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.protocol.policies.compact.arithmetic import bit_length, code_bit, code_plain
from fedmon.protocol.policies.compact.intrinsics import int64
from fedmon.protocol.policies.compact.learned.forecasts import LEAST_ERROR, forecast, remember
from fedmon.protocol.policies.compact.learned.lanes import (
    Lanes,
    clipped,
    if_greater,
    load,
    rough_exp2,
    size_of,
    store,
    total,
)
from fedmon.protocol.policies.compact.learned.network import describe, learn, run

_FARTHEST_EDGE = 256.0
"""In spreads."""
_LEAST_MASS = 1e-6
"""Differences of float32 say nothing below this."""
_FLAT_BELOW = 2e-4
"""Bins that have less mass together are taken to be equally likely."""
_LAST_START = 2**53
_SURE = 0.97
_SURE_EVERY = 8
"""Of the readings that needed no correction, as it was sure of, the network learns from one in so many."""
_STEEPEST = 2.0


@step_kernel
def _shape(coder: Record, group: Record, stream: Record) -> None:
    """Set the curves. Their means count from the middle of bin 0."""
    describe(coder, group, stream, forecast(coder, group, stream))
    shares, spreads, offsets = run(coder, group, stream)
    shares = rough_exp2(clipped(shares, -16.0, 16.0))
    usual = 0.5 * (load(stream.fast_errors, 0) + load(stream.slow_errors, 0)) + LEAST_ERROR
    spreads = usual * rough_exp2(clipped(spreads, -24.0, 12.0)) + 0.01
    reach = clipped(spreads + 0.1, 0.0, usual)  # So a sharp curve stays on its forecast.
    means = load(coder.forecasts, 0) - coder.centre / stream.width + clipped(offsets, -16.0, 16.0) * reach
    store(coder.shares, 0, shares / total(shares))
    store(coder.means, 0, means)
    store(coder.sharpness, 0, 1.0 / spreads)
    store(coder.reach, 0, reach)


@step_kernel
def _edge(coder: Record, side: float, distance: float) -> Lanes:
    """How many spreads beyond each mean a point lies, which is this far out on the side 1 or -1."""
    beyond = (distance - load(coder.means, 0) * side) * load(coder.sharpness, 0)
    return clipped(beyond, -_FARTHEST_EDGE, _FARTHEST_EDGE)


@step_kernel
def _tail(edge: Lanes) -> Lanes:
    """Each curve's mass beyond an edge. It is a logistic curve's, with (1 + x/8)⁸ in place of eˣ."""
    power = size_of(edge) * 0.25 + 1.0
    power = power * power
    power = power * power
    small = 1.0 / (power * power + 1.0)
    return if_greater(edge, 0.0, small, 1.0 - small)


@step_kernel
def _density(edge: Lanes, tail: Lanes) -> Lanes:
    return tail * (1.0 - tail) * 2.0 / (size_of(edge) * 0.25 + 1.0)


@step_kernel
def _code_part(coder: Record, part: float, whole: float, bit: bool) -> bool:
    return code_bit(coder, (part + _LEAST_MASS) / (whole + 2.0 * _LEAST_MASS), bit)


@step_kernel
def _code_size(
    coder: Record, stream: Record, side: float, inner: Lanes, size: int
) -> tuple[int, float, float]:
    """Code a size from 1 up, by doubling spans and then halving one. `inner` is the tail that holds it.

    Returns the size, and the edges of the last span whose mass was worked out.
    """
    shares, start, span = load(coder.shares, 0), 1, 1 << bit_length(int64(0.5 * stream.least_error))
    mass = total(shares * inner)
    while True:
        outer = _tail(_edge(coder, side, start + span - 0.5))
        beyond = total(shares * outer)
        if start > _LAST_START or not _code_part(coder, beyond, mass, size >= start + span):
            break
        start, span, inner, mass = start + span, 2 * span, outer, beyond
    mass = max(total(shares * (inner - outer)), 0.0)
    while span > 1 and mass > _FLAT_BELOW:
        span >>= 1
        middle = _tail(_edge(coder, side, start + span - 0.5))
        upper = total(shares * (middle - outer))
        if _code_part(coder, upper, mass, size >= start + span):
            start, mass = start + span, upper
        else:
            outer, mass = middle, mass - upper
    return start + code_plain(coder, bit_length(span) - 1, size - start), start - 0.5, start + span - 0.5


@step_kernel
def _weigh(coder: Record, group: Record, stream: Record, side: float, near: float, far: float) -> None:
    """Learn that the move lay between two edges, and leave each curve's share in that in `coder.shares`."""
    inner_edge, outer_edge = _edge(coder, side, near), _edge(coder, side, far)
    inner, outer, shares = _tail(inner_edge), _tail(outer_edge), load(coder.shares, 0)
    parts = shares * clipped(inner - outer, 1e-12, 1.0)
    mass = total(parts)
    store(coder.shares, 0, parts / mass)
    weight = 1.0
    if near < 0.0 and mass >= _SURE:
        if stream.age % _SURE_EVERY:
            return
        weight = _SURE_EVERY
    inner, outer, scaled = _density(inner_edge, inner), _density(outer_edge, outer), shares / mass
    spreads = scaled * (outer * outer_edge - inner * inner_edge)
    offsets = scaled * (inner - outer) * (load(coder.sharpness, 0) * load(coder.reach, 0)) * side
    learn(
        coder,
        group,
        stream,
        (load(coder.shares, 0) - shares) * weight,
        clipped(spreads, -_STEEPEST, _STEEPEST) * (-0.7 * weight),
        clipped(offsets, -_STEEPEST, _STEEPEST) * (0.5 * weight),
    )


@lean_kernel
def code_learned(coder: Record, group: Record, stream: Record, wanted: int) -> int:
    """Code a bin: whether it is 0, its side, and its size."""
    _shape(coder, group, stream)
    shares, above, below = (
        load(coder.shares, 0),
        _tail(_edge(coder, 1.0, 0.5)),
        _tail(_edge(coder, -1.0, 0.5)),
    )
    up, down = total(shares * above) + 1e-7, total(shares * below) + 1e-7
    coder.chance = min(up + down, 1.0)
    said, side, near, far = 0, 1.0, -0.5, 0.5
    if code_bit(coder, coder.chance, wanted != 0):
        side = -1.0 if code_bit(coder, down / (up + down), wanted < 0) else 1.0
        said, near, far = _code_size(coder, stream, side, below if side < 0 else above, abs(wanted))
        said = -said if side < 0 else said
    _weigh(coder, group, stream, side, near, far)
    remember(coder, group, stream, coder.centre / stream.width + said, said != 0)
    return said
