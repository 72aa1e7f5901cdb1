"""Isolated, massive or unresolved: what kind of fault moved a node, judged from its neighbours.

Anceaume, Busnel, Le Merrer, Ludinard, Marchand and Sericola, "Anomaly Characterization in Large
Scale Networks". A fault moves the nodes that it hits together. A node is massive if every way of
explaining the motions by faults puts it among more than τ nodes, isolated if none does, and
unresolved otherwise.
"""

import math
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np
from numpy.typing import ArrayLike

from fedmon.core.arrays import Floats
from fedmon.core.errors import InputError
from fedmon.detect.events import Scope
from fedmon.detect.fleet.motions import OutOfWork, Work, as_set, dense_motions, members, near, neighbourhoods


@dataclass(frozen=True)
class Verdict:
    scope: Scope
    reason: str
    """"theorem 5", "theorem 6", "theorem 7" or "corollary 8"; or "undecided", for a node that is
    called unresolved because the work ran out or the exact condition was not asked for."""


def characterize(
    before: ArrayLike,
    after: ArrayLike,
    radius: float = 0.03,
    crowd: int = 3,
    *,
    exact: bool = True,
    work_limit: int = 1_000_000,
) -> list[Verdict]:
    """A verdict for each abnormal node, given its position before and after: a number or a row.

    `radius` is r and `crowd` is τ. `work_limit` bounds the steps spent on each group of neighbours,
    once to find its motions and once more for the exact condition.

    >>> [verdict.scope for verdict in characterize([0.5] * 5, [0.9, 0.9, 0.91, 0.92, 0.1])]
    ['massive', 'massive', 'massive', 'massive', 'isolated']
    """
    if not 0 <= radius < math.inf or crowd < 1:
        raise InputError(f"radius must be 0 or more and crowd 1 or more, not {radius} and {crowd}")
    trajectories = _trajectories(before, after)
    if not len(trajectories):
        return []
    # Nodes on one trajectory share their verdict, so a fleet that moves as one costs little.
    points, point_of, counts = np.unique(trajectories, axis=0, return_inverse=True, return_counts=True)
    verdicts = {}
    for group in neighbourhoods(points, 2 * radius):
        judged = _judge_group(points[group], counts[group], 2 * radius, crowd, exact, work_limit)
        for point, (scope, reason) in zip(group.tolist(), judged, strict=True):
            verdicts[point] = Verdict(scope, reason)
    return [verdicts[point] for point in point_of.ravel().tolist()]


def _trajectories(before: ArrayLike, after: ArrayLike) -> Floats:
    first, second = np.asarray(before, dtype=np.float64), np.asarray(after, dtype=np.float64)
    if first.shape != second.shape or first.ndim not in (1, 2) or 0 in first.shape[1:]:
        raise InputError(
            f"before and after need a row for each node, but are {first.shape} and {second.shape}"
        )
    if not (np.isfinite(first).all() and np.isfinite(second).all()):
        raise InputError("positions must be finite")
    return np.column_stack([first, second])


def _judge_group(
    points: Floats, counts: np.ndarray, width: float, crowd: int, exact: bool, work_limit: int
) -> list[tuple[Scope, str]]:
    if counts.sum() <= crowd:
        return [("isolated", "theorem 5")] * len(points)
    if np.ptp(points, axis=0).max() <= width:
        return [("massive", "theorem 6")] * len(points)
    try:
        motions = dense_motions(points, counts, width, crowd, Work(work_limit))
    except OutOfWork:
        return [_judge_by_count(points, counts, point, width, crowd) for point in range(len(points))]

    def nodes_at(chosen: np.ndarray) -> int:
        return as_set(np.repeat(chosen, counts))

    sets = [nodes_at(np.bincount(motion, minlength=len(points)) > 0) for motion in motions]
    work = Work(work_limit if exact else 0)
    return [
        _judge_node(node, nodes_at(near(points, point, width)), sets, crowd, work)
        for point, node in zip(points, (np.cumsum(counts) - 1).tolist(), strict=True)
    ]


def _judge_by_count(
    points: Floats, counts: np.ndarray, point: int, width: float, crowd: int
) -> tuple[Scope, str]:
    """What Theorems 5 and 6 say with no list of motions."""
    if counts[point] > crowd:
        return "massive", "theorem 6"
    if counts[near(points, points[point], width)].sum() <= crowd:
        return "isolated", "theorem 5"
    return "unresolved", "undecided"


