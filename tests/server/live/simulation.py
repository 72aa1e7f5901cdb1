"""A real node and a real coordinator, with a made-up clock and a network that misbehaves as told."""

import heapq
import itertools
import random
from dataclasses import replace

import numpy as np

from client.agent.options import AgentOptions, Source
from client.agent.session.core import AgentCore
from fedmon.core.stream import Clock
from fedmon.link.settings import AgentSettings, StreamSettings
from fedmon.protocol import View
from server.live.alerting.alerts import Alerts
from server.live.core.access import Tokens
from server.live.core.coordinator import Coordinator
from server.live.core.peers import Peer
from server.live.options import ServeOptions
from server.live.service import EXTENSIONS
from server.live.spelling import EARLIEST, LATEST
from server.live.storage import history

ERROR = 0.5
TICK = 0.1
HEARTBEAT = 1.0
STEPS = Source(Clock())


def walk(rows, seed=0):
    return np.cumsum(np.random.default_rng(seed).normal(0, 0.3, rows))


def fill_disk(database):
    """SQLite gives the same error at its page limit as on a full disk."""
    database.query("PRAGMA max_page_count = 1")
    database.set_fact("ballast", bytes(1_000_000))


def free_disk(database):
    database.query("PRAGMA max_page_count = 1000000")


class World:
    def __init__(self, folder, seed=0, serve=None, **options):
        self.folder, self.random, self.now = folder, random.Random(seed), 0.0
        self.loss = self.repeats = self.delay = 0.0
        self.reports = []
        options.setdefault("settings", AgentSettings(HEARTBEAT, streams=StreamSettings(str(ERROR))))
        self.options = AgentOptions(**options)
        self.serve = ServeOptions(folder / "server", **serve or {})
        self._flying, self._order = [], itertools.count()
        self.node = self.coordinator = None
        self.start_coordinator()
        self.start_agent()

    def start_coordinator(self, state=None):
        """Whatever the last one had not committed is lost, as after SIGKILL."""
        if self.coordinator is not None:
            self.coordinator.close()
        self.serve = replace(self.serve, state=self.folder / state) if state else self.serve
        self.coordinator = Coordinator(self.serve, Tokens(), self.reports.append, EXTENSIONS)
        self.connect()

    def connect(self):
        self.peer = Peer(lambda data: self._send("down", data))

    def start_agent(self, state="agent", **changes):
        if self.node is not None:
            self.node.journal.close()
            self.coordinator.sessions.drop(self.peer)
            self.connect()
        self.options = replace(self.options, **changes)
        self.node = AgentCore(self.folder / state, self.options, self.reports.append)
        self.node.shards[0].session.connected(self.now)

    def close(self):
        self.node.journal.close()
        self.coordinator.close()

    def take(self, name, values, source=STEPS, first=None):
        track = self.node.stream(name, source)
        first = track.rows if first is None else first
        times = np.arange(first, first + len(values))
        return self.node.take(track, times, np.array(values, float), self.now)

    def run(self, seconds=TICK):
        for _ in range(round(seconds / TICK)):
            self.now += TICK
            self.node.step(self.now)
            sender = self.node.shards[0].session
            if sender.is_unanswered(self.now):
                sender.connected(self.now)
            for data in self.node.outgoing(0, self.now):
                self._send("up", data)
            self._arrive()
            self.coordinator.maintain(self.now)
            self.coordinator.store.segments.seal()
            if self.coordinator.sessions.owes_answers or self.coordinator.disk_failure:
                self.coordinator.commit(self.now)
            self._arrive()

    def deliver(self, end=True):
        self.node.finish(end)
        for _ in range(5000):
            self.run()
            if self.node.is_delivered:
                return
        raise AssertionError(f"not delivered: {self.reports}")

    @property
    def alerts(self):
        return self.coordinator.extension(Alerts)

    def stream(self, name):
        return self.coordinator.fleet.streams[name]

    def current(self, name):
        return self.coordinator.fleet.current(self.stream(name), self.now)

    def view(self, name, start=EARLIEST, end=LATEST):
        return View.join(history.read(self.coordinator.store, self.stream(name), start, end))

    def assert_holds(self, name, values, first=0):
        """The stored view has exactly these readings, once each and within their bounds."""
        view = self.view(name)
        assert view.times.tolist() == list(range(first, first + len(values)))
        gaps = np.isnan(values)
        assert np.array_equal(np.isnan(view.values), gaps)
        assert (np.abs(view.values - values) <= view.bounds)[~gaps].all()
        assert (view.bounds <= ERROR).all()

    def _send(self, way, data):
        copies = 0 if self.random.random() < self.loss else 1 + (self.random.random() < self.repeats)
        for _ in range(copies):
            late = self.delay * self.random.random() ** 8
            heapq.heappush(self._flying, (self.now + late, next(self._order), way, data))

    def _arrive(self):
        while self._flying and self._flying[0][0] <= self.now:
            _, _, way, data = heapq.heappop(self._flying)
            if way == "up":
                self.coordinator.sessions.receive(self.peer, data, self.now)
            else:
                self.node.receive(0, data, self.now)
