"""Rules on the detectors' events.

A rule with neither `for` nor `change` raises an alert for each incident. With them, an event is a *suspect*
until the readings after it have come, and its alert fires until the stream is back at its usual level.
"""

import math
import time
from dataclasses import dataclass, field

import msgspec
import numpy as np

from fedmon.core.errors import FedmonError
from fedmon.core.stream import TICKS_PER_SECOND
from fedmon.detect import lasting
from fedmon.detect.events import Event
from fedmon.detect.fleet.origins import origin_of
from fedmon.detect.fleet.scope import Incident
from fedmon.detect.lasting import Judgement
from fedmon.protocol import View
from server.live.alerting.findings import Finding
from server.live.alerting.incidents import origin
from server.live.alerting.watchers.base import Watcher
from server.live.core.fleet import LIVE
from server.live.core.rates import CounterRates
from server.live.core.stream import LiveStream
from server.live.spelling import LATEST, number
from server.live.storage import history

MOMENTARY_SECONDS = 300.0
"""An alert fires this long if nothing can tell that its cause is over."""
NEW_NORMAL_SECONDS = 3600.0
"""A level that has held this long is the stream's new normal."""
_BACK_SECONDS = 30.0
_CROWD = 3
"""Of a massive incident's hosts, so many must have lasted."""
_GATHER_SECONDS = 120.0
_MAX_SUSPECTS = 20_000
_JUDGE_SECONDS = 0.01
"""Of each turn."""


class Suspect(msgspec.Struct):
    """An event that has yet to last."""

    event: Event
    incident: str
    crowd: int
    """How many of its incident's hosts must last."""
    due_readings: int = 0
    """Its stream's count of readings at which it is next worth a look."""


@dataclass
class _Gathering:
    """The findings of an incident in which too few hosts have lasted so far."""

    started_at: float
    findings: list[Finding] = field(default_factory=list)


