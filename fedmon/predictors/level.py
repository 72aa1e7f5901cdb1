"""The levels at which a band of ±ε would have held the most readings, lately and over a longer time.

On skewed or spiky streams these beat any mean. Each reading votes for all the levels within ε of
it. Votes grow instead of old ones fading, and only a level just voted for can take the lead, so a
reading costs about eight additions.
"""

import math

import numpy as np

from fedmon.compiled import Record, lean_kernel, step_kernel

_BINS = 256
"""Levels this many bins apart share their votes, which matters only where no band would hold much."""
_RECENT_MEMORY = 1.5
_USUAL_MEMORY = 50.0
_USUAL_SHARE = 0.8
_TAPER = 0.2
"""A vote counts this much less at the band's edge, so that ties go to the middle."""
_LARGEST_VOTE = 1e100

LEVELS = np.dtype(
    [
        ("width", "<f8"),  # of a bin: a power of two near ε/4
        ("recent", "<i8"),  # the bins in the lead
        ("usual", "<i8"),
        ("recent_vote", "<f8"),
        ("usual_vote", "<f8"),
        ("usual_total", "<f8"),
        ("recent_votes", "<f8", _BINS),
        ("usual_votes", "<f8", _BINS),
    ]
)


@lean_kernel
def _rescale(levels: Record, recent: float, usual: float) -> None:
    for level in range(_BINS):
        vote = levels.recent_votes[level]
        levels.recent_votes[level] = vote * recent if vote > 1.0 else 0.0
        vote = levels.usual_votes[level]
        levels.usual_votes[level] = vote * usual if vote > 1e-100 else 0.0
    levels.usual_total *= usual
    levels.recent_vote = levels.usual_vote = 1.0


@lean_kernel
def set_bins(levels: Record, bound: float) -> None:
    """Fit the bins to a bound. The votes are lost only if that changes their width."""
    width = math.ldexp(1.0, math.frexp(bound * math.sqrt(2.0))[1] - 3)
    if width != levels.width:
        levels.width = width
        _rescale(levels, 0.0, 0.0)


@step_kernel
def vote(levels: Record, value: float, bound: float) -> None:
    centre, reach = value / levels.width, bound / levels.width
    recent_vote, usual_vote = levels.recent_vote, levels.usual_vote
    recent_votes, usual_votes = levels.recent_votes, levels.usual_votes
    levels.usual_total += usual_vote
    blend = _USUAL_SHARE * _RECENT_MEMORY * recent_vote / levels.usual_total
    taper = _TAPER / (reach * reach)
    recent, usual = levels.recent, levels.usual
    most_usual = usual_votes[usual % _BINS]
    most_recent = recent_votes[recent % _BINS] + blend * usual_votes[recent % _BINS]
    at_usual = recent_votes[usual % _BINS] + blend * most_usual
    if at_usual > most_recent:
        recent, most_recent = usual, at_usual
    for level in range(math.ceil(centre - reach), math.floor(centre + reach) + 1):
        share = 1.0 - taper * (level - centre) * (level - centre)
        slot = level & (_BINS - 1)
        long_count = usual_votes[slot] + share * usual_vote
        short_count = recent_votes[slot] + share * recent_vote
        usual_votes[slot], recent_votes[slot] = long_count, short_count
        short_count += blend * long_count
        usual = level if long_count > most_usual else usual
        recent = level if short_count > most_recent else recent
        most_usual, most_recent = max(most_usual, long_count), max(most_recent, short_count)
    levels.recent, levels.usual = recent, usual
    levels.recent_vote = recent_vote * (1.0 + 1.0 / _RECENT_MEMORY)
    levels.usual_vote = usual_vote * (1.0 + 1.0 / _USUAL_MEMORY)
    if recent_vote > _LARGEST_VOTE:
        _rescale(levels, 1.0 / levels.recent_vote, 1.0 / levels.usual_vote)
