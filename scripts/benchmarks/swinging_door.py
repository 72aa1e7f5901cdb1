"""A swinging door, as the baseline for monitoring with a delay.

The classic door joins readings, and so can be off by twice its width. This one ends each segment on a
point inside the door, so its true bound is ε and it can use all of it. That point is a whole number of
steps of ε/4 from the last, which makes it one short word in fedmon's own records.
"""

import math
import zlib

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import kernel
from fedmon.core.stream import Stream
from fedmon.protocol.wire.header import Header, write_header
from fedmon.protocol.wire.records import BLOCK, new_cursor, write_check, write_records

_STEP = 1 / 4
# Keeps the rounding of the line's points from crossing the bound.
_MARGIN = 1 - 1e-9


@kernel
def swinging_door(values: Floats, bound: float, max_delay: int) -> tuple[Ints, Ints, Floats]:
    """For each reading whether a segment ends there; each segment's rise in steps; and the view."""
    sizes, words = np.zeros(len(values), np.int64), np.empty(len(values), np.int64)
    views = np.full(len(values), math.nan)
    step, width = _STEP * bound, _MARGIN * bound
    pivot, level, count = -1, 0.0, 0
    while pivot + 1 < len(values):
        if math.isnan(values[pivot + 1]):
            pivot += 1
            continue
        # The receiver learns that a gap is over only from an update.
        longest = 1 if pivot < 0 or math.isnan(values[pivot]) else max_delay + 1
        low, high, length, rise = -math.inf, math.inf, 0, 0
        for ahead in range(1, min(longest, len(values) - 1 - pivot) + 1):
            change = values[pivot + ahead] - level
            low, high = max(low, (change - width) / ahead), min(high, (change + width) / ahead)
            if math.isnan(change) or low > high:
                break
            fewest, most = math.ceil(low * ahead / step), math.floor(high * ahead / step)
            if fewest <= most:
                length, rise = ahead, min(max(round(change / step), fewest), most)
        if length == 0:
            raise ValueError("the bound is too small for a swinging door on these readings")
        for ahead in range(1, length + 1):
            views[pivot + ahead] = level + rise * step * ahead / length
        pivot += length
        level, sizes[pivot], words[count] = views[pivot], 1, rise
        count += 1
    return sizes, words[:count], views


def swinging_door_bytes(stream: Stream, bound: float, max_delay: int = 32) -> bytes:
    """A whole stream, with the header, records and checksums that fedmon's policies pay for."""
    values, times = np.array(stream.values, np.float64), np.array(stream.times, np.int64)
    sizes, words, views = swinging_door(values, float(bound), max_delay)
    if (abs(views - values) > bound).any():
        raise ValueError(f"{stream.name}: the swinging door broke its bound")
    cursor, bounds = new_cursor(stream.clock.spacing), np.full(len(values), float(bound))
    wire = write_header(Header(stream.name, stream.clock, 0, max_delay))
    for start in range(0, len(values) + 1, BLOCK):
        rows = slice(start, start + BLOCK)
        rest = words[sizes[:start].sum() :]
        wire += write_records(
            cursor, values[rows], times[rows], bounds[rows], sizes[rows], rest, views[rows]
        )[0].tobytes()
        wire += write_check(cursor, zlib.crc32(wire), last=start + BLOCK > len(values))
    return wire