class EventWatcher(Watcher):
    """Turns incidents into findings."""

    def start(self) -> None:
        self._suspects: dict[str, Suspect] = {}
        self._gatherings: dict[str, _Gathering] = {}
        self._back_since: dict[str, float] = {}

    def resume(self, key: str, body: bytes) -> None:
        self._suspects[key] = msgspec.json.decode(body, type=Suspect)

    def on_incident(self, incident: Incident, leads: bool) -> None:
        rule, is_judged = self.rule, lasting.needs_judging(self.rule)
        # Only the shard that has a stream's history can judge it, so each does for its isolated events.
        is_local = is_judged and incident.scope != "massive"
        if incident.scope not in rule.scopes or not (leads or is_local):
            return
        events = [
            event for event in incident.events if event.kind in rule.kinds and self._selects(event.node)
        ]
        if not is_judged:
            for event in events:
                self.book.add(rule, incident.id, self._finding(event), f"{rule.name}/{incident.id}")
            return
        crowd = 1 if is_local else min(len({self._host(node) for node in incident.nodes}), _CROWD)
        for event in filter(self._may_be_large, events):
            if event.node in self.fleet.streams:
                self._suspect(Suspect(event, incident.id, crowd))
            elif not is_local:
                self._gather(Suspect(event, incident.id, crowd), self._finding(event), time.monotonic())

    def on_loss(self, event: Event) -> None:
        """Take readings that an agent had to drop. No later reading could show that this has lasted."""
        rule, finding = self.rule, self._finding(event)
        is_for_gaps = lasting.needs_judging(rule) and "gap" in rule.kinds and "isolated" in rule.scopes
        if is_for_gaps and self._selects(event.node):
            self.book.add(rule, finding.host, finding)

    def maintain(self, now: float) -> None:
        deadline = time.perf_counter() + _JUDGE_SECONDS
        for key, suspect in list(self._suspects.items()):
            if time.perf_counter() > deadline:
                break
            del self._suspects[key]
            verdict = self._judge(suspect)
            if verdict.outcome == "too early":
                self._suspects[key] = suspect  # At the end, so that each has its turn.
                continue
            self.forget(key)
            if verdict.outcome == "lasted":
                self._gather(suspect, self._finding(suspect.event, verdict), now)
        self._gatherings = {
            name: each for name, each in self._gatherings.items() if now - each.started_at < _GATHER_SECONDS
        }
        if lasting.needs_judging(self.rule):
            self._clear_recovered(now)

    def _selects(self, node: str) -> bool:
        stream = self.fleet.streams.get(node)
        return self.selector.matches(node, stream.metadata if stream else None)

    def _host(self, node: str) -> str:
        stream = self.fleet.streams.get(node)
        return (origin_of(node) if stream is None else origin(stream)).host

    def _may_be_large(self, event: Event) -> bool:
        """Rule out, before any history is read, the events that moved far less than the rule asks."""
        if event.value is None or event.expected is None:
            return True
        level = max(abs(event.value), abs(event.expected))
        return abs(event.value - event.expected) >= self.rule.least_change * level / 2

    def _finding(self, event: Event, verdict: Judgement | None = None) -> Finding:
        stream = self.fleet.streams.get(event.node)
        # The host is the real one, by which an alert on a silent agent holds this one back.
        host = stream.metadata.host if stream and event.kind == "gap" else self._host(event.node)
        finding = Finding(event.node, host, event.time, event.clock, "", event.value, kind=event.kind)
        finding.scope, finding.expires_at = event.scope or "isolated", time.time() + MOMENTARY_SECONDS
        if verdict is not None:
            finding.value, finding.usual = number(verdict.after), number(verdict.before)
            finding.expires_at = time.time() + NEW_NORMAL_SECONDS
        return finding

    def _suspect(self, suspect: Suspect) -> None:
        event = suspect.event
        key = f"{event.since}/{event.kind}/{event.node}"
        self._suspects[key] = suspect
        self.remember(key, msgspec.json.encode(suspect))
        if len(self._suspects) > _MAX_SUSPECTS:
            self.coordinator.report_once(
                f"rule {self.rule.name!r} has more events than it can judge", event.node
            )
            self.forget(oldest := next(iter(self._suspects)))
            del self._suspects[oldest]

    def _judge(self, suspect: Suspect) -> Judgement:
        event, stream = suspect.event, self.fleet.streams.get(suspect.event.node)
        if stream is None or (progress := stream.progress).time is None:
            return Judgement("passed")
        verdict = Judgement("too early")
        if (
            progress.time >= lasting.lasting_until(self.rule, event)
            and progress.readings >= suspect.due_readings
        ):
            suspect.due_readings = progress.readings + 1
            try:
                verdict = self._judge_history(stream, event)
            except FedmonError:
                return Judgement("passed")  # Its history is damaged, which whoever asks for it is told.
        return Judgement("passed") if verdict.outcome == "too early" and stream.state.ended else verdict

    def _judge_history(self, stream: LiveStream, event: Event) -> Judgement:
        store, until = self.coordinator.store, lasting.lasting_until(self.rule, event)
        pieces = list(history.read(store, stream, end=event.since - 1, last=lasting.READINGS_BEFORE + 1))
        later = 0
        for piece in history.read(store, stream, event.since, LATEST):
            pieces.append(piece)
            later += int(np.count_nonzero(piece.times >= until))
            if later >= lasting.LEAST_READINGS:
                break
        view = View.join(pieces)
        is_rate = stream.metadata.kind == "counter" and event.kind != "gap"
        values = lasting.rates(view.times, view.values, stream.state.clock) if is_rate else view.values
        return lasting.judge(self.rule, event, view.times, values)

    def _gather(self, suspect: Suspect, finding: Finding, now: float) -> None:
        """Add a finding that has lasted, once enough of its incident's hosts have."""
        if finding.scope != "massive":
            return self.book.add(self.rule, finding.host, finding)
        gathering = self._gatherings.setdefault(suspect.incident, _Gathering(now))
        gathering.findings.append(finding)
        subject = self._joined(suspect.incident, finding)
        if subject is not None or len({each.host for each in gathering.findings}) >= suspect.crowd:
            for each in self._gatherings.pop(suspect.incident).findings:
                self.book.add(self.rule, subject or suspect.incident, each)

    def _joined(self, incident: str, finding: Finding) -> str | None:
        """Find the massive alert that a finding belongs to: its incident's, or one that began with it."""
        alerts = self.book.of_rule(self.rule)
        if incident in alerts:
            return incident
        clock = finding.clock
        reach = max(
            self.seconds * TICKS_PER_SECOND.get(clock.unit, 1), lasting.LEAST_READINGS * clock.spacing
        )
        for subject, alert in alerts.items():
            first = next(iter(alert.findings.values()))
            if (
                first.scope == "massive"
                and first.clock.unit == clock.unit
                and abs(first.time - finding.time) <= reach
            ):
                return subject
        return None

    def _clear_recovered(self, now: float) -> None:
        """Clear the findings whose streams have for a while been nearer their usual level."""
        found = [
            (subject, finding, stream.index)
            for subject, finding in self.book.findings(self.rule)
            if (stream := self.fleet.streams.get(finding.node))
            and (finding.kind == "gap" or finding.usual is not None)
        ]
        indexes = np.array([index for *_, index in found], np.int64)
        _, values, _, statuses = self.fleet.latest(indexes, now)
        counters, rates, _ = self.coordinator.extension(CounterRates).read(indexes)
        levels = np.where(statuses == LIVE, np.where(counters, rates, values), np.nan).tolist()
        back_since = {}
        for (subject, finding, _), level in zip(found, levels, strict=True):
            if finding.usual is None or finding.value is None:
                is_back = math.isfinite(level)
            else:
                is_back = abs(level - finding.usual) < abs(level - finding.value)
            if is_back:
                since = back_since[finding.node] = self._back_since.get(finding.node, now)
                if now - since >= _BACK_SECONDS:
                    self.book.clear(self.rule, subject, finding.node)
        self._back_since = back_since
