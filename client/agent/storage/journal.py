"""The agent's state folder. One commit holds readings, the frames made from them, and the source's place.

Encoders are not in it. After a restart each stream starts a new wire at its last confirmed reading,
which is also how it answers a coordinator that has lost its place.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from fedmon.core.stream import Clock
from fedmon.link.settings import Changes
from fedmon.storage.database import Database
from fedmon.storage.spool import SPOOL_SCHEMA

VERSION = 1

_SCHEMA = f"""
{SPOOL_SCHEMA}
CREATE TABLE streams (number INTEGER PRIMARY KEY, state TEXT);
CREATE TABLE plans (stream INTEGER PRIMARY KEY, plan TEXT);
CREATE TABLE detectors (stream INTEGER PRIMARY KEY, snapshot BLOB);
"""


@dataclass
class JournalEntry:
    """What the journal keeps of a stream, besides its history."""

    number: int
    name: str
    origin: str
    clock: Clock
    oldest: int = 0
    confirmed: int = 0
    """The spooled frames settle the view of this many readings."""
    ended: bool = False
    changes: Changes = field(default_factory=dict)
    """Its own settings, made by an operator."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """From `Metadata.differences`."""
    since: int = 0
    """Readings before this one are from a wrong clock, and are not sent again."""


def open_journal(folder: Path) -> Database:
    return Database(folder, "agent", VERSION, _SCHEMA)


def load_streams(journal: Database) -> list[JournalEntry]:
    states = (json.loads(state) for (state,) in journal.query("SELECT state FROM streams ORDER BY number"))
    return [JournalEntry(**state | {"clock": Clock(**state["clock"])}) for state in states]


def save_stream(journal: Database, state: JournalEntry) -> None:
    journal.write("REPLACE INTO streams VALUES (?, ?)", state.number, json.dumps(asdict(state)))


def load_plan(journal: Database, stream: int) -> dict | None:
    rows = journal.query("SELECT plan FROM plans WHERE stream = ?", stream)
    return json.loads(rows[0][0]) if rows else None


def save_plan(journal: Database, stream: int, plan: dict) -> None:
    journal.write("REPLACE INTO plans VALUES (?, ?)", stream, json.dumps(plan))


def load_detector(journal: Database, stream: int) -> bytes | None:
    rows = journal.query("SELECT snapshot FROM detectors WHERE stream = ?", stream)
    return rows[0][0] if rows else None


def save_detector(journal: Database, stream: int, snapshot: bytes) -> None:
    journal.write("REPLACE INTO detectors VALUES (?, ?)", stream, snapshot)


def delete_detector(journal: Database, stream: int) -> None:
    journal.write("DELETE FROM detectors WHERE stream = ?", stream)
