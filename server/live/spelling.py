"""Times and numbers, as the API spells them."""

import math
import re
from functools import lru_cache
from typing import Any

from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Clock
from fedmon.series.infer.cells import parse_time
from fedmon.series.writing import format_times

EARLIEST, LATEST = -(2**63), 2**63 - 1


@lru_cache(maxsize=4096)
def spell_time(ticks: int, clock: Clock) -> str | int:
    """Spell a time as view.csv does. A fleet's streams mostly share their last few times, hence the cache."""
    return format_times([ticks], clock)[0]


def read_time(text: str, clock: Clock) -> int:
    """Read what `spell_time` wrote. A stream of timestamps also takes seconds since 1970."""
    if (clock.unit == "step" or clock.epoch) and re.fullmatch(r"-?\d{1,19}", text):
        ticks = int(text)
    elif clock.unit == "step":
        raise InputError(f"this stream's times are whole numbers, not {text!r}")
    else:
        try:
            ticks = parse_time(text) * TICKS_PER_SECOND[clock.unit] // 10**9
        except ValueError:
            raise InputError(f"{text!r} is not a time; write it as 2026-01-31T12:00:00Z") from None
    return min(max(ticks, EARLIEST), LATEST)


def position(ticks: Any, clock: Clock) -> Any:
    """Where a time lies on a plot's axis: in seconds since 1970, or in steps."""
    return ticks / TICKS_PER_SECOND.get(clock.unit, 1)


def axis(clock: Clock) -> str:
    return "step" if clock.unit == "step" else "utc" if clock.utc or clock.epoch else "local"


def number(value: float) -> float | None:
    """Replace NaN and infinities, which JSON lacks, by None."""
    return value if math.isfinite(value) else None
