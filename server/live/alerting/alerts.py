"""Events from agents, and the alerts that rules make of them once the fleet's events are compared."""

import asyncio
import json
import math
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fastapi import APIRouter

from fedmon.core.errors import InputError
from fedmon.core.files import read_bytes
from fedmon.detect.events import Event
from fedmon.detect.fleet.scope import Correlator, Incident
from fedmon.detect.rules import Rule, parse_rules
from fedmon.detect.alerts import DEFAULT_RULES, Alert, alerts_for
from fedmon.link.codec import Array, dump_array, load_array
from server.live.alerting.routes import alert_routes
from server.live.alerting.webhook import post_alerts
from server.live.core.coordinator import Coordinator
from server.live.core.extension import Change, Extension
from server.live.core.stream import LiveStream
from server.live.spelling import axis, position, spell_time

_EVENTS_ON_A_PLOT = _EXPIRE_AT_ONCE = 500
_JUDGE_SECONDS = 0.5
_PRESENCE_SECONDS = 1.0
_MISSED_PRESENCES = 3


class Sighting(Array, tag="sighting"):
    """An event, from another shard to shard 0, so that a massive one is one alert."""

    event: dict[str, Any]


class Present(Array, tag="present"):
    """Shard 0 is running. While it is away, each shard raises its own alerts."""


class Alerts(Extension):
    def __init__(self, coordinator: Coordinator) -> None:
        super().__init__(coordinator)
        store, options = coordinator.store, coordinator.options
        self._database, self._store = store.database, store
        self._has_webhook = options.webhook is not None
        self.correlator = Correlator()
        self._present_at = -math.inf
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

    def on_event(self, event: Event, note: str = "") -> None:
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
        self.coordinator.news.append(("event", _describe_event(event, None, note)))
        if self.coordinator.options.shard:
            self.coordinator.tell_shard(0, dump_array(Sighting(event.to_dict())))

    def on_stream(self, stream: LiveStream, change: Change) -> None:
        if change == "deleted":
            self._database.write("DELETE FROM events WHERE node = ?", stream.name)

    def on_shard_message(self, data: bytes) -> None:
        match message := load_array(data, Sighting | Present):
            case Sighting() if not self.coordinator.options.shard:
                self.on_event(Event.from_dict(message.event))
            case Present() if self.coordinator.options.shard:
                self._present_at = time.monotonic()

    def maintain(self, now: float) -> None:
        options = self.coordinator.options
        if options.shard:
            self.raises = now - self._present_at > _MISSED_PRESENCES * _PRESENCE_SECONDS
        elif now - self._present_at > _PRESENCE_SECONDS:
            self._present_at = now
            for shard in range(1, options.shards):
                self.coordinator.tell_shard(shard, dump_array(Present()))
        if retention := self.coordinator.settings.retention:
            self._expire(time.time() - retention)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._judge())
            if self.coordinator.options.webhook is not None:
                group.create_task(post_alerts(self, self.coordinator.options.webhook))

    def routes(self) -> APIRouter:
        return alert_routes(self)

    def annotate(self, stream: LiveStream, start: int, end: int) -> dict[str, Any]:
        return {"events": self.events_between(stream.name, start, end, _EVENTS_ON_A_PLOT)}

    async def _judge(self) -> None:
        """Compare the fleet's events, in a thread since it can take long."""
        while True:
            await asyncio.sleep(_JUDGE_SECONDS)
            fleet_size = len(self.coordinator.fleet.streams) * self.coordinator.options.shards
            self.conclude(await asyncio.to_thread(self.compare, time.monotonic(), fleet_size))

    def _expire(self, before: float) -> None:
        for table, column in (("events", "arrived_at"), ("alerts", "raised_at")):
            old = f"SELECT id FROM {table} WHERE {column} < ? LIMIT ?"
            if self._database.query(old, before, 1):
                self._database.write(f"DELETE FROM {table} WHERE id IN ({old})", before, _EXPIRE_AT_ONCE)

    def compare(self, now: float, fleet_size: int) -> list[Incident]:
        """The incidents whose events have waited for their neighbours. It may run in another thread."""
        self.correlator.settings = self.coordinator.settings.scope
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
        self.coordinator.news.append(("alert", body))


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
