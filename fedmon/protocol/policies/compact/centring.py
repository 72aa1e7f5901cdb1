"""When an encoder should move a stream's bins, because their edge lies in the middle of its noise.

A move keeps the bins nearly where they were, so a steady stream that straddles an edge would flicker for
ever. The encoder counts the corrections that bins around the readings' mean would have needed. Once those
would have paid for it, it sends that mean as a literal. None of this is part of the format.
"""

import numpy as np

from fedmon.core.kernels import Record, step_kernel

_WORTH_A_LITERAL = 12.0
"""Corrections."""
_DOUBT = 1.5
"""The other bins' corrections count this much, so that luck does not move the bins of a wandering stream."""
_FORGETTING = 0.01
_RATE = 1 / 16
_FAR = 4.0
"""Two readings this many bounds from the mean are at a new level. One is a spike."""


@step_kernel
def is_off_centre(source: Record, value: float, room: float, corrected: bool) -> bool:
    """Take in a reading that may be off by `room`. Says whether to centre the bins on `source.centre`."""
    gap, far = value - source.level, _FAR * room
    if not abs(gap) <= far and not abs(source.reading - source.level) <= far:
        source.level = value
    elif abs(gap) <= far:
        source.level += _RATE * gap
    other = np.floor((value - source.centre) / (2.0 * room) + 0.5)
    source.saved += corrected - _DOUBT * (other != source.other_bin) - _FORGETTING
    source.other_bin = other
    if source.saved <= 0.0:
        source.saved, source.centre = 0.0, source.level
        source.other_bin = np.floor((value - source.centre) / (2.0 * room) + 0.5)
    return source.saved >= _WORTH_A_LITERAL
