"""The agent's state folder. One commit holds readings, the frames made from them, and the source's place.

Encoders are not in it. After a restart each stream and each group starts a new wire at its last confirmed
reading, which is also how it answers a coordinator that has lost its place.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from client.agent.options import Profile
from fedmon.core.convert import from_plain, to_plain
from fedmon.core.stream import Clock
from fedmon.link.settings import Changes
from fedmon.protocol import NodePlan
from fedmon.storage.database import Database
from fedmon.storage.spool import SPOOL_SCHEMA

VERSION = 2

_SCHEMA = f"""
{SPOOL_SCHEMA}
CREATE TABLE streams (number INTEGER PRIMARY KEY, state TEXT);
CREATE TABLE plans (stream INTEGER PRIMARY KEY, plan TEXT);
CREATE TABLE detectors (stream INTEGER PRIMARY KEY, snapshot BLOB);
"""
_GROUPS = """
CREATE TABLE groups (number INTEGER PRIMARY KEY, state TEXT, lingering BLOB, floors BLOB, events BLOB);
CREATE TABLE members (
    number INTEGER PRIMARY KEY, owner INTEGER, name TEXT, metadata TEXT, changes TEXT, left_at_row INTEGER
);
CREATE INDEX former_members ON members (owner, left_at_row) WHERE left_at_row IS NOT NULL;
CREATE TABLE tick_blocks (owner INTEGER, row INTEGER, serial INTEGER, PRIMARY KEY (owner, row)) WITHOUT ROWID;
REPLACE INTO facts SELECT 'last number', coalesce(max(number), 0) FROM streams;
REPLACE INTO facts SELECT 'groups by default', count(*) = 0 FROM streams;
"""
_PAGE_BYTES = 512
"""A commit of one tick touches a few pages and writes each whole, so their size decides the disk's wear."""
_NOTHING: dict[str, Any] = {}
"""Stands for every empty table of a member, to save memory. Such tables are replaced, never changed."""


@dataclass
class JournalEntry:
    """What the journal keeps of a single stream, besides its history."""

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


@dataclass
class GroupEntry:
    """What the journal keeps of a group, besides its history and its members."""

    number: int
    shard: int
    source: str
    origin: str
    clock: Clock
    adaptive: bool = False
    target: str = ""
    """The job and instance of its first member, if it has them."""
    confirmed: int = 0
    """The spooled frames settle the view of this many ticks."""
    readings: int = 0
    ended: bool = False


class GroupExtras(NamedTuple):
    """The parts of a group's row that are bytes."""

    lingering: bytes = b""
    floors: bytes = b""
    events: bytes = b""


@dataclass(slots=True)
class MemberEntry:
    """What the journal keeps of a stream in a group. The fields are as in `JournalEntry`."""

    number: int
    group: int
    name: str
    metadata: dict[str, Any]
    changes: Changes
    profile: Profile | None = None
    """As last worked out. It is not stored."""

    def __post_init__(self) -> None:
        self.metadata, self.changes = self.metadata or _NOTHING, self.changes or _NOTHING


def open_journal(folder: Path) -> Database:
    return Database(folder, "agent", VERSION, _SCHEMA, [_GROUPS], _PAGE_BYTES)


def load_streams(journal: Database) -> list[JournalEntry]:
    rows = journal.query("SELECT state FROM streams ORDER BY number")
    return [from_plain(JournalEntry, json.loads(state), str(journal.path)) for (state,) in rows]


def save_stream(journal: Database, state: JournalEntry) -> None:
    journal.write("REPLACE INTO streams VALUES (?, ?)", state.number, _dump(state))


def delete_stream(journal: Database, number: int) -> None:
    journal.write("DELETE FROM streams WHERE number = ?", number)


def load_groups(journal: Database) -> list[tuple[GroupEntry, GroupExtras]]:
    rows = journal.query("SELECT state, lingering, floors, events FROM groups ORDER BY number")
    return [
        (from_plain(GroupEntry, json.loads(row[0]), str(journal.path)), GroupExtras(*row[1:])) for row in rows
    ]


def save_group(journal: Database, state: GroupEntry, extras: GroupExtras) -> None:
    journal.write("REPLACE INTO groups VALUES (?, ?, ?, ?, ?)", state.number, _dump(state), *extras)


def delete_group(journal: Database, group: int) -> None:
    journal.write("DELETE FROM groups WHERE number = ?", group)
    journal.write("DELETE FROM members WHERE owner = ?", group)


def load_members(journal: Database) -> list[MemberEntry]:
    """Load the streams that are in a group now."""
    return _members(journal, "left_at_row IS NULL")


def load_former_members(journal: Database, group: int) -> list[MemberEntry]:
    """Load the streams that have left a group, but are still in its history."""
    return _members(journal, "owner = ? AND left_at_row IS NOT NULL", group)


def save_member(journal: Database, member: MemberEntry, left_at_row: int | None = None) -> None:
    fields = member.number, member.group, member.name, json.dumps(member.metadata), json.dumps(member.changes)
    journal.write("REPLACE INTO members VALUES (?, ?, ?, ?, ?, ?)", *fields, left_at_row)


def forget_former_members(journal: Database, group: int, oldest_row: int) -> None:
    journal.write("DELETE FROM members WHERE owner = ? AND left_at_row <= ?", group, oldest_row)


def load_plans(journal: Database) -> dict[int, NodePlan]:
    """Load the plans that live tuning has made, by their streams' numbers."""
    return {
        number: NodePlan.from_json(json.loads(plan)) for number, plan in journal.query("SELECT * FROM plans")
    }


def save_plan(journal: Database, stream: int, plan: NodePlan) -> None:
    journal.write("REPLACE INTO plans VALUES (?, ?)", stream, json.dumps(plan.to_json()))


def delete_plan(journal: Database, stream: int) -> None:
    journal.write("DELETE FROM plans WHERE stream = ?", stream)


def load_detector(journal: Database, number: int) -> bytes | None:
    rows = journal.query("SELECT snapshot FROM detectors WHERE stream = ?", number)
    return rows[0][0] if rows else None


def save_detector(journal: Database, number: int, snapshot: bytes) -> None:
    journal.write("REPLACE INTO detectors VALUES (?, ?)", number, snapshot)


def delete_detector(journal: Database, number: int) -> None:
    journal.write("DELETE FROM detectors WHERE stream = ?", number)


def _members(journal: Database, condition: str, *parameters: int) -> list[MemberEntry]:
    rows = journal.query(f"SELECT * FROM members WHERE {condition} ORDER BY number", *parameters)
    return [MemberEntry(row[0], row[1], row[2], json.loads(row[3]), json.loads(row[4])) for row in rows]


def _dump(state: object) -> str:
    return json.dumps(to_plain(state), separators=(",", ":"))
