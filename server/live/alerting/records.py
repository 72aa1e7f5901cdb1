"""The stored events and alerts, as the API lists them."""

import json
import math
import time
from collections.abc import Iterator
from typing import Any, Literal

from fedmon.detect.events import Event
from fedmon.detect.fleet.scope import Incident
from fedmon.storage.database import Database
from server.live.spelling import axis, position, spell_time

State = Literal["firing", "resolved"]
Json = dict[str, Any]

_EXPIRE_AT_ONCE = 500
_IS_FIRING = "name IN (SELECT alert FROM findings)"
_OF_STATE = {None: "1", "firing": _IS_FIRING, "resolved": f"NOT {_IS_FIRING}"}
_BEFORE_STATES: Json = {
    "state": "resolved",
    "condition": "event",
    "subject": "",
    "hosts": [],
    "value": None,
    "certain": True,
    "resolved_at": None,
    "acknowledged": None,
    "announced_at": None,
}
"""What an alert that the first release stored lacks."""


class Records:
    """Writes events, and reads events and alerts. Reading sees only what has been committed."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add_event(self, event: Event, note: str) -> bool:
        """Store an event. Returns False if it is a repeat."""
        key = event.node, event.time, event.kind
        if not note and self._database.query(
            "SELECT 1 FROM events WHERE (node, time, kind) = (?, ?, ?)", *key
        ):
            return False
        body = json.dumps({"event": event.to_dict(), "note": note})
        self._database.write(
            "REPLACE INTO events VALUES (NULL, ?, ?, ?, ?, NULL, ?)", *key, time.time(), body
        )
        return True

    def unscoped_events(self) -> Iterator[Event]:
        """Yield the events that have not been compared with the fleet's yet."""
        for (body,) in self._database.query("SELECT body FROM events WHERE scope IS NULL ORDER BY id"):
            yield Event.from_dict(json.loads(body)["event"])

    def set_scope(self, incident: Incident) -> None:
        for event in incident.events:
            scoped = "UPDATE events SET scope = ? WHERE (node, time, kind) = (?, ?, ?)"
            self._database.write(scoped, incident.scope, event.node, event.time, event.kind)

    def delete_events(self, node: str) -> None:
        self._database.write("DELETE FROM events WHERE node = ?", node)

    def expire(self, before: float) -> None:
        """Delete some of the events and resolved alerts that came before this moment."""
        for table, is_old in (
            ("events", "arrived_at < ?"),
            ("alerts", f"raised_at < ? AND NOT {_IS_FIRING}"),
        ):
            old = f"SELECT id FROM {table} WHERE {is_old} LIMIT ?"
            if self._database.query(old, before, 1):
                self._database.write(f"DELETE FROM {table} WHERE id IN ({old})", before, _EXPIRE_AT_ONCE)

    def events(self, node: str | None, before: int | None, limit: int) -> list[Json]:
        """List events, the newest first."""
        where, values = ("", ()) if node is None else ("AND node = ?", (node,))
        rows = self._database.query(
            f"SELECT id, scope, body FROM events WHERE id < ? {where} ORDER BY id DESC LIMIT ?",
            *(math.inf if before is None else before, *values, limit),
        )
        return [{"id": number} | _describe_stored(scope, body) for number, scope, body in rows]

    def events_between(self, node: str, start: int, end: int, limit: int) -> list[Json]:
        """List one stream's latest events in a range of its times, the oldest first."""
        rows = self._database.query(
            "SELECT scope, body FROM events WHERE node = ? AND time BETWEEN ? AND ? "
            "ORDER BY time DESC LIMIT ?",
            *(node, start, end, limit),
        )
        return [_describe_stored(scope, body) for scope, body in reversed(rows)]

    def alerts(self, before: int | None = None, limit: int = 100, state: State | None = None) -> list[Json]:
        """List alerts, the newest first."""
        rows = self._database.query(
            f"SELECT id, raised_at, body FROM alerts WHERE id < ? AND {_OF_STATE[state]} "
            "ORDER BY id DESC LIMIT ?",
            *(math.inf if before is None else before, limit),
        )
        return [
            _BEFORE_STATES | json.loads(body) | {"number": at, "raised_at": when} for at, when, body in rows
        ]


def describe_event(event: Event, scope: str | None, note: str) -> Json:
    return {
        "node": event.node,
        "time": spell_time(event.time, event.clock),
        "kind": event.kind,
        "scope": scope,
        "since": spell_time(event.since, event.clock),
        "value": event.value,
        "expected": event.expected,
        "note": note,
        "x": position(event.time, event.clock),
        "axis": axis(event.clock),
    }


def _describe_stored(scope: str | None, body: str) -> Json:
    stored = json.loads(body)
    return describe_event(Event.from_dict(stored["event"]), scope, stored["note"])
