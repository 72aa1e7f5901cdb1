"""How large a distance is beside its own usual peak: the median of its peaks in recent blocks of readings.

A few anomalies do not move a median, so one does not hide the next.
"""

import math

import numpy as np

from fedmon.core.kernels import Record, kernel

_RUN = 32
_RUNS_IN_BLOCK = 8
_BLOCKS = 32
_MOST = 1e3

NOVELTY = np.dtype(
    [("count", "i8"), ("blocks", "f8", _BLOCKS), ("this_run", "f8"), ("last_run", "f8"), ("usual", "f8")]
)
"""A peak joins its block only after a further run of readings, so that a slow rise cannot hide itself."""


@kernel
def update_novelty(novelty: Record, distance: float, floor: float) -> float:
    """Take in a distance, and return its ratio to the usual peak, or 1 if either is not known.

    Differences under `floor` count for little.
    """
    if math.isnan(distance):
        return 1.0
    ratio = (distance + floor) / (novelty.usual + floor) if novelty.count >= 2 * _RUN else 1.0
    novelty.count += 1
    novelty.this_run = max(novelty.this_run, distance)
    if novelty.count % _RUN == 0:
        _close_run(novelty)
    return min(max(ratio, 1 / _MOST), _MOST)


@kernel
def _close_run(novelty: Record) -> None:
    run = novelty.count // _RUN - 2
    if run >= 0:
        block, blocks = run // _RUNS_IN_BLOCK, novelty.blocks
        so_far = blocks[block % _BLOCKS] if run % _RUNS_IN_BLOCK else 0.0
        blocks[block % _BLOCKS] = max(so_far, novelty.last_run)
        novelty.usual = _upper_median(blocks[: block + 1])
    novelty.last_run, novelty.this_run = novelty.this_run, 0.0


@kernel
def _upper_median(values: np.ndarray) -> float:
    """Select by counting, which for so few values is quicker to run and to compile than a sort."""
    median = 0.0
    for value in values:
        below = 0
        for other in values:
            below += other < value
        if below <= len(values) // 2:
            median = max(median, value)
    return median
