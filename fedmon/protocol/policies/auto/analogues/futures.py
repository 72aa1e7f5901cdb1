"""Turning what followed the nearest moments into possible futures of the present."""

import numpy as np

from fedmon.core.kernels import Record, lean_kernel, step_kernel
from fedmon.protocol.policies.auto.analogues.neighbours import WINDOW, above_mean, change_at
from fedmon.protocol.policies.auto.analogues.settings import LEADS

# How a neighbour's future is moved to the present: so that the last values meet, as on a random walk; not
# at all, as for set points and floors; or so that the recent means meet, as for noise on a drifting level.
ANCHORS = 3
BY_LAST_VALUE, AS_IT_WAS, BY_MEAN = range(ANCHORS)
_CHANCE_FIT = 5.0
"""A slope counts only as far as the neighbours times its R² exceed this. By chance they come to about 1."""


@lean_kernel
def load_futures(space: Record, neighbours: int, now: int, reach: float) -> None:
    """Fill in what followed each neighbour. A calm future weighs less, as little is to be saved there."""
    for neighbour in range(neighbours):
        at, low, high, lasting = space.moments[neighbour], np.inf, -np.inf, 1.0
        for lead in range(len(LEADS)):
            value = space.futures[neighbour, lead] = space.series[min(at + LEADS[lead], now)]
            low, high = min(low, value), max(high, value)
            lasting += space.rewards[lead] if high - low <= 2.0 * reach else 0.0
        space.weights[neighbour] /= np.sqrt(lasting)


@lean_kernel
def set_anchor(space: Record, neighbours: int, now: int, anchor: int) -> None:
    """Set the shifts that move the futures to the present."""
    for neighbour in range(neighbours):
        at = int(space.moments[neighbour])
        shift = space.series[now] - space.series[at]
        if anchor == BY_MEAN:
            shift -= above_mean(space, now, WINDOW) - above_mean(space, at, WINDOW)
        space.shifts[neighbour] = 0.0 if anchor == AS_IT_WAS else shift


@step_kernel
def _trait(space: Record, at: int, trait: int) -> np.float32:
    if trait == 0:
        return change_at(space, at)
    return above_mean(space, at, WINDOW) if trait == 1 else space.series[at]


@lean_kernel
def _slope(space: Record, neighbours: int, lead: int) -> float:
    """Regress the futures at one lead on `differences`, and shrink the slope by what chance would give."""
    mass = x = y = xx = xy = yy = 0.0
    for neighbour in range(neighbours):
        weight, difference = np.float64(space.weights[neighbour]), space.differences[neighbour]
        value = space.futures[neighbour, lead] + space.shifts[neighbour]
        mass, x, y = mass + weight, x + weight * difference, y + weight * value
        xx, xy = xx + weight * difference * difference, xy + weight * difference * value
        yy += weight * value * value
    xx, xy, yy = xx - x * x / mass, xy - x * y / mass, yy - y * y / mass
    chance = _CHANCE_FIT * xx * yy / neighbours
    return (xy - chance / xy) / xx if xy * xy > chance > 0.0 and xx > 1e-3 * mass else 0.0


@lean_kernel
def correct_futures(space: Record, neighbours: int, now: int) -> None:
    """Take out what the futures owe to the neighbours' remaining differences from the present.

    It is a local linear regression, on one trait after another: the last change, the height above the recent
    mean, and the level.
    """
    for trait in range(3):
        for neighbour in range(neighbours):
            at = int(space.moments[neighbour])
            space.differences[neighbour] = _trait(space, at, trait) - _trait(space, now, trait)
        for lead in range(len(LEADS)):
            slope = _slope(space, neighbours, lead)
            for neighbour in range(neighbours if slope else 0):
                space.futures[neighbour, lead] -= slope * space.differences[neighbour]


@lean_kernel
def find_centre(space: Record, neighbours: int, lead: int, reach: float) -> float:
    """Find where the futures crowd at one lead: their mean, moved three times toward those near it."""
    centre, per_reach = 0.0, 0.0
    for _ in range(4):
        total = mass = 0.0
        for neighbour in range(neighbours):
            value = space.futures[neighbour, lead] + space.shifts[neighbour]
            away = (value - centre) * per_reach
            weight = space.weights[neighbour] / (1.0 + away * away)
            total, mass = total + weight * value, mass + weight
        centre, per_reach = total / mass, 1.0 / reach
    return np.rint(centre)
