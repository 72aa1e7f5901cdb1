"""Rules with `absent`: a stream, a host or an agent that has fallen silent, by the coordinator's clock."""

import math
import time

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.markers import is_not_a_number
from server.live.alerting.findings import WALL_CLOCK, Finding
from server.live.alerting.watchers.base import Watcher, spell_seconds
from server.live.core.extension import Change
from server.live.core.fleet import ENDED, LIVE, STALE
from server.live.core.peers import RemoteAgent
from server.live.core.selection import AGENT
from server.live.core.stream import LiveStream

RECONNECT_SECONDS = 10.0
"""After the coordinator starts, agents have this long to come back before their silence counts."""
_POLL_SECONDS = 0.9
_SLACK_SECONDS = 1.0

_STREAM = np.dtype(
    [
        ("readings", np.int64),
        ("arrived_at", np.float64),  # When `readings` last grew, or its agent came back.
        ("failing_since", np.float64),
        ("is_absent", np.bool_),
    ]
)


class AbsenceWatcher(Watcher):
    """Looks at the fleet's table once a second."""

    def start(self) -> None:
        self._rows = np.zeros(0, _STREAM)
        self._silent_since: dict[str, float] = {}
        self._polled_at = -math.inf
        self._subjects = {finding.node: subject for subject, finding in self.book.findings(self.rule)}
        self._grow()
        for name in self._subjects.keys() & self.fleet.streams.keys():
            self._rows["is_absent"][self.fleet.streams[name].index] = True

    def on_stream(self, stream: LiveStream, change: Change) -> None:
        if change in ("deleted", "archived"):
            self._grow()
            self._rows[stream.index] = 0, np.nan, np.nan, False
            self._clear(stream.name)

    def maintain(self, now: float) -> None:
        if now - self._polled_at < _POLL_SECONDS:
            return
        self._polled_at = now
        self._grow()
        self._note_silent_agents(now)
        if self.rule.of == "agent" and not self._silent_since and not self._subjects:
            return
        indexes = self.fleet.select(self.selector)
        seconds, is_expected = self._silences(indexes, now)
        # What was absent before a restart stays so until it speaks.
        absent = is_expected & (
            (seconds >= self.seconds) | (self._rows["is_absent"][indexes] & (seconds >= 0))
        )
        if self.rule.of == "host":
            hosts = self.fleet.label_codes("host", indexes)[0]
            absent &= ~np.isin(hosts, hosts[is_expected & ~absent])
        wanted = np.zeros(len(self._rows), np.bool_)
        wanted[indexes[absent]] = True
        changed = np.flatnonzero(wanted != self._rows["is_absent"])
        self._rows["is_absent"] = wanted
        self._report(self.fleet.streams_at(changed[wanted[changed]]))
        for stream in self.fleet.streams_at(changed[~wanted[changed]]):
            self._clear(stream.name)

    def _grow(self) -> None:
        if more := len(self.fleet.table) - len(self._rows):
            self._rows = np.append(self._rows, np.array([(0, np.nan, np.nan, False)] * more, _STREAM))

    def _note_silent_agents(self, now: float) -> None:
        def since(agent: RemoteAgent) -> float:
            if math.isfinite(agent.heard_at):
                return min(now, agent.heard_at + agent.settings.heartbeat)
            return now + RECONNECT_SECONDS

        silent = (
            agent for agent in self.fleet.agents.values() if not agent.is_live(now) and not agent.finished
        )
        self._silent_since = {agent.id: self._silent_since.get(agent.id, since(agent)) for agent in silent}

    def _silences(self, indexes: Ints, now: float) -> tuple[Floats, Bools]:
        """Say for how long each stream has been silent, or NaN if it is not, and which are meant to speak."""
        _, values, _, statuses = self.fleet.latest(indexes, now)
        codes, ids = self.fleet.label_codes(AGENT, indexes)
        agents = [self.fleet.agents.get(name) for name in ids]
        since = np.array([self._silent_since.get(name, np.nan) for name in ids])[codes]
        is_running = np.array([agent is not None and not agent.finished for agent in agents], np.bool_)[codes]
        if self.rule.of == "agent":
            is_running &= ~np.isin(ids, self._replaced_agents())[codes]
            return np.maximum(now - since, 0), is_running & (statuses != ENDED)
        rows, readings = self._rows[indexes], self.fleet.table.progress["readings"][indexes]
        is_down = self._on_dead_targets(indexes, now)
        in_gap = (statuses == LIVE) & np.isnan(values) & ~is_not_a_number(values)
        is_failing = (statuses == STALE) | in_gap | is_down
        rows["failing_since"] = np.where(is_failing, np.fmin(rows["failing_since"], now), np.nan)
        is_fresh = (readings != rows["readings"]) | ~np.isnan(since) | np.isnan(rows["arrived_at"])
        rows["readings"], rows["arrived_at"] = readings, np.where(is_fresh, now, rows["arrived_at"])
        self._rows[indexes] = rows
        # A reading that needs no message shows only with the next heartbeat.
        beats = np.array([agent.settings.heartbeat if agent else 0.0 for agent in agents])[codes]
        overdue = rows["arrived_at"] + beats + _SLACK_SECONDS
        own = np.fmin(rows["failing_since"], np.where(overdue < now, overdue, np.nan))
        return np.maximum(now - np.where(np.isnan(since), own, since), 0), is_running & (
            (statuses != ENDED) | is_down
        )

    def _replaced_agents(self) -> list[str]:
        """List the silent agents whose machine has had a new one since, as after a loss of state."""
        agents = sorted(self.fleet.agents.values(), key=lambda agent: agent.first_seen)
        newest, now = {agent.label: agent.first_seen for agent in agents}, time.monotonic()
        silent = (agent for agent in agents if agent.id in self._silent_since)
        last_heard = ((agent, max(agent.first_seen, agent.seen(now) or 0)) for agent in silent)
        return [agent.id for agent, heard in last_heard if newest[agent.label] > heard]

    def _on_dead_targets(self, indexes: Ints, now: float) -> Bools:
        """Find the series of scrape targets whose `up` is 0. Their staleness markers are no orderly end."""
        ups = self.fleet.select("up")
        latest = self.fleet.latest(ups, now)
        if not len(down := ups[(latest.values == 0) & (latest.statuses == LIVE)]):
            return np.zeros(len(indexes), np.bool_)
        both = np.concatenate([indexes, down])
        targets = np.column_stack(
            [self.fleet.label_codes(label, both)[0] for label in ("instance", "job", AGENT)]
        )
        codes = np.unique(targets, axis=0, return_inverse=True)[1].ravel()
        return np.isin(codes[: len(indexes)], codes[len(indexes) :])

    def _report(self, streams: list[LiveStream]) -> None:
        """Add findings: a silent agent's under its name or that of its only host, and others by host."""
        hosts: dict[str, set[str]] = {}
        for stream in streams:
            hosts.setdefault(stream.state.agent, set()).add(stream.metadata.host)
        began, lasted = round((time.time() - self.seconds) * 1000), spell_seconds(self.seconds)
        for stream in streams:
            agent, subject = self.fleet.agents[stream.state.agent], stream.metadata.host
            text = f"Readings from {subject} are missing for {lasted}"
            if agent.id in self._silent_since:
                subject = subject if len(hosts[agent.id]) == 1 else agent.label
                text = f"The agent on {agent.label} is silent for {lasted}"
            self._subjects[stream.name] = subject
            self.book.add(
                self.rule, subject, Finding(stream.name, stream.metadata.host, began, WALL_CLOCK, text)
            )

    def _clear(self, name: str) -> None:
        if (subject := self._subjects.pop(name, None)) is not None:
            self.book.clear(self.rule, subject, name)
