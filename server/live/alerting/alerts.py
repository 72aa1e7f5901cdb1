"""The coordinator's extension for alerting: it holds the rules, and feeds their watchers."""

import asyncio
import json
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from fastapi import APIRouter
from prometheus_client.core import GaugeMetricFamily, Metric

from fedmon.core.errors import InputError
from fedmon.core.files import read_bytes
from fedmon.detect.alerts import DEFAULT_RULES
from fedmon.detect.events import Event
from fedmon.detect.fleet.origins import Origin
from fedmon.detect.fleet.scope import Incident
from fedmon.detect.rules import SEVERITIES, Rule, parse_rules
from server.live.alerting import book
from server.live.alerting.delivery import outbox
from server.live.alerting.incidents import IncidentFinder
from server.live.alerting.records import Records, describe_event
from server.live.alerting.routes import alert_routes
from server.live.alerting.silences import Silences
from server.live.alerting.watchers import WATCHERS, base
from server.live.alerting.watchers.events import EventWatcher
from server.live.core.coordinator import Coordinator
from server.live.core.extension import Change, Extension, Update
from server.live.core.stream import LiveStream
from server.live.options import ServeOptions

_EVENTS_ON_A_PLOT = 500
_COMPARE_SECONDS = 0.5
_POLL_SECONDS = 1.0


