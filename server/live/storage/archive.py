"""Streams that have gone. They are on disk only, so that memory does not grow as series come and go."""

import json
import time
from collections.abc import Iterator
from typing import Any

from fedmon.storage.database import Database

SCHEMA = """
CREATE TABLE archive (
    id INTEGER PRIMARY KEY, name TEXT UNIQUE, agent TEXT, archived_at REAL, state TEXT
);
CREATE INDEX archive_by_age ON archive (archived_at);
CREATE INDEX archive_of_agent ON archive (agent);
"""

_PAGE = 250

State = dict[str, Any]
"""A `StreamState` as plain data."""


class Archive:
    """Holds streams' states by name."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._uncommitted: dict[str, State | None] = {}

    def committed(self) -> None:
        self._uncommitted = {}

    def add(self, state: State) -> None:
        """Move a stream here from the table of streams."""
        self._uncommitted[state["name"]] = state
        row = state["id"], state["name"], state["agent"], time.time(), json.dumps(state)
        self._database.write("DELETE FROM streams WHERE id = ?", state["id"])
        self._database.write("REPLACE INTO archive VALUES (?, ?, ?, ?, ?)", *row)

    def take(self, name: str) -> State | None:
        """Remove a stream, and return it."""
        if name in self._uncommitted:
            state = self._uncommitted[name]
        else:
            state = next(self._states("WHERE name = ?", name), None)
        if state is not None:
            self._uncommitted[name] = None
            self._database.write("DELETE FROM archive WHERE name = ?", name)
        return state

    def by_id(self, stream: int) -> State | None:
        new = (state for state in self._uncommitted.values() if state and state["id"] == stream)
        return next(self._states("WHERE id = ?", stream), None) or next(new, None)

    def __iter__(self) -> Iterator[State]:
        """Read all that are committed, by name, a few at a time."""
        name = ""
        while page := list(self._states("WHERE name > ? ORDER BY name LIMIT ?", name, _PAGE)):
            yield from page
            name = page[-1]["name"]

    def older_than(self, moment: float, most: int) -> list[str]:
        rows = self._database.query("SELECT name FROM archive WHERE archived_at < ? LIMIT ?", moment, most)
        return [name for (name,) in rows]

    def has_agent(self, agent: str) -> bool:
        return bool(self._database.query("SELECT 1 FROM archive WHERE agent = ? LIMIT 1", agent))

    def _states(self, clause: str, *values: object) -> Iterator[State]:
        return (
            json.loads(state)
            for (state,) in self._database.query(f"SELECT state FROM archive {clause}", *values)
        )
