"""How much input fedmon takes. Past a limit it refuses at once, before memory runs out."""

from fedmon.errors import InputError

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


def check_limit(source: object, count: int, limit: int, what: str) -> None:
    """Refuse `count` things past `limit`."""
    if count > limit:
        raise InputError(f"{source}: more than the limit of {limit:,} {what}")
