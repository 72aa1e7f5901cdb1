"""Picking the path that would have outlasted the most of the analogues' futures."""

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.kernels import ZERO, Record, lean_kernel, step_kernel
from fedmon.protocol.policies.auto.analogues import futures
from fedmon.protocol.policies.auto.analogues.neighbours import LONG_WINDOW, find_neighbours, load_series
from fedmon.protocol.policies.auto.analogues.settings import LEADS, LEVELS, MEMORY, MOST_SMOOTHING

_FEWEST_READINGS = 24
_GLIDE_LEADS = np.array([1, 1, 3, 3, 7, 7, 11, 11])
"""For each glide that is tried, the place in `LEADS` at which it meets the futures' centre."""
_GLIDE_KEEPS = 1 - 1 / np.array([1.5, 4.0, 3.0, 12.0, 6.0, 32.0, 16.0, 96.0])
"""From time constants that the wire has."""
_GLIDES = 1 - _GLIDE_KEEPS[:, np.newaxis] ** (LEADS - 1)
_GLIDE_DISCOUNT = 0.98
"""A glide takes more bytes than a jump, and has more ways to fit the neighbours by chance."""


@step_kernel
def _score_levels(space: Record, neighbours: int, reach: float) -> None:
    """Score every level that the shape could be raised to, by how long it lasts on each future."""
    scores, middle = space.scores, LEVELS // 2
    for level in range(LEVELS + 1):
        scores[level] = 0.0
    # The levels that last to a lead are a range. Its ends are marked here, and summed up below.
    for neighbour in range(neighbours):
        low, high = float(MOST_SMOOTHING), LEVELS - 1.0 - MOST_SMOOTHING
        for lead in range(len(LEADS)):
            value = space.futures[neighbour, lead] + space.shifts[neighbour] - space.shape[lead] + middle
            low, high = max(low, np.ceil(value - reach)), min(high, np.floor(value + reach))
            if low > high:
                break
            reward = space.weights[neighbour] * space.rewards[lead]
            scores[np.uint64(low)] += reward
            scores[np.uint64(high + 1.0)] -= reward
    for level in range(1, LEVELS):
        scores[level] += scores[level - 1]


@step_kernel
def _smoothed(space: Record, level: int) -> float:
    width, score = int(space.settings.smoothing), 0.0
    for offset in range(-width, width + 1):
        score += space.scores[level + offset] * (width + 1 - abs(offset))
    return score


@lean_kernel
def _best_start(
    space: Record, neighbours: int, reach: float, centre: float, distance: float, glide: int
) -> tuple[float, float]:
    """Find the best start near `centre` for a path that glides by `distance`. Returns its score, and it."""
    for lead in range(len(LEADS)):
        space.shape[lead] = centre + distance * _GLIDES[glide, lead]
    _score_levels(space, neighbours, reach)
    most = 0.0
    for level in range(LEVELS):
        most = max(most, space.scores[level])
    best, first, last = 0.0, LEVELS // 2, LEVELS // 2
    for level in range(MOST_SMOOTHING, LEVELS - MOST_SMOOTHING):
        if space.scores[level] > 0.8 * most:
            score = _smoothed(space, level)
            if score > best:
                best, first, last = score, level, level
            elif score == best and level == last + 1:
                last = level
    return best, centre + (first + last) // 2 - LEVELS // 2


@lean_kernel
def _best_jump(space: Record, neighbours: int, reach: float) -> tuple[float, float, float]:
    """Find the best level to hold. Returns its score, it, and the futures' centre at the next reading."""
    centre = futures.find_centre(space, neighbours, ZERO, reach)
    score, start = _best_start(space, neighbours, reach, centre, 0.0, ZERO)
    return score, start, centre


@lean_kernel
def _anchor_futures(space: Record, neighbours: int, now: int, reach: float) -> None:
    """Move the futures to the present in the way that makes them agree best."""
    best, anchor = -1.0, ZERO
    for tried in range(futures.ANCHORS):
        futures.set_anchor(space, neighbours, now, tried)
        score = _best_jump(space, neighbours, reach)[0]
        if score > best:
            best, anchor = score, tried
    futures.set_anchor(space, neighbours, now, anchor)
    if anchor != futures.AS_IT_WAS:  # A correction would blur the exact levels that this anchor is good for.
        futures.correct_futures(space, neighbours, now)


@lean_kernel
def _best_path(space: Record, neighbours: int, reach: float) -> tuple[float, float, float]:
    """Try a jump, then the glides. Returns the best path's start, distance and `keep`."""
    best, start, centre = _best_jump(space, neighbours, reach)
    distance = keep = rise = 0.0
    for glide in range(len(_GLIDE_LEADS)):
        lead = _GLIDE_LEADS[glide]
        if glide % 2 == 0:
            rise = futures.find_centre(space, neighbours, lead, reach) - centre
        if rise:
            own_distance = np.rint(rise / _GLIDES[glide, lead])
            score, own_start = _best_start(space, neighbours, reach, centre, own_distance, glide)
            if score * _GLIDE_DISCOUNT > best:
                best, start = score * _GLIDE_DISCOUNT, own_start
                distance, keep = own_distance, _GLIDE_KEEPS[glide]
    return start, distance, keep


@lean_kernel
def pick_path(
    space: Record,
    ring: Floats,
    row: int,
    seen: int,
    profile: Floats,
    phase: int,
    period: float,
    bound: float,
    step: float,
) -> tuple[float, float, float]:
    """Pick the path after the reading at `row`: its value at the next reading, its target, and its `keep`.

    `ring` holds `seen` readings. If `profile` has entries, the path stands on it, and `phase` is this
    reading's. `period` is the season's, or 0. `step` is that of the lattice.
    """
    value = ring[row & (len(ring) - 1)] - (profile[phase] if len(profile) else 0.0)
    count, origin, reach = min(seen, MEMORY - LONG_WINDOW), np.rint(value / step), bound / step
    if count < _FEWEST_READINGS:
        return value, value, 0.0
    load_series(space, ring, row, count, profile, phase, step, origin)
    neighbours, now = find_neighbours(space, count, reach, period), LONG_WINDOW + count - 1
    futures.load_futures(space, neighbours, now, reach)
    _anchor_futures(space, neighbours, now, reach)
    start, distance, keep = _best_path(space, neighbours, reach)
    return (origin + start) * step, (origin + start + distance) * step, keep