class Alerts(Extension):
    """Stores events, watches the rules, and delivers their alerts."""

    schema = book.SCHEMA + base.SCHEMA + outbox.SCHEMA

    def __init__(self, coordinator: Coordinator) -> None:
        super().__init__(coordinator)
        store = coordinator.store
        self.records, self.silences = Records(store.database), Silences(store)
        self.incidents = IncidentFinder(coordinator)
        self.book = book.AlertBook(store.database, self.silences, self._announce, self._show)
        self._outboxes = list(self._open_outboxes(coordinator.options))
        self._watchers: dict[Rule, base.Watcher] = {}
        kept = store.setting("rules", None)
        self._resume(DEFAULT_RULES if kept is None else parse_rules(kept))
        if (given := _given_rules(coordinator.options)) is not None:
            self.set_rules(given)
        for event in self.records.unscoped_events():
            self.incidents.add(event)

    @property
    def rules(self) -> tuple[Rule, ...]:
        return tuple(self._watchers)

    def set_rules(self, rules: Sequence[Rule]) -> None:
        """Replace the rules, and store them. The alerts of a rule that is unchanged go on."""
        self.coordinator.store.save_setting("rules", [rule.to_dict() for rule in rules])
        self._watch(rules, is_resumed=False)

    def conclude(self, incidents: Sequence[Incident]) -> None:
        """Give each event its scope, and hand the incidents to the rules."""
        for incident in incidents:
            self.records.set_scope(incident)
            for watcher in self._watchers.values():
                watcher.on_incident(incident, self.incidents.leads)

    def on_views(self, update: Update) -> None:
        for watcher in self._watchers.values():
            watcher.on_views(update)

    def on_stream(self, stream: LiveStream, change: Change) -> None:
        for watcher in self._watchers.values():
            watcher.on_stream(stream, change)
        if change == "deleted":
            self.records.delete_events(stream.name)
            self.book.clear_stream(stream.name)

    def on_event(self, event: Event, note: str = "", origin: Origin | None = None) -> None:
        if not self.records.add_event(event, note):
            return
        self.incidents.add(event, origin)
        self.coordinator.news.append(("event", describe_event(event, None, note)))
        for watcher in self._watchers.values() if note else ():
            if isinstance(watcher, EventWatcher):
                watcher.on_loss(event)

    def on_shard_message(self, data: bytes) -> None:
        if (sighting := self.incidents.hear(data)) is not None:
            self.on_event(sighting[0], "", sighting[1])

    def maintain(self, now: float) -> None:
        self.incidents.maintain(now)
        for watcher in self._watchers.values():
            watcher.maintain(now)
        self.book.review()
        if retention := self.coordinator.settings.retention:
            self.records.expire(time.time() - retention)

    def before_commit(self) -> None:
        self.book.flush()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for job in (self._compare, self._poll, *(each.run for each in self._outboxes)):
                group.create_task(job())

    def routes(self) -> APIRouter:
        return alert_routes(self)

    def metrics(self) -> Iterator[Metric]:
        firing = GaugeMetricFamily("fedmon_alerts_firing", "Alerts that are firing.", labels=["severity"])
        counts = Counter(alert.rule.severity for alert in self.book if alert.body)
        for severity in SEVERITIES:
            firing.add_metric([severity], counts[severity])
        waiting = GaugeMetricFamily("fedmon_alerts_unsent", "Posts that wait.", labels=["receiver"])
        for each in self._outboxes:
            waiting.add_metric([each.receiver.lower()], each.count_waiting())
        return iter((firing, waiting))

    def troubles(self) -> Iterator[str]:
        return (
            f"the {each.receiver} takes no alerts: {each.failure}" for each in self._outboxes if each.failure
        )

    def annotate(self, stream: LiveStream, start: int, end: int) -> dict[str, Any]:
        thresholds = [
            {"rule": rule.name, side: value}
            for rule, watcher in self._watchers.items()
            if rule.condition in ("threshold", "forecast") and watcher.selects(stream)
            for side, value in watcher.sides()
        ]
        events = self.records.events_between(stream.name, start, end, _EVENTS_ON_A_PLOT)
        return {"events": events, "thresholds": thresholds}

    def _open_outboxes(self, options: ServeOptions) -> Iterator[outbox.Outbox]:
        if options.webhook is not None:
            yield outbox.Outbox(self.coordinator, options.webhook)
        if options.alertmanager is not None:
            yield outbox.AlertmanagerOutbox(self.coordinator, options.alertmanager, self._announced)
        # The first release marked an alert's own row until the webhook had taken it.
        database, unsent = self.coordinator.store.database, "FROM alerts WHERE unsent ORDER BY id"
        if database.query(f"SELECT 1 {unsent} LIMIT 1"):
            database.write(f"INSERT INTO outbox SELECT NULL, 'webhook', body {unsent}")
            database.write("UPDATE alerts SET unsent = 0 WHERE unsent")

    def _resume(self, rules: Sequence[Rule]) -> None:
        self.book.load({rule.name: rule for rule in rules})
        self._watch(rules, is_resumed=True)

    def _watch(self, rules: Sequence[Rule], is_resumed: bool) -> None:
        self.book.keep_only({rule.name: rule for rule in rules})
        for rule in self._watchers.keys() - set(rules):
            self._watchers[rule].stop()
        self._watchers = {
            rule: self._watchers.get(rule)
            or WATCHERS[rule.condition](self.coordinator, self.book, rule, is_resumed)
            for rule in rules
        }
        exact = (each for each in self._watchers.values() if each.rule.condition == "threshold")
        self.coordinator.set_thresholds((each.rule.nodes, dict(each.sides()).values()) for each in exact)

    async def _compare(self) -> None:
        while True:
            await asyncio.sleep(_COMPARE_SECONDS)
            self.conclude(await asyncio.to_thread(self.incidents.compare, time.monotonic()))

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            for watcher in list(self._watchers.values()):
                try:
                    await watcher.poll(time.monotonic())
                except InputError as error:
                    self.coordinator.report_once(f"rule {watcher.rule.name!r} cannot be checked", str(error))

    def _announce(self, alert: dict[str, Any], is_news: bool) -> None:
        for each in self._outboxes:
            if is_news or isinstance(each, outbox.AlertmanagerOutbox):
                each.add(alert)

    def _announced(self) -> Iterator[dict[str, Any]]:
        return (alert.body for alert in self.book if alert.body and alert.body["announced_at"] is not None)

    def _show(self, alert: dict[str, Any]) -> None:
        self.coordinator.news.append(("alert", dict(alert)))


def _given_rules(options: ServeOptions) -> tuple[Rule, ...] | None:
    """Read the rules of `--rules`, or else of the config file."""
    if options.rules is None:
        return None if options.rule_tables is None else parse_rules(options.rule_tables)
    content = read_bytes(Path(options.rules))
    try:
        return parse_rules(json.loads(content))
    except ValueError as error:
        raise InputError(f"{options.rules}: {error}") from None
