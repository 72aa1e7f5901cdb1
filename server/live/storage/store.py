"""The coordinator's state folder.

The history of a stream that has its own wire is that wire, cut into blocks. Each block starts with a
snapshot of the decoder, so a restart replays one block a stream, and a range query only the blocks that
it touches. `segments` has the history of groups.
"""

import json
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fedmon.link.messages import Command
from fedmon.storage.database import Database, DiskError
from server.live.spelling import EARLIEST, LATEST
from server.live.storage import archive, segments

VERSION = 2

_SCHEMA = """
CREATE TABLE agents (id TEXT PRIMARY KEY, stored INTEGER, checksum INTEGER);
CREATE TABLE agent_states (id TEXT PRIMARY KEY, state TEXT);
CREATE TABLE commands (agent TEXT, id INTEGER, kind TEXT, body TEXT, PRIMARY KEY (agent, id));
CREATE TABLE streams (id INTEGER PRIMARY KEY, state TEXT);
CREATE TABLE snapshots (block INTEGER PRIMARY KEY, snapshot BLOB);
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY, stream INTEGER, first_time INTEGER, last_time INTEGER,
    skipped INTEGER, readings INTEGER, size INTEGER, closed_at REAL
);
CREATE INDEX blocks_of_stream ON blocks (stream, last_time);
CREATE INDEX blocks_by_age ON blocks (closed_at);
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT, node TEXT, time INTEGER, kind TEXT, arrived_at REAL, scope TEXT,
    body TEXT, UNIQUE (node, time, kind)
);
CREATE INDEX events_by_age ON events (arrived_at);
CREATE INDEX events_unjudged ON events (id) WHERE scope IS NULL;
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, raised_at REAL, unsent INTEGER, body TEXT
);
CREATE INDEX alerts_by_age ON alerts (raised_at);
CREATE INDEX alerts_unsent ON alerts (id) WHERE unsent;
"""
_UPGRADES = [f"CREATE TABLE groups (id INTEGER PRIMARY KEY, state TEXT); {segments.SCHEMA} {archive.SCHEMA}"]


class Block(NamedTuple):
    """A piece of a stream's wire that decodes by itself."""

    id: int
    first_time: int
    last_time: int
    skipped: int
    """Its first readings, which earlier blocks already hold."""
    readings: int
    """Those that it adds."""
    size: int

    def touches(self, start: int, end: int) -> bool:
        return self.last_time >= start and self.first_time <= end


