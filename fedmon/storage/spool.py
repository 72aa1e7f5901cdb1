"""An agent's frames for one coordinator, kept on disk until they are acknowledged."""

import json
import math
from zlib import crc32

from fedmon.storage.database import Database

SPOOL_SCHEMA = """
CREATE TABLE spool (shard INTEGER, number INTEGER, made REAL, payload BLOB, PRIMARY KEY (shard, number));
"""


class Spool:
    """Holds the frames after `released`, up to `last`. Those up to `saved` may be sent.

    New frames stay in memory until `write`, so one that is acknowledged before then never wears the disk.
    """

    def __init__(self, database: Database, shard: int) -> None:
        self._database, self._shard = database, shard
        self.released, self._checksum, self.void = json.loads(database.fact(f"spool {shard}", "[0, 0, 0]"))
        sizes = "SELECT max(number), total(length(payload)) FROM spool WHERE shard = ?"
        ((last, size),) = database.query(sizes, shard)
        self.last = self.saved = self._inherited = self._written = last or self.released
        self.bytes = int(size)
        self._uncommitted: dict[int, tuple[bytes, float]] = {}
        self._deleted = self.released

    def add(self, payload: bytes, now: float) -> None:
        """Append a frame."""
        self.last += 1
        self.bytes += len(payload)
        self._uncommitted[self.last] = payload, now

    def write(self) -> None:
        """Hand the database what has changed, for its next commit."""
        database, shard = self._database, self._shard
        if self._deleted != self.released:
            database.write("DELETE FROM spool WHERE shard = ? AND number <= ?", shard, self.released)
            database.set_fact(f"spool {shard}", json.dumps([self.released, self._checksum, self.void]))
        for number in range(max(self._written, self.released) + 1, self.last + 1):
            payload, made = self._uncommitted[number]
            database.write("INSERT INTO spool VALUES (?, ?, ?, ?)", shard, number, made, payload)
        self._written, self._deleted = self.last, self.released

    def mark_saved(self) -> None:
        """Note that all which `write` handed over is committed."""
        self._uncommitted.clear()
        self.offer()

    def offer(self) -> None:
        """Let every frame be sent, committed or not."""
        self.saved = self.last

    def get(self, number: int) -> tuple[bytes, float]:
        """Read a frame, and when it was made. An earlier process's clock means nothing to this one."""
        if number in self._uncommitted:
            return self._uncommitted[number]
        frame = "SELECT payload, made FROM spool WHERE shard = ? AND number = ?"
        ((payload, made),) = self._database.query(frame, self._shard, number)
        return payload, -math.inf if number <= self._inherited else made

    def can_follow(self, stored: int, checksum: int) -> bool:
        """Say whether the frames here carry on from exactly what a coordinator says that it has."""
        if stored == self.released:
            return stored == self.void or checksum == self._checksum
        return self.released < stored <= self.saved and checksum == crc32(self.get(stored)[0])

    def release(self, number: int) -> None:
        """Let go of the frames up to `number`."""
        if not self.released < number <= self.saved:
            return
        checksum = crc32(self.get(number)[0])
        sizes = "SELECT total(length(payload)) FROM spool WHERE shard = ? AND number > ? AND number <= ?"
        self.bytes -= int(self._database.query(sizes, self._shard, self.released, number)[0][0])
        for each in [each for each in self._uncommitted if each <= number]:
            self.bytes -= len(self._uncommitted.pop(each)[0])
        self.released, self._checksum = number, checksum

    def abandon(self, stored: int) -> None:
        """Drop every frame, and go on from a number that neither end has used."""
        self.void = self.last = self.saved = self.released = max(self.last, stored) + 1
        self.bytes = self._checksum = 0
        self._uncommitted.clear()
