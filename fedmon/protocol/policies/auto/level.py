"""The levels at which a band of ±ε would have held the most readings, lately and over a longer time.

On skewed or spiky streams these beat any mean. Each reading votes for all the levels within ε of
it. Votes grow instead of old ones fading, and only a level just voted for can take the lead, so a
reading touches 32 levels, in a few vector operations.

Levels lie one step of the path's lattice apart. Any coarser, and a band over whole-number readings
often holds one value fewer than it could.
"""

import math

import numpy as np

from fedmon.core.kernels import Record, lean_kernel, step_kernel

_BINS = 1024
"""Levels this many bins apart share their votes, which matters only where no band would hold much."""
_BAND = 32
"""The most bins within ε of a reading."""
_USUAL_SHARE = 0.8
_TAPER = 0.2
"""A vote counts this much less at the band's edge, so that ties go to the middle."""
_LARGEST_VOTE = 1e30

LEVELS = np.dtype(
    [
        ("width", "<f8"),  # of a bin
        ("recent", "<i8"),  # the bins in the lead
        ("usual", "<i8"),
        ("recent_vote", "<f8"),
        ("usual_vote", "<f8"),
        ("usual_total", "<f8"),
        ("recent_votes", "<f4", _BINS),
        ("usual_votes", "<f4", _BINS),
    ]
)


@step_kernel
def _rescale(votes: np.ndarray, factor: float) -> None:
    """Scale the votes. Tiny ones become 0, because arithmetic on subnormal numbers is very slow."""
    for slot in range(_BINS):
        votes[slot] = votes[slot] * np.float32(factor) if votes[slot] > np.float32(1.0) else np.float32(0.0)


@lean_kernel
def set_bins(levels: Record, width: float) -> None:
    """Set the bins' width. The votes are lost if it changes."""
    if width != levels.width:
        levels.width, levels.recent_vote, levels.usual_vote, levels.usual_total = width, 1.0, 1.0, 0.0
        _rescale(levels.recent_votes, 0.0)
        _rescale(levels.usual_votes, 0.0)


@step_kernel
def _slot(level: int) -> int:
    """Place a level in the ring, which must not wrap near 0, where many streams stay."""
    return (level + _BINS // 3) & (_BINS - 1)


@step_kernel
def _rank(votes: float, place: int) -> np.int32:
    """Votes and their place in the band as one integer, since only an integer maximum is vectorised."""
    return np.int32(np.float32(votes).view(np.int32) & -_BAND | place)


@step_kernel
def _cast(levels: Record, first: int, count: int, centre: float, reach: float, blend: float) -> None:
    """Vote in `count` bins from `first` on, which do not wrap, and let the best of them take the lead."""
    recent_votes, usual_votes = levels.recent_votes, levels.usual_votes
    recent_vote, usual_vote = np.float32(levels.recent_vote), np.float32(levels.usual_vote)
    start, per_reach = np.float32(first - centre), np.float32(1.0 / reach)
    best_recent = best_usual = np.int32(0)
    for place in range(count):
        distance = (start + np.float32(np.int32(place))) * per_reach
        share = np.float32(1.0) - np.float32(_TAPER) * distance * distance
        share = share if abs(distance) <= np.float32(1.0) else np.float32(0.0)
        slot = np.uint64(_slot(first) + place)
        long_count = usual_votes[slot] + share * usual_vote
        short_count = recent_votes[slot] + share * recent_vote
        usual_votes[slot], recent_votes[slot] = long_count, short_count
        best_usual = max(best_usual, _rank(long_count, place))
        best_recent = max(best_recent, _rank(short_count + np.float32(blend) * long_count, place))
    usual, recent = first + int(best_usual) % _BAND, first + int(best_recent) % _BAND
    if usual_votes[_slot(usual)] > usual_votes[_slot(levels.usual)]:
        levels.usual = usual
    _challenge(levels, recent, blend)


@step_kernel
def _challenge(levels: Record, level: int, blend: float) -> None:
    recent_votes, usual_votes = levels.recent_votes, levels.usual_votes
    new, old = _slot(level), _slot(levels.recent)
    ahead = recent_votes[new] - recent_votes[old] + blend * (usual_votes[new] - usual_votes[old]) > 0
    levels.recent = level if ahead else levels.recent


@step_kernel
def vote(levels: Record, value: float, bound: float, recent_memory: float, usual_memory: float) -> None:
    """Let a reading vote for the levels within `bound` of it. The memories are in readings."""
    centre, reach = value / levels.width, bound / levels.width
    levels.usual_total += levels.usual_vote
    blend = _USUAL_SHARE * recent_memory * levels.recent_vote / levels.usual_total
    first, left = math.ceil(centre - reach), _BAND
    while left:
        count = min(left, _BINS - _slot(first))
        _cast(levels, first, count, centre, reach, blend)
        first, left = first + count, left - count
    _challenge(levels, levels.usual, blend)
    levels.recent_vote *= 1.0 + 1.0 / recent_memory
    levels.usual_vote *= 1.0 + 1.0 / usual_memory
    if levels.recent_vote > _LARGEST_VOTE:
        _rescale(levels.recent_votes, 1.0 / levels.recent_vote)
        levels.recent_vote = 1.0
    if levels.usual_vote > _LARGEST_VOTE:
        _rescale(levels.usual_votes, 1.0 / levels.usual_vote)
        levels.usual_total, levels.usual_vote = levels.usual_total / levels.usual_vote, 1.0
