"""The alerts that are firing, and the record of all.

An alert belongs to a rule and a *subject*, which is mostly a host. It fires while it has a finding, and
resolves with its last one. It is *held* while its rule is `quiet` and its host has a graver alert; it is
*announced* once it has been posted, which a silence puts off.
"""

import json
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec

from fedmon.detect.rules import SEVERITIES, Rule
from fedmon.storage.database import Database
from server.live.alerting.findings import Finding, describe
from server.live.alerting.silences import Silences

SCHEMA = """
CREATE TABLE IF NOT EXISTS findings (
    alert TEXT, node TEXT, subject TEXT, body BLOB, PRIMARY KEY (alert, node)
);
"""
AFTERMATH_SECONDS = 300.0
"""A resolved alert holds back its host's quiet ones for this long, since a recovery is an event too."""
_GROWTH_SECONDS = 300.0
"""The least time between two posts of an alert that more streams keep joining."""
_REMEMBERED_RESOLVED = 10_000

Json = dict[str, Any]


@dataclass(eq=False)
class OpenAlert:
    """An alert that is firing or held, or has only just resolved."""

    id: str
    rule: Rule
    subject: str
    findings: dict[str, Finding] = field(default_factory=dict)
    body: Json | None = None
    """As it is stored, once it has been raised."""
    past: dict[str, Finding] = field(default_factory=dict)
    """The findings that have cleared, by which it is worded once it resolves."""
    has_grown: bool = False

    @property
    def is_momentary(self) -> bool:
        """Whether it only says that an event happened, so that its resolving is no news."""
        return self.rule.condition == "event" and self.rule.for_ is None and self.rule.change is None


