"""Events from agents, and the alerts that rules make of them once the fleet's events are compared."""

import json
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fedmon.core.errors import InputError
from fedmon.core.files import read_bytes
from fedmon.detect.events import Event
from fedmon.detect.fleet.scope import Correlator, Incident
from fedmon.detect.rules import DEFAULT_RULES, Alert, Rule, alerts_for, parse_rules
from server.live.options import ServeOptions
from server.live.spelling import axis, position, spell_time
from server.live.storage.store import Store

_MAX_NEWS = 10_000


class Alerts:
    def __init__(self, store: Store, options: ServeOptions) -> None:
        self._database, self._store = store.database, store
        self._has_webhook = options.webhook is not None
        self.correlator = Correlator()
        self.news: deque[tuple[str, dict[str, Any]]] = deque(maxlen=_MAX_NEWS)
        """Events and alerts, until someone collects them."""
        self.share: Callable[[Event], None] = lambda _: None
        """Tells the other coordinators of an event."""
        self.raises = True
        """False if another coordinator raises the alerts for the whole fleet."""
        if options.rules is not None:
            self.set_rules(_load_rules(Path(options.rules)))
        else:
            kept = store.setting("rules", None)
            self.rules = DEFAULT_RULES if kept is None else parse_rules(kept)
        unjudged = self._database.query("SELECT body FROM events WHERE scope IS NULL ORDER BY id")
        self._fresh = deque(Event.from_dict(json.loads(body)["event"]) for (body,) in unjudged)

    def set_rules(self, rules: Sequence[Rule]) -> None:
        self.rules = tuple(rules)
        self._store.save_setting("rules", [rule.to_dict() for rule in rules])

    def add(self, event: Event, note: str = "") -> None:
        """Store an event, unless it is a repeat."""
        key = event.node, event.time, event.kind
        if not note and self._database.query(
            "SELECT 1 FROM events WHERE (node, time, kind) = (?, ?, ?)", *key
        ):
            return
        body = json.dumps({"event": event.to_dict(), "note": note})
        self._database.write(
            "REPLACE INTO events VALUES (NULL, ?, ?, ?, ?, NULL, ?)", *key, time.time(), body
        )
        self._fresh.append(event)
        self.news.append(("event", _describe_event(event, None, note)))
        self.share(event)

    def compare(self, now: float, fleet_size: int) -> list[Incident]:
        """The incidents whose events have waited for their neighbours. It may run in another thread."""
        self.correlator.add([self._fresh.popleft() for _ in range(len(self._fresh))], now)
        return self.correlator.poll(now, max(fleet_size, 1))

    def conclude(self, incidents: Sequence[Incident]) -> None:
        """Give each event its scope, and raise the alerts."""
        for incident in incidents:
            for event in incident.events:
                scoped = "UPDATE events SET scope = ? WHERE (node, time, kind) = (?, ?, ?)"
                self._database.write(scoped, incident.scope, event.node, event.time, event.kind)
            for alert in alerts_for(incident, self.rules) if self.raises else ():
                self._raise(alert)

    def events(self, node: str | None, before: int | None, limit: int) -> list[dict[str, Any]]:
        """The newest first."""
        where, values = ("", ()) if node is None else ("AND node = ?", (node,))
        rows = self._database.query(
            f"SELECT id, scope, body FROM events WHERE id < ? {where} ORDER BY id DESC LIMIT ?",
            *(math.inf if before is None else before, *values, limit),
        )
        return [{"id": number} | _describe_stored(scope, body) for number, scope, body in rows]

    def events_between(self, node: str, start: int, end: int, limit: int) -> list[dict[str, Any]]:
        """One stream's latest in a range of its times, oldest first."""
        rows = self._database.query(
            "SELECT scope, body FROM events WHERE node = ? AND time BETWEEN ? AND ? "
            "ORDER BY time DESC LIMIT ?",
            *(node, start, end, limit),
        )
        return [_describe_stored(scope, body) for scope, body in reversed(rows)]

    def alerts(self, before: int | None, limit: int) -> list[dict[str, Any]]:
        """The newest first."""
        rows = self._database.query(
            "SELECT id, raised_at, body FROM alerts WHERE id < ? ORDER BY id DESC LIMIT ?",
            *(math.inf if before is None else before, limit),
        )
        return [json.loads(body) | {"number": number, "raised_at": at} for number, at, body in rows]

    def unsent(self, after: int) -> tuple[int, str] | None:
        """The oldest alert that the webhook has not taken, with its number."""
        rows = self._database.query(
            "SELECT id, body FROM alerts WHERE unsent AND id > ? ORDER BY id LIMIT 1", after
        )
        return rows[0] if rows else None

    def mark_sent(self, number: int) -> None:
        self._database.write("UPDATE alerts SET unsent = 0 WHERE id = ?", number)

    def _raise(self, alert: Alert) -> None:
        """An incident that has grown updates its alert, and is not sent again."""
        body = alert.to_dict() | {"time": spell_time(alert.time, alert.clock)}
        body |= {"x": position(alert.time, alert.clock), "axis": axis(alert.clock)}
        del body["clock"]
        self._database.write(
            "INSERT INTO alerts VALUES (NULL, ?, ?, ?, ?) "
            "ON CONFLICT (name) DO UPDATE SET body = excluded.body",
            *(alert.id, time.time(), self._has_webhook, json.dumps(body)),
        )
        self.news.append(("alert", body))


def _describe_stored(scope: str | None, body: str) -> dict[str, Any]:
    stored = json.loads(body)
    return _describe_event(Event.from_dict(stored["event"]), scope, stored["note"])


def _describe_event(event: Event, scope: str | None, note: str) -> dict[str, Any]:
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


def _load_rules(path: Path) -> tuple[Rule, ...]:
    content = read_bytes(path)
    try:
        return parse_rules(json.loads(content))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
