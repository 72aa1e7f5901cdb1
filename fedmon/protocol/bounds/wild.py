"""Wild readings: the few glitches and error codes that must not set a stream's range.

A reading is *far* if it lies more than `FAR` times the scale of the others outside their range. Far readings
that recur are a stream's ordinary spikes, or its new level, and count like any other. A *blatant* one, which
is a well-known code or more than `VERY_FAR` scales out, has to recur more often to count.

Wild readings are still carried, within the bound. They are only left out of the range that sets it.
"""

import math
import sys
from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fedmon.core.arrays import Floats

FAR, VERY_FAR = 10.0, 1000.0
FEW, FEW_BLATANT = 2, 5
"""So many far readings, or blatant ones, are always few."""
FEW_SHARE, FEW_BLATANT_SHARE = 0.0025, 0.02
"""Among many readings, such a share is few too."""
FEWEST_TO_JUDGE = 16
"""Among fewer readings than this, none is wild."""

_NINES = (99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0, 9999999.0)
_REGISTER_ENDS = (127.0, 255.0, 32767.0, 32768.0, 65535.0, 2.0**31 - 1, 2.0**31, 2.0**32 - 1)
CODES = (*_NINES, *_REGISTER_ENDS, 327.67, 327.68, 3276.7, 3276.8, 655.35, 6553.5)
"""What loggers and registers commonly hold in place of a reading, with either sign."""

_SHARE_OF_LEVEL = 0.05
_SCALE_OF_ZEROS = 9.0
_MOST_GAPS = 16
_NAMED = 3


def scale_of(low: float, high: float) -> float:
    """Measure how much readings from `low` to `high` vary: by their range, or their size if they hardly do.

    Zeros alone have neither, and get a scale at which the codes, but no small numbers, are far.
    """
    return max(high - low, _SHARE_OF_LEVEL * max(abs(low), abs(high))) or _SCALE_OF_ZEROS


def value_range(values: "Floats") -> float | None:
    """Measure the range of the readings that are not wild. Fewer than two readings have none."""
    ordered = _ordered(values)
    if len(ordered) < 2:
        return None
    first, last = _tame_ends(ordered)
    return min(float(ordered[last]) - float(ordered[first]), sys.float_info.max)


def wild_readings(values: "Floats") -> list[float]:
    """List the readings that `value_range` leaves out, lowest first."""
    ordered = _ordered(values)
    first, last = _tame_ends(ordered)
    return [*ordered[:first].tolist(), *ordered[last + 1 :].tolist()]


def wild_warning(name: str, readings: Iterable[float]) -> str:
    """Word the warning that a stream's wild readings were left out of its range."""
    codes = [f"{reading:.15g}" for reading in dict.fromkeys(readings)]
    listed = ", ".join(codes[:_NAMED]) + (f" and {len(codes) - _NAMED:,} more" if len(codes) > _NAMED else "")
    return (
        f"{name}: the range that sets ε leaves out {listed}, far from the other readings; "
        f"if that stands for no reading, give --missing={','.join(codes[:_NAMED])}"
    )


def _ordered(values: "Floats") -> "Floats":
    ordered = values[abs(values) < math.inf]
    ordered.sort()
    return ordered


def _tame_ends(ordered: "Floats") -> tuple[int, int]:
    """Find the first and last of the sorted readings that are not wild, leaving out as many as are."""
    count = len(ordered)
    if count < FEWEST_TO_JUDGE:
        return 0, count - 1
    most = max(FEW_BLATANT, int(FEW_BLATANT_SHARE * count))
    # A cut can only be at a gap that is far even beside the narrowest range that could remain.
    least_gap = FAR * (float(ordered[-1 - most]) - float(ordered[most]))
    lowest, highest = ordered[: most + 1].tolist(), ordered[: -most - 2 : -1].tolist()
    cuts = [(below, above) for below in _gaps(lowest, least_gap) for above in _gaps(highest, least_gap)]
    wild = (
        (below, above)
        for below, above in sorted(cuts, key=sum, reverse=True)
        if below + above <= most
        and _are_wild(lowest[:below] + highest[:above], lowest[below], highest[above], count)
    )
    below, above = next(wild)
    return below, count - 1 - above


def _gaps(outermost: list[float], least: float) -> list[int]:
    """List how many of these readings could be cut off: none, or all before one of the outermost gaps."""
    gaps = (at for at in range(1, len(outermost)) if abs(outermost[at] - outermost[at - 1]) > least)
    return [0, *islice(gaps, _MOST_GAPS)]


def _are_wild(readings: list[float], low: float, high: float, among: int) -> bool:
    """Say whether all of `readings` are far from the range `low` to `high`, and are few."""
    scale = scale_of(low, high)
    distances = [max(low - reading, reading - high) / scale for reading in readings]
    doubtful = sum(
        distance <= VERY_FAR and abs(reading) not in CODES
        for reading, distance in zip(readings, distances, strict=True)
    )
    return all(distance > FAR for distance in distances) and doubtful <= max(FEW, FEW_SHARE * among)
