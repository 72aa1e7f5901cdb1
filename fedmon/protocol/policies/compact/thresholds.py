"""Keeps a view on the reading's side of each threshold: where a bin holds one, the side is coded too."""

from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.protocol.policies.compact.arithmetic import code_counted
from fedmon.protocol.policies.compact.intrinsics import int64
from fedmon.protocol.policies.compact.lattice import bound_at
from fedmon.protocol.policies.compact.state import MAX_THRESHOLDS, SIDE

_CLEARANCE = 1 / 16
"""A view that is moved over a threshold lands this share of the bound beyond it."""


@step_kernel
def _side(value: float, threshold: float) -> int:
    return int64(value > threshold) - int64(value < threshold)


@step_kernel
def _is_near(stream: Record, view: float, threshold: float) -> bool:
    bound = bound_at(stream, view)
    return bound > 0.0 and abs(view - threshold) <= bound


@step_kernel
def _moved(stream: Record, view: float, threshold: float, side: int) -> float:
    return view if _side(view, threshold) == side else threshold + side * _CLEARANCE * bound_at(stream, view)


@lean_kernel
def keeps_sides(stream: Record, value: float, view: float) -> bool:
    """Whether a view is above, on or below each threshold as the reading is."""
    for place in range(min(stream.threshold_count, MAX_THRESHOLDS)):
        if _side(value, stream.thresholds[place]) != _side(view, stream.thresholds[place]):
            return False
    return stream.threshold_count <= MAX_THRESHOLDS or view == value


@lean_kernel
def sided(stream: Record, value: float, middle: float) -> float:
    """The view that `code_sides` will give."""
    view = middle
    for place in range(min(stream.threshold_count, MAX_THRESHOLDS)):
        threshold = stream.thresholds[place]
        if _is_near(stream, middle, threshold):
            view = _moved(stream, view, threshold, _side(value, threshold))
    return view


@lean_kernel
def code_sides(coder: Record, group: Record, stream: Record, value: float, middle: float) -> float:
    """Code the reading's side of each threshold near a bin's middle, and return the view."""
    view = middle
    for place in range(min(stream.threshold_count, MAX_THRESHOLDS)):
        threshold = stream.thresholds[place]
        if _is_near(stream, middle, threshold):
            before, side = _side(stream.last, threshold), _side(value, threshold)
            lean = int64(min(max((middle - threshold) / bound_at(stream, middle), -1.0), 1.0) * 3.0 + 3.5)
            contexts = SIDE + 2 * (7 * (before + 1) + lean)
            if code_counted(coder, group, contexts, side == 0):
                side = 0
            else:
                side = 1 if code_counted(coder, group, contexts + 1, side > 0) else -1
            coder.corrected |= side != before
            view = _moved(stream, view, threshold, side)
    return view