class Store:
    """Reads and writes the coordinator's tables."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(folder, "server", VERSION, _SCHEMA, _UPGRADES)
        self.segments, self.archive = segments.Segments(self.database), archive.Archive(self.database)
        self._last_id = self._stored_id = self.database.fact("last id", 0)
        # Queries see only what is committed, and history must stay readable while the disk is full.
        self._new_snapshots: dict[int, bytes] = {}
        self._new_blocks: dict[int, tuple[int, Block]] = {}

    def commit(self, now: float) -> None:
        """Put all writes on the disk, or raise `DiskError` and keep them for the next try."""
        if self._last_id != self._stored_id:
            self._stored_id = self._last_id
            self.database.set_fact("last id", self._last_id)
        if self.database.dirty:
            self.database.commit(now)
        self._new_snapshots, self._new_blocks = {}, {}
        self.segments.committed()
        self.archive.committed()

    def create(self, schema: str) -> None:
        """Run an extension's `CREATE ... IF NOT EXISTS` statements, at once."""
        try:
            for statement in filter(str.strip, schema.split(";")):
                self.database.query(statement)
        except sqlite3.OperationalError as error:
            raise DiskError(f"{self.database.path}: {error}") from None

    def new_id(self) -> int:
        """Make an id for a stream, a block, a group, a segment or a span. None is used twice."""
        self._last_id += 1
        return self._last_id

    def setting(self, name: str, default: Any) -> Any:
        return json.loads(self.database.fact(name, json.dumps(default)))

    def save_setting(self, name: str, value: object) -> None:
        self.database.set_fact(name, json.dumps(value))

    def agents(self) -> Iterator[tuple[str, int, int, dict[str, Any]]]:
        rows = self.database.query(
            "SELECT id, stored, checksum, state FROM agents JOIN agent_states USING (id)"
        )
        return ((agent, stored, checksum, json.loads(state)) for agent, stored, checksum, state in rows)

    def save_position(self, agent: str, stored: int, checksum: int) -> None:
        self.database.write("REPLACE INTO agents VALUES (?, ?, ?)", agent, stored, checksum)

    def save_agent(self, agent: str, state: dict[str, Any]) -> None:
        self.database.write("REPLACE INTO agent_states VALUES (?, ?)", agent, json.dumps(state))

    def delete_agent(self, agent: str) -> None:
        self.database.write("DELETE FROM agents WHERE id = ?", agent)
        self.database.write("DELETE FROM agent_states WHERE id = ?", agent)
        self.database.write("DELETE FROM commands WHERE agent = ?", agent)

    def commands(self, agent: str) -> list[Command]:
        rows = self.database.query("SELECT id, kind, body FROM commands WHERE agent = ? ORDER BY id", agent)
        return [Command(number, kind, json.loads(body)) for number, kind, body in rows]

    def save_command(self, agent: str, command: Command) -> None:
        row = (agent, command.id, command.kind, json.dumps(command.body))
        self.database.write("INSERT INTO commands VALUES (?, ?, ?, ?)", *row)

    def delete_command(self, agent: str, command: int) -> None:
        self.database.write("DELETE FROM commands WHERE agent = ? AND id = ?", agent, command)

    def delete_commands(self, agent: str, last: int) -> None:
        self.database.write("DELETE FROM commands WHERE agent = ? AND id <= ?", agent, last)

    def streams(self) -> Iterator[dict[str, Any]]:
        return (
            json.loads(state) for (state,) in self.database.query("SELECT state FROM streams ORDER BY id")
        )

    def save_stream(self, stream: int, state: str) -> None:
        """Store a stream's state, which is given as JSON."""
        self.database.write("REPLACE INTO streams VALUES (?, ?)", stream, state)

    def delete_stream(self, stream: int) -> None:
        for block in self.blocks(stream, EARLIEST, LATEST):
            self.delete_block(block.id)
        self.database.write("DELETE FROM streams WHERE id = ?", stream)
        self.segments.delete_spans(stream)

    def groups(self) -> Iterator[dict[str, Any]]:
        return (json.loads(state) for (state,) in self.database.query("SELECT state FROM groups ORDER BY id"))

    def save_group(self, group: int, state: dict[str, Any]) -> None:
        self.database.write("REPLACE INTO groups VALUES (?, ?)", group, json.dumps(state))

    def delete_group(self, group: int) -> None:
        self.database.write("DELETE FROM groups WHERE id = ?", group)

    def snapshot(self, block: int) -> bytes | None:
        """Read the decoder's state at the start of a block. The first block of a wire has none."""
        rows = self.database.query("SELECT snapshot FROM snapshots WHERE block = ?", block)
        return rows[0][0] if rows else self._new_snapshots.get(block)

    def save_snapshot(self, block: int, snapshot: bytes) -> None:
        self._new_snapshots[block] = snapshot
        self.database.write("INSERT INTO snapshots VALUES (?, ?)", block, snapshot)

    def blocks(self, stream: int, start: int, end: int) -> list[Block]:
        """The closed blocks that have readings from `start` to `end`."""
        rows = self.database.query(
            f"SELECT {', '.join(Block._fields)} FROM blocks "
            "WHERE stream = ? AND last_time >= ? AND first_time <= ? ORDER BY id",
            *(stream, start, end),
        )
        new = (block for owner, block in self._new_blocks.values() if owner == stream)
        return [*(Block(*row) for row in rows), *(block for block in new if block.touches(start, end))]

    def block_before(self, stream: int, block: int) -> int | None:
        """Find the closed block of a stream that came just before this one."""
        return max(
            (each.id for each in self.blocks(stream, EARLIEST, LATEST) if each.id < block), default=None
        )

    def close_block(self, stream: int, block: Block) -> None:
        self._new_blocks[block.id] = stream, block
        row = (block.id, stream, *block[1:], time.time())
        self.database.write("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *row)

    def delete_block(self, block: int) -> None:
        self.database.write("DELETE FROM blocks WHERE id = ?", block)
        self.database.write("DELETE FROM snapshots WHERE block = ?", block)
        self.database.drop(block)

    def expire(self, before: float, most: int) -> None:
        """Delete up to `most` blocks that closed before this moment."""
        for (block,) in self.database.query(
            "SELECT id FROM blocks WHERE closed_at < ? LIMIT ?", before, most
        ):
            self.delete_block(block)
