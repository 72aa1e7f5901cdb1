"""Finding the sets of nodes that move together.

A node's trajectory is a point: its position before, then after. A set has an r-consistent motion
if it fits in a box of side 2r. Sets are Python integers, with a bit for each node.
"""

from collections.abc import Iterator

import numpy as np

from fedmon.core.arrays import Floats, Ints


class OutOfWork(Exception):
    """The work limit was reached."""


class Work:
    """A budget of elementary steps."""

    def __init__(self, limit: int) -> None:
        self._left = limit

    def spend(self, steps: int = 1) -> None:
        self._left -= steps
        if self._left < 0:
            raise OutOfWork


def as_set(chosen: np.ndarray) -> int:
    """The set of the places where `chosen` is true."""
    return int.from_bytes(np.packbits(chosen, bitorder="little").tobytes(), "little")


def members(nodes: int) -> Iterator[int]:
    while nodes:
        lowest = nodes & -nodes
        yield lowest.bit_length() - 1
        nodes ^= lowest


def near(points: Floats, centre: Floats, width: float) -> np.ndarray:
    return np.abs(points - centre).max(axis=1) <= width


def neighbourhoods(points: Floats, width: float) -> Iterator[Ints]:
    """Split the points into groups that no motion can span: those joined by chains of neighbours."""
    order = np.argsort(points[:, 0], kind="stable")
    ordered = points[order]
    # Twice the width, so that rounding cannot hide a neighbour from the exact test below.
    starts = np.searchsorted(ordered[:, 0], ordered[:, 0] - 2 * width)
    stops = np.searchsorted(ordered[:, 0], ordered[:, 0] + 2 * width, side="right")
    free = np.ones(len(points), bool)
    for seed in range(len(points)):
        if not free[seed]:
            continue
        free[seed] = False
        group = [seed]
        for point in group:
            others = starts[point] + np.flatnonzero(free[starts[point] : stops[point]])
            if len(others):
                found = others[near(ordered[others], ordered[point], width)]
                free[found] = False
                group += found.tolist()
        yield np.sort(order[group])


def dense_motions(points: Floats, counts: Ints, width: float, crowd: int, work: Work) -> list[Ints]:
    """The maximal motions with more than `crowd` nodes, where `counts` nodes share each point.

    As in the paper's Algorithm 2, a window slides along each dimension in turn.
    """
    weights = counts.tolist()
    family = {frozenset(range(len(points)))}
    for column in points.T.tolist():
        narrowed = set()
        for candidate in family:
            for window in _windows(candidate, column, width):
                work.spend(len(window))
                if sum(weights[point] for point in window) > crowd:
                    narrowed.add(frozenset(window))
        family = narrowed
    motions = [np.array(motion) for motion in sorted(map(sorted, family))]
    return [motion for motion in motions if _is_maximal(points, motion, width)]


def _windows(candidate: frozenset[int], column: list[float], width: float) -> Iterator[list[int]]:
    """The longest runs of `candidate` that span at most `width` in one dimension."""
    ordered = sorted(candidate, key=column.__getitem__)
    start = 0
    for stop, point in enumerate(ordered):
        if column[point] - column[ordered[start]] > width:
            yield ordered[start:stop]
            while column[point] - column[ordered[start]] > width:
                start += 1
    yield ordered[start:]


def _is_maximal(points: Floats, motion: Ints, width: float) -> bool:
    low, high = points[motion].min(axis=0), points[motion].max(axis=0)
    return np.count_nonzero(near(points, low, width) & near(points, high, width)) == len(motion)