def _judge_node(node: int, neighbours: int, motions: list[int], crowd: int, work: Work) -> tuple[Scope, str]:
    close = [motion for motion in motions if motion & neighbours]
    own = [motion for motion in close if motion >> node & 1]
    if not own:
        return "isolated", "theorem 5"
    rivals = [motion for motion in close if not motion >> node & 1]
    if _still_dense(own, reduce(or_, rivals, 0), crowd):
        return "massive", "theorem 6"
    try:
        stranded = _can_strand(own, rivals, neighbours, crowd, work)
    except OutOfWork:
        return "unresolved", "undecided"
    return ("unresolved", "corollary 8") if stranded else ("massive", "theorem 7")


def _still_dense(own: list[int], taken: int, crowd: int) -> int:
    """What is left of a motion that stays dense without the nodes `taken`, or 0."""
    return next((left for motion in own if (left := motion & ~taken).bit_count() > crowd), 0)


def _can_strand(own: list[int], rivals: list[int], neighbours: int, crowd: int, work: Work) -> bool:
    """Corollary 8: can disjoint dense motions that the node cannot join leave it with no dense one?

    The paper tries every collection of subsets. But each subset lies in a maximal motion, a rival,
    and may as well take every node of that rival which no other subset needs. So it is enough to
    choose rivals such that each can be given τ + 1 nodes of its own, one of them out of the node's
    reach. That is a bipartite matching, which grows as rivals are added.
    """
    trials: list[tuple[int, dict[int, int], list[int]]] = [(0, {}, rivals)]
    while trials:
        taken, seats, allowed = trials.pop()
        work.spend(len(own) + len(allowed))
        left = _still_dense(own, taken, crowd)
        if not left:
            return True
        if _still_dense(own, reduce(or_, allowed, taken), crowd):
            continue
        others = [rival for rival in allowed if not rival & left]
        # The rival that takes the most goes on the stack last, and so is tried first.
        for rival in sorted((r for r in allowed if r & left), key=lambda r: (r & left).bit_count()):
            seated = dict(seats)
            if all(_seat(wanted, seated, [0], work) for wanted in [rival & ~neighbours, *[rival] * crowd]):
                trials.append((taken | rival, seated, others.copy()))
                others.append(rival)
    return False


def _seat(wanted: int, seats: dict[int, int], tried: list[int], work: Work) -> bool:
    """Fill a seat with one of the nodes `wanted`, moving others if need be.

    `seats` maps each seated node to the nodes that could take its seat.
    """
    candidates = wanted & ~tried[0]
    tried[0] |= wanted
    work.spend(1 + len(seats))
    chosen = next((node for node in members(candidates) if node not in seats), None)
    if chosen is None:
        chosen = next((node for node in members(candidates) if _seat(seats[node], seats, tried, work)), None)
    if chosen is not None:
        seats[chosen] = wanted
    return chosen is not None


def choose_crowd(nodes: int, vicinity: float, fault_rate: float, risk: float = 1e-4) -> int:
    """The smallest τ that faults of single nodes exceed around a node with a chance under `risk`.

    `vicinity` is q, the chance that another node is within 2r, and `fault_rate` is b. The paper's
    double sum is the binomial distribution with n - 1 trials and the chance q b.
    """
    if not (0 <= vicinity <= 1 and 0 <= fault_rate <= 1 and 0 < risk < 1):
        raise InputError("vicinity, fault_rate and risk are chances, from 0 to 1; risk is neither 0 nor 1")
    others, chance = nodes - 1, vicinity * fault_rate
    if chance in (0, 1):
        return max(others if chance else 1, 1)
    covered = 0.0
    for crowd in range(others):
        ways = math.lgamma(others + 1) - math.lgamma(crowd + 1) - math.lgamma(others - crowd + 1)
        covered += math.exp(ways + crowd * math.log(chance) + (others - crowd) * math.log1p(-chance))
        if covered > 1 - risk:
            return max(crowd, 1)
    return max(others, 1)


def choose_radius(nodes: int, dimensions: int, crowd: int, fault_rate: float, risk: float = 1e-4) -> float:
    """The largest r at which `crowd` is enough, for nodes spread evenly over the unit cube."""
    low, high = 0.0, 0.25
    for _ in range(40):
        middle = (low + high) / 2
        enough = choose_crowd(nodes, (4 * middle) ** dimensions, fault_rate, risk) <= crowd
        low, high = (middle, high) if enough else (low, middle)
    return low
