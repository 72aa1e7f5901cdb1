"""The zone of `--timezone`, and its wall-clock times."""

import zoneinfo
from datetime import datetime, timedelta

from fedmon.core.errors import InputError

_WALL_1970 = datetime(1970, 1, 1)


def find_zone(name: str) -> zoneinfo.ZoneInfo:
    """Look up a zone, or raise an `InputError`."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone {name!r}: no such zone; give a name such as Europe/Berlin") from None


def utc_offsets(wall_seconds: int, zone: zoneinfo.ZoneInfo) -> tuple[int, int]:
    """Give the seconds by which a wall-clock time is ahead of UTC, on its first and on its second pass.

    They are the same, except in the hour that comes twice. In the hour that is skipped, the first is less.
    """
    wall = _WALL_1970 + timedelta(seconds=wall_seconds)
    first, second = (zone.utcoffset(wall.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return int(first.total_seconds()), int(second.total_seconds())