class AlertBook:
    """Takes findings, and keeps the alerts. `announce` posts an alert's body, and `show` tells the page."""

    def __init__(
        self,
        database: Database,
        silences: Silences,
        announce: Callable[[Json, bool], None],
        show: Callable[[Json], None],
    ) -> None:
        self._database, self._silences, self._announce, self._show = database, silences, announce, show
        self._open: dict[str, dict[str, OpenAlert]] = {}
        self._changed: dict[OpenAlert, None] = {}
        self._resolved: deque[tuple[float, str, list[str]]] = deque(maxlen=_REMEMBERED_RESOLVED)
        self._last_id = 0

    def load(self, rules: Mapping[str, Rule]) -> None:
        """Take up the alerts that were open when the coordinator stopped, under the rules of that time."""
        rows = self._database.query("SELECT alert, subject, body FROM findings ORDER BY rowid")
        for name, subject, body in rows:
            rule_name, finding = msgspec.json.decode(body, type=tuple[str, Finding])
            rule = rules.get(rule_name) or Rule(rule_name)
            alert = self._open.setdefault(rule_name, {}).setdefault(subject, OpenAlert(name, rule, subject))
            alert.findings[finding.node] = finding
        for alert in self:
            for (body,) in self._database.query("SELECT body FROM alerts WHERE name = ?", alert.id):
                alert.body = json.loads(body)

    def __iter__(self) -> Iterator[OpenAlert]:
        return iter([alert for by_subject in self._open.values() for alert in by_subject.values()])

    def of_rule(self, rule: Rule) -> Mapping[str, OpenAlert]:
        """Give a rule's open alerts, by subject."""
        return self._open.get(rule.name, {})

    def findings(self, rule: Rule) -> list[tuple[str, Finding]]:
        """List a rule's findings, each with its subject."""
        return [
            (subject, finding)
            for subject, alert in self.of_rule(rule).items()
            for finding in alert.findings.values()
        ]

    def add(self, rule: Rule, subject: str, finding: Finding, name: str | None = None) -> None:
        """Add a finding to its subject's alert, or replace it. `name` is the id of an alert that is new."""
        by_subject = self._open.setdefault(rule.name, {})
        if subject not in by_subject:
            self._last_id = max(self._last_id + 1, time.time_ns() // 1000)
            by_subject[subject] = OpenAlert(name or f"{rule.name}/{subject}/{self._last_id}", rule, subject)
        alert = by_subject[subject]
        alert.has_grown |= finding.node not in alert.findings and finding.node not in alert.past
        alert.findings[finding.node] = finding
        self._changed[alert] = None
        row = alert.id, finding.node, subject, msgspec.json.encode((rule.name, finding))
        self._database.write("REPLACE INTO findings VALUES (?, ?, ?, ?)", *row)

    def clear(self, rule: Rule, subject: str, node: str) -> None:
        """Remove a finding, if it is there."""
        alert = self.of_rule(rule).get(subject)
        if alert is None or node not in alert.findings:
            return
        alert.past[node] = alert.findings.pop(node)
        self._changed[alert] = None
        self._database.write("DELETE FROM findings WHERE (alert, node) = (?, ?)", alert.id, node)
        if not alert.findings:
            del self._open[rule.name][subject]

    def clear_stream(self, node: str) -> None:
        """Remove all findings on a stream."""
        for alert in self:
            self.clear(alert.rule, alert.subject, node)

    def keep_only(self, rules: Mapping[str, Rule]) -> None:
        """Resolve the alerts of rules that are gone or have changed."""
        for alert in self:
            if rules.get(alert.rule.name) != alert.rule:
                for node in list(alert.findings):
                    self.clear(alert.rule, alert.subject, node)

    def acknowledge(self, name: str, by: str | None) -> Json | None:
        """Record who has seen a firing alert, or with None take that back. Returns it, if it is firing."""
        for alert in self:
            if alert.id == name and alert.body is not None:
                alert.body["acknowledged"] = None if by is None else {"by": by, "at": time.time()}
                self._changed[alert] = None
                return alert.body
        return None

    def review(self) -> None:
        """Expire old findings, and look again at the alerts that are held or silenced."""
        now = time.time()
        for alert in self:
            if alert.rule.condition == "event":
                for finding in [
                    each for each in alert.findings.values() if (each.expires_at or math.inf) < now
                ]:
                    self.clear(alert.rule, alert.subject, finding.node)
            if alert.body is None or self._is_due(alert, alert.body, now):
                self._changed[alert] = None

    def flush(self) -> None:
        """Store and post each alert that has changed."""
        changed, self._changed, now = self._changed, {}, time.time()
        gravest = self._gravest(now) if any(each.rule.quiet and not each.body for each in changed) else {}
        for alert in sorted(changed, key=lambda each: (each.rule.quiet, -_rank(each.rule.severity))):
            if alert.body is None and alert.rule.quiet and self._hold(alert, gravest):
                continue
            self._write(alert, now)
            for host in _hosts(alert):
                gravest[host] = max(gravest.get(host, -1), _rank(alert.rule.severity))

    def _hold(self, alert: OpenAlert, gravest: Mapping[str, int]) -> bool:
        """Say whether a quiet alert must wait. One on an event is dropped, since that would be old news."""
        is_held = all(gravest.get(host, -1) >= _rank(alert.rule.severity) for host in _hosts(alert))
        if is_held and alert.rule.condition == "event":
            for node in list(alert.findings):
                self.clear(alert.rule, alert.subject, node)
            self._changed.pop(alert, None)
        return is_held

    def _gravest(self, now: float) -> dict[str, int]:
        """Rank each host's gravest alert, among the firing and the recently resolved."""
        recent = [(rank, hosts) for at, rank, hosts in self._resolved if now - at < AFTERMATH_SECONDS]
        firing = [(each.rule.severity, each.body["hosts"]) for each in self if each.body is not None]
        ranked = sorted((_rank(severity), hosts) for severity, hosts in recent + firing)
        return {host: rank for rank, hosts in ranked for host in hosts}

    def _write(self, alert: OpenAlert, now: float) -> None:
        start: Json = {
            "id": alert.id,
            "subject": alert.subject,
            "state": "firing",
            "raised_at": now,
            "resolved_at": None,
            "acknowledged": None,
            "announced_at": None,
        }
        body = alert.body or start
        dated = {key: body[key] for key in ("time", "x", "axis") if key in body}
        body = alert.body = body | describe(alert.rule, list((alert.findings or alert.past).values())) | dated
        if self._is_due(alert, body, now):
            body["announced_at"], alert.has_grown = now, False
            self._announce(body, True)
        if not alert.findings:
            body |= {"state": "resolved", "resolved_at": now}
            self._resolved.append((now, alert.rule.severity, body["hosts"]))
            if body["announced_at"] is not None:
                self._announce(body, not alert.is_momentary)
        self._database.write(
            "INSERT INTO alerts VALUES (NULL, ?, ?, 0, ?) "
            "ON CONFLICT (name) DO UPDATE SET body = excluded.body",
            *(alert.id, body["raised_at"], json.dumps(body)),
        )
        self._show(body)

    def _is_due(self, alert: OpenAlert, body: Json, now: float) -> bool:
        """Say whether an alert is to be posted as firing: for the first time, or because it has grown."""
        if (last := body["announced_at"]) is not None:
            is_news = alert.has_grown and bool(alert.findings) and not alert.is_momentary
            if not is_news or body["acknowledged"] or now - last < _GROWTH_SECONDS:
                return False
        return not self._silences.cover(body)


def _rank(severity: str) -> int:
    return SEVERITIES.index(severity)


def _hosts(alert: OpenAlert) -> set[str]:
    return {finding.host for finding in (alert.findings or alert.past).values()}
