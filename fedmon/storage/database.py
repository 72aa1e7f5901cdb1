"""A state folder: one SQLite file that one process owns, written in all-or-nothing batches.

Writes wait in memory until `commit`. If the disk is full they go on waiting, and a later commit writes
them, so memory is never ahead of the disk by anything that was acknowledged.

Both ends also append a few bytes to each of thousands of blocks, many times a second. Doing that in
place would rewrite a page for every block. So appends go to one table, `tail`, in order of arrival, and
each block's are moved to `pieces`, joined, once they are a minute old or have grown large.
"""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any

from fedmon.core.errors import InputError
from fedmon.core.files import check_output_folder
from fedmon.storage.connection import DiskError, connect, take_lock

__all__ = ["Database", "DiskError"]

_FOLD_SECONDS = 60.0
_FOLD_BYTES = 4096
_FOLDS_PER_COMMIT = 100
"""Keeps one commit short when many blocks come of age together."""

_SCHEMA = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE tail (id INTEGER PRIMARY KEY, block INTEGER, start INTEGER, data BLOB);
CREATE TABLE pieces (block INTEGER, start INTEGER, data BLOB, PRIMARY KEY (block, start));
"""


@dataclass
class _Unfolded:
    """The end of a block, which is not in `pieces` yet."""

    start: int
    first_id: int
    since: float | None = None
    data: bytearray = field(default_factory=bytearray)


class Database:
    """The file `KIND.db` in a state folder, which is made if need be.

    Args:
        version: The newest that this fedmon reads. An older file is brought up to it.
        schema: The SQL that makes version 1.
        upgrades: For each later version, the SQL that makes it from the one before.
        page_bytes: Of a new file. A commit writes whole pages, so small ones suit small commits.
    """

    def __init__(
        self,
        folder: Path,
        kind: str,
        version: int,
        schema: str,
        upgrades: Sequence[str] = (),
        page_bytes: int = 4096,
    ) -> None:
        self.is_flushed = True
        """All that is committed would outlast a power cut."""
        self.path = folder / f"{kind}.db"
        self._statements: list[tuple[str, Sequence[Any]]] = []
        self._appends: list[tuple[int, int, int, bytes]] = []
        self._unfolded: dict[int, _Unfolded] = {}
        self._large: set[int] = set()
        self._next_id = 1
        check_output_folder(folder)
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        self._lock = take_lock(folder, kind)
        try:
            self._connection = connect(self.path, version, _SCHEMA + schema, upgrades, page_bytes)
            self._has_log = self.query("PRAGMA journal_mode") == [("wal",)]
            self._recover_tail()
        except sqlite3.Error as error:
            self._lock.close()
            if isinstance(error, sqlite3.OperationalError):
                raise DiskError(f"{self.path}: {error}") from None
            raise InputError(f"{self.path}: not a fedmon {kind}'s state, or damaged: {error}") from None
        except InputError:
            self._lock.close()
            raise

    @property
    def dirty(self) -> bool:
        return bool(self._statements or self._appends)

    def query(self, statement: str, *parameters: Any) -> list[Any]:
        """Run a query. It sees only what has been committed."""
        return self._connection.execute(statement, parameters).fetchall()

    def write(self, statement: str, *parameters: Any) -> None:
        self._statements.append((statement, parameters))

    def fact(self, name: str, default: Any = None) -> Any:
        rows = self.query("SELECT value FROM facts WHERE name = ?", name)
        return rows[0][0] if rows else default

    def set_fact(self, name: str, value: object) -> None:
        self.write("REPLACE INTO facts VALUES (?, ?)", name, value)

    def append(self, block: int, start: int, data: bytes) -> None:
        """Add to a block that holds `start` bytes so far."""
        if not data:
            return  # An empty piece would have the same key as the one after it.
        end = self._unfolded.get(block)
        if end is None:
            end = self._unfolded[block] = _Unfolded(start, self._next_id)
        end.data += data
        if len(end.data) >= _FOLD_BYTES:
            self._large.add(block)
        self._appends.append((self._next_id, block, start, data))
        self._next_id += 1

    def read(self, block: int) -> bytes:
        """Read all of a block, committed or not."""
        pieces = self.query("SELECT data FROM pieces WHERE block = ? ORDER BY start", block)
        end = self._unfolded.get(block)
        return b"".join(data for (data,) in pieces) + (end.data if end else b"")

    def drop(self, block: int) -> None:
        """Delete a block. Its number must not be used again."""
        if self._unfolded.pop(block, None):
            self._large.discard(block)
            self._appends = [append for append in self._appends if append[1] != block]
            self.write("DELETE FROM tail WHERE block = ?", block)
        self.write("DELETE FROM pieces WHERE block = ?", block)

    def commit(self, now: float, flush: bool = True) -> None:
        """Put all writes on the disk, or raise `DiskError` and keep them for the next try.

        Without `flush` they outlast this process, but a power cut may undo them until a commit that has it.
        """
        flush = flush or not self._has_log
        if flush and not self.is_flushed:
            self.set_fact("flushed at", now)  # SQLite flushes only a commit that changes something.
        folding = self._due(now)
        kept = (end.first_id for block, end in self._unfolded.items() if block not in folding)
        try:
            self._connection.execute(f"PRAGMA synchronous = {'FULL' if flush else 'NORMAL'}")
            with self._connection as connection:
                for statement, parameters in self._statements:
                    connection.execute(statement, parameters)
                appends = (append for append in self._appends if append[1] not in folding)
                connection.executemany("INSERT INTO tail VALUES (?, ?, ?, ?)", appends)
                if folding:
                    pieces = ((block, end.start, end.data) for block, end in folding.items())
                    connection.executemany("INSERT INTO pieces VALUES (?, ?, ?)", pieces)
                    connection.execute("DELETE FROM tail WHERE id < ?", (next(kept, self._next_id),))
        except sqlite3.OperationalError as error:
            self._make_room()
            raise DiskError(f"{self.path}: {error}") from None
        for _, block, _, _ in self._appends:
            if self._unfolded[block].since is None:
                self._unfolded[block].since = now
        for block in folding:
            del self._unfolded[block]
        self._statements, self._appends, self._large = [], [], set()
        self.is_flushed = flush

    def close(self) -> None:
        self._connection.close()
        self._lock.close()

    def _due(self, now: float) -> dict[int, _Unfolded]:
        def is_old(entry: tuple[int, tuple[int, _Unfolded]]) -> bool:
            place, (_, end) = entry
            return place < _FOLDS_PER_COMMIT and end.since is not None and now - end.since > _FOLD_SECONDS

        due = dict(item for _, item in takewhile(is_old, enumerate(self._unfolded.items())))
        return due | {block: self._unfolded[block] for block in self._large}

    def _make_room(self) -> None:
        """Let the write-ahead log start over, so that it needs no new space."""
        try:
            self._connection.execute("PRAGMA wal_checkpoint(RESTART)")
        except sqlite3.OperationalError:
            return

    def _recover_tail(self) -> None:
        """Read back the appends that no piece holds. This writes nothing, so it works on a full disk."""
        folded: dict[int, int] = {}
        for row_id, block, start, data in self._connection.execute("SELECT * FROM tail ORDER BY id"):
            self._next_id = row_id + 1
            if block not in folded:
                last = "SELECT start + length(data) FROM pieces WHERE block = ? ORDER BY start DESC LIMIT 1"
                folded[block] = next((size for (size,) in self.query(last, block)), 0)
            if start >= folded[block]:
                self._unfolded.setdefault(block, _Unfolded(start, row_id, -float("inf"))).data += data
