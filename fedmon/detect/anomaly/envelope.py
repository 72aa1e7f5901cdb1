"""How far a signal is outside the range in which it has been.

This assumes no distribution: a spiky signal has a wide range, and a steady one a narrow range. The
signal is first averaged over a few readings, so that a small change counts if it lasts.
"""

import math

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.kernels import Record, kernel

_BLOCK = 256
_BLOCKS = 32
_LEAST_READINGS = 50
_NOISE_READINGS = 500
_NOISE_MARGIN = 1.5
_TAIL = 2.0
_FADE_READINGS = 32

EDGE = np.dtype([("blocks", "f8", _BLOCKS), ("usual", "f8"), ("recent", "f8"), ("beyond", "f8")])
"""One side of the range, as a maximum: the lower side holds the signal negated."""

ENVELOPE = np.dtype(
    [("count", "i8"), ("smooth", "f8"), ("noise", "f8"), ("trend", "f8"), ("upper", EDGE), ("lower", EDGE)]
)


@kernel
def update_envelope(
    envelope: Record, waiting: Floats, signal: float, tolerance: float, floor: float
) -> float:
    """Take in the signal. Returns its distance outside the range, in margins; negative if below it.

    A margin is the signal's noise and steady trend, plus the share `tolerance` of the range, plus `floor`.
    `waiting` holds the latest averages, one for each reading that the signal is averaged over.
    """
    scale = len(waiting)
    envelope.count += 1
    change = (signal - envelope.smooth) / min(envelope.count, scale)
    envelope.smooth += change
    smooth = envelope.smooth
    # An average takes `scale` readings to rise. Joining the range only then, it cannot hide its own rise.
    slot = envelope.count % scale
    learned = envelope.count - 2 * scale
    if learned >= 0:
        _learn(envelope.upper, waiting[slot], learned)
        _learn(envelope.lower, -waiting[slot], learned)
    waiting[slot] = smooth
    if learned < 0:
        return 0.0
    width = max(envelope.upper.usual + envelope.lower.usual, 0.0)
    margin = _NOISE_MARGIN * envelope.noise + tolerance * width + floor
    steadiness = abs(envelope.trend) * math.sqrt(scale) / max(envelope.noise, floor)
    margin += steadiness * steadiness * abs(envelope.trend) * scale
    weight = 1 / min(learned + 1, _NOISE_READINGS)
    envelope.noise += weight * (abs(change) * math.sqrt(scale) - envelope.noise)
    envelope.trend += weight * (change - envelope.trend)
    if learned < _LEAST_READINGS:
        return 0.0
    # A young range has seen few independent values, and is too narrow.
    margin *= 1 + 3 * math.sqrt(scale / learned)
    above = smooth - max(envelope.upper.usual, envelope.upper.recent)
    below = -smooth - max(envelope.lower.usual, envelope.lower.recent)
    return (max(above, 0.0) - max(below, 0.0)) / margin


@kernel
def _learn(edge: Record, value: float, learned: int) -> None:
    """Widen the edge. `recent` jumps to each new high and fades, lest an outlier be news at every reading.

    Once the signal has spent many readings past `usual`, it is at a new level, and `recent` holds.
    """
    edge.beyond += (value > edge.usual) - edge.beyond / _BLOCK
    fade = 1 / _FADE_READINGS if edge.beyond < _FADE_READINGS else 1 / (_BLOCK * _BLOCKS)
    edge.recent = value if learned == 0 else max(value, edge.recent + (value - edge.recent) * fade)
    block = learned // _BLOCK
    if learned % _BLOCK and value <= edge.blocks[block % _BLOCKS]:
        return
    edge.blocks[block % _BLOCKS] = value
    edge.usual = _usual_peak(edge, block)


@kernel
def _usual_peak(edge: Record, block: int) -> float:
    """Find a height that outliers do not set, lest one anomaly hide the next.

    It is midway between the two highest blocks' peaks. But where most blocks peak at about the same
    height, the signal has no heavy tail, and the few blocks far above them are ignored.
    """
    first = second = third = fourth = -math.inf
    lowest = math.inf
    for other in range(min(block + 1, _BLOCKS)):
        peak = edge.blocks[other]
        fourth = max(fourth, min(third, peak))
        third = max(third, min(second, peak))
        second = max(second, min(first, peak))
        first = max(first, peak)
        if other != block % _BLOCKS:
            lowest = min(lowest, peak)
    if block < 3:
        return first if block < 2 else (first + second) / 2
    typical = second if block < 6 else third if block < 9 else fourth
    return min((first + second) / 2, typical + _TAIL * (typical - lowest))
