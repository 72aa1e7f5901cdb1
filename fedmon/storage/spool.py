"""An agent's frames for one coordinator, kept on disk until they are acknowledged."""

import json
import math
from zlib import crc32

from fedmon.storage.database import Database

SPOOL_SCHEMA = """
CREATE TABLE spool (shard INTEGER, number INTEGER, made REAL, payload BLOB, PRIMARY KEY (shard, number));
"""


class Spool:
    """Holds the frames after `released`, up to `last`. Those up to `saved` are on disk, and may be sent."""

    def __init__(self, database: Database, shard: int) -> None:
        self._database, self._shard = database, shard
        self.released, self._checksum, self.void = json.loads(database.fact(f"spool {shard}", "[0, 0, 0]"))
        sizes = "SELECT max(number), total(length(payload)) FROM spool WHERE shard = ?"
        ((last, size),) = database.query(sizes, shard)
        self.last = self.saved = self._inherited = last or self.released
        self.bytes = int(size)

    def add(self, payload: bytes, now: float) -> None:
        self.last += 1
        self.bytes += len(payload)
        self._database.write("INSERT INTO spool VALUES (?, ?, ?, ?)", self._shard, self.last, now, payload)

    def mark_saved(self) -> None:
        self.saved = self.last

    def get(self, number: int) -> tuple[bytes, float]:
        """A saved frame, and when it was made. An earlier process's clock means nothing to this one."""
        frame = "SELECT payload, made FROM spool WHERE shard = ? AND number = ?"
        ((payload, made),) = self._database.query(frame, self._shard, number)
        return payload, -math.inf if number <= self._inherited else made

    def can_follow(self, stored: int, checksum: int) -> bool:
        """Whether the frames here carry on from exactly what a coordinator says that it has."""
        if stored == self.released:
            return stored == self.void or checksum == self._checksum
        return self.released < stored <= self.saved and checksum == crc32(self.get(stored)[0])

    def release(self, number: int) -> None:
        if self.released < number <= self.saved:
            sizes = "SELECT total(length(payload)) FROM spool WHERE shard = ? AND number > ? AND number <= ?"
            self.bytes -= int(self._database.query(sizes, self._shard, self.released, number)[0][0])
            self._forget(number, crc32(self.get(number)[0]))

    def abandon(self, stored: int) -> None:
        """Drop every frame, and go on from a number that neither end has used."""
        self.void = self.last = self.saved = max(self.last, stored) + 1
        self.bytes = 0
        self._forget(self.void, 0)

    def _forget(self, number: int, checksum: int) -> None:
        self.released, self._checksum = number, checksum
        self._database.write("DELETE FROM spool WHERE shard = ? AND number <= ?", self._shard, number)
        self._database.set_fact(f"spool {self._shard}", json.dumps([number, checksum, self.void]))
