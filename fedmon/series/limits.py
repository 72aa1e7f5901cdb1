"""How much input fedmon takes. Past a limit it refuses at once, before memory runs out."""

import numpy as np

from fedmon.core.arrays import Bools, Ints
from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Clock

MAX_READINGS = 50_000_000
MAX_STREAMS = 100_000
MAX_NAME_BYTES = 1_000
MAX_FILE_BYTES = 4 * 2**30
"""Of one file, unpacked."""
MAX_DOCUMENT_BYTES = 2**30
"""Of an Excel or JSON file, unpacked: these take several times their size in memory."""
MAX_LINE_BYTES = 16 * 2**20
MAX_CELLS = 3 * MAX_READINGS
"""A long table has three cells to a reading."""
_YEARS_1_TO_9999 = (-62_135_596_800, 253_402_300_799)


def check_limit(source: object, count: int, limit: int, what: str) -> None:
    """Refuse `count` things past `limit`."""
    if count > limit:
        raise InputError(f"{source}: more than the limit of {limit:,} {what}")


def outside_calendar(times: Ints, clock: Clock) -> Bools:
    """Find which times are not in the years 1 to 9999, and so cannot be written as dates."""
    if clock.unit == "step":
        return np.zeros(len(times), bool)
    first, last = (seconds * TICKS_PER_SECOND[clock.unit] for seconds in _YEARS_1_TO_9999)
    return (times < max(first, -(2**63))) | (times > min(last, 2**63 - 1))
