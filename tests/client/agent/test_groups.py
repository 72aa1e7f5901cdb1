"""Groups, between a real agent core and a real coordinator, on a made-up clock and network."""

import gzip
import shutil
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from client.agent.batch import Batch
from client.agent.session.dispatch import take_batch
from client.permissions import Permissions
from fedmon.core.markers import NOT_A_NUMBER, STALE
from fedmon.link.settings import AgentSettings, StreamSettings
from fedmon.protocol import ErrorBound
from fedmon.protocol.config import StreamOverride
from tests.server.live.simulation import ERROR, HEARTBEAT, World, fill_disk, free_disk, walk

START = 1_700_000_000_123
SECOND = 1000
DAY = 86_400 * SECOND


class Fleet(World):
    """Remembers every reading that the agent took."""

    def __init__(self, *arguments, **options):
        self.taken, self.ticks, self.bytes_up = {}, 0, 0
        super().__init__(*arguments, **options)

    def read(self, values, at=None, **batch):
        at, self.ticks = START + self.ticks * SECOND if at is None else at, self.ticks + 1
        columns = np.full(len(values), at * 10**6), np.array(list(values.values()), float)
        is_kept = not self.node.fault
        receipt = take_batch(self.node, Batch("test", list(values), *columns, **batch), self.now)
        for name, value in values.items() if is_kept and receipt.taken else ():
            self.taken.setdefault(name, []).append((at, value))
        return receipt

    def play(self, names, ticks, seed=0):
        for row in np.column_stack([walk(ticks, seed + at) for at in range(len(names))]):
            self.read(dict(zip(names, row, strict=True)))
            self.run()

    def assert_complete(self, error=ERROR):
        for name, readings in self.taken.items():
            view, (times, values) = self.view(name), map(np.array, zip(*readings, strict=True))
            assert view.times.tolist() == times.tolist(), name
            finite = np.isfinite(values)
            assert view.values[~finite].tobytes() == values[~finite].tobytes(), name
            assert (np.abs(view.values[finite] - values[finite]) <= view.bounds[finite]).all(), name
            assert (view.bounds[finite] <= error).all(), name

    def events(self, kind):
        rows = self.coordinator.store.database.query("SELECT * FROM events")
        return [row for row in rows if f'"{kind}"' in str(row)]

    def _send(self, way, data):
        self.bytes_up += len(data) * (way == "up")
        super()._send(way, data)


@pytest.fixture
def make(tmp_path):
    made = []

    def make(**options):
        made.append(Fleet(tmp_path / str(len(made)), **options))
        return made[-1]

    yield make
    for fleet in made:
        fleet.close()


def with_error(error, **more):
    return AgentSettings(HEARTBEAT, streams=StreamSettings(error, **more))


def test_streams_read_together_share_a_group_and_one_read_alone_has_its_own_wire(make):
    fleet = make()
    fleet.read({"a": 1, "b": 2}, together=False)
    fleet.read({"alone": 3}, together=False)
    fleet.deliver()
    assert list(fleet.node.streams) == ["alone"]
    assert [fleet.stream(name).state.model == "compact" for name in fleet.taken] == [True, True, False]
    fleet.assert_complete()


@pytest.mark.parametrize("seed", range(4))
def test_every_reading_arrives_once_through_kills_cuts_and_churn(make, seed):
    fleet = make(seed=seed, max_delay=3 * (seed % 2), settings=with_error("0.5" if seed % 3 else "2%"))
    chance, levels = fleet.random, {f"s{at}_total" if at % 2 else f"s{at}": 0.0 for at in range(6)}
    fleet.loss, fleet.repeats, fleet.delay = 0.1, 0.1, 2.0
    for tick in range(300):
        for name in levels:
            levels[name] += chance.random() - 0.5 * ("total" not in name)
        values = {name: level for name, level in levels.items() if chance.random() < 0.95}
        if chance.random() < 0.1:
            values[chance.choice(list(levels))] = chance.choice([np.inf, -np.inf, NOT_A_NUMBER, STALE])
        if chance.random() < 0.05:
            del levels[chance.choice(list(levels))]
            levels[f"new{tick}"] = 0.0
        fleet.read(values, linger=0.3)
        fleet.run()
        if (fault := chance.random()) < 0.02:
            fleet.start_agent()
        elif fault < 0.04:
            fleet.start_coordinator()
        elif fault < 0.05:
            fleet.start_coordinator(f"empty{tick}")
    fleet.deliver()
    fleet.assert_complete(error=ERROR if seed % 3 else np.inf)
    for name in (name for name in fleet.taken if "total" in name and name.startswith("s")):
        values = fleet.view(name).values
        assert (np.diff(values[np.isfinite(values)]) >= 0).all(), name


@pytest.mark.parametrize("restored", ["server", "agent"])
def test_either_end_can_be_restored_from_a_backup(make, restored):
    fleet = make()
    fleet.play("ab", 30)
    fleet.deliver(end=False)
    fleet.start_agent()
    shutil.copytree(fleet.folder / restored, fleet.folder / "backup")
    fleet.play("ab", 30)
    fleet.deliver(end=False)
    fleet.start_coordinator("backup") if restored == "server" else fleet.start_agent("backup")
    fleet.play("ab", 30)
    fleet.deliver()
    fleet.assert_complete()


@pytest.mark.parametrize("policy", ["auto", "deadband"])
def test_markers_keep_their_meaning_under_another_policy(make, policy):
    fleet = make(policy=policy)
    for value in (1, 2, np.inf, NOT_A_NUMBER, 3, STALE):
        fleet.read({"odd": value, "plain": 1})
        fleet.run()
    fleet.start_agent()
    fleet.read({"odd": 4, "plain": 1})
    fleet.deliver()
    assert list(fleet.node.streams) == ["plain"]
    fleet.assert_complete()


def test_the_policy_can_change_between_runs(make):
    fleet = make(keep=1)
    for policy, singles in ((None, 0), ("auto", 2), (None, 2), ("compact", 0), (None, 0)):
        fleet.start_agent(policy=policy)
        fleet.play("ab", 20)
        assert len(fleet.node.streams) == singles
    fleet.deliver()
    fleet.assert_complete()
    assert not fleet.node.has_lost


def test_a_coordinator_that_takes_no_groups_gets_every_reading_on_wires_of_their_own(make, monkeypatch):
    monkeypatch.setattr("server.live.core.peers.FEATURES", ())
    fleet = make()
    fleet.loss = 1.0
    fleet.play("ab", 30)
    fleet.start_agent()
    fleet.loss = 0.0
    fleet.play("abc", 40)
    fleet.start_agent()
    fleet.deliver()
    assert sorted(fleet.node.streams) == ["a", "b", "c"]
    assert sum("too old" in report for report in fleet.reports) == 1
    fleet.assert_complete()


@pytest.mark.parametrize("policy", ["compact", "auto"])
def test_readings_from_before_the_welcome_keep_to_its_thresholds(make, policy):
    fleet = make(policy=policy, settings=with_error("5"))
    fleet.coordinator.set_thresholds([("*", [80])])
    readings = [79, 79.9, 80.1, 79.9, 80, 81, 70.1, 69.9]
    for value in readings[:-2]:
        fleet.read({"a": value, "b": 1})
    fleet.run(1)
    fleet.coordinator.set_thresholds([("a", [80, 70])])
    fleet.run(1)
    for value in readings[-2:]:
        fleet.read({"a": value, "b": 1})
    fleet.deliver()
    view = fleet.view("a").values
    assert np.array_equal(np.sign(view - 80), np.sign(np.subtract(readings, 80)))
    assert view[-2] > 70 > view[-1]
    assert fleet.coordinator.fleet.agents[fleet.node.id].keeps_thresholds


@pytest.mark.parametrize("policy", ["compact", "auto"])
def test_the_config_sets_bounds_kinds_and_detectors_by_pattern(make, policy):
    overrides = (
        StreamOverride("door", kind="state", unit="open"),
        StreamOverride('{room="a"}', relative_error="10%", detect=False),
    )
    fleet, names = make(policy=policy, overrides=overrides), ["door", 'power{room="a"}', "other"]
    for tick in range(400):
        fleet.read(dict.fromkeys(names, 100 + 0.1 * (tick % 4) + 50 * (tick == 390)))
    fleet.deliver()
    fleet.assert_complete(error=20)
    assert [fleet.view(name).bounds[-1] > ERROR for name in names] == [False, True, False]
    assert fleet.view("door").bounds.max() == 0
    assert (fleet.stream("door").metadata.kind, fleet.stream("door").metadata.unit) == ("state", "open")
    assert fleet.stream(names[1]).state.changes["relative_error"] == "10%"
    assert ["power" in str(row) for row in fleet.events("increase")] == [False, False]


def test_an_agent_refuses_what_would_tell_more_than_it_permits(make):
    fleet = make(permissions=Permissions(min_error=ErrorBound(0.4)))
    fleet.play("ab", 5)
    agent = fleet.coordinator.fleet.agents[fleet.node.id]
    for error, is_refused in (("0.1", True), ("0.45", False)):
        fleet.coordinator.command(agent, "agent", {"streams": {"error": error}})
        fleet.play("ab", 5)
        assert ("min-error" in agent.failure) == is_refused
    fleet.deliver()
    assert set(fleet.view("a").bounds) == {ERROR, 0.45}


@pytest.mark.parametrize("policy", ["compact", "auto"])
def test_an_outage_is_one_gap_event_after_the_restart(make, policy):
    fleet = make(policy=policy)
    for pause in (0, 0, 60):
        fleet.start_agent()
        fleet.ticks += pause
        fleet.play("ab", 20)
    fleet.deliver()
    assert len(fleet.events("gap")) == 2


def test_a_wrong_clock_costs_only_its_own_readings(make):
    fleet, now = make(), round(time.time() * SECOND)
    fleet.read({"a": 9, "b": 9}, now + 300 * DAY)
    fleet.run(1)
    fleet.taken.clear()
    fleet.read({"a": 1, "b": 1}, now - 9 * SECOND)
    assert fleet.read({"a": 9, "b": 9}, now + 300 * DAY).skipped == 2
    assert fleet.read({"a": 9, "b": 9}, now - 10 * SECOND).skipped == 2
    fleet.read({"a": 2, "b": 2}, now)
    fleet.deliver()
    fleet.assert_complete()
    fleet.start_coordinator("empty")
    fleet.deliver()
    fleet.assert_complete()


def test_series_that_come_and_go_leave_nothing_behind(make):
    fleet = make(keep=1, overrides=(StreamOverride(detect=False),))
    for pod in range(12):
        names = [f'm{at}{{pod="{pod}"}}' for at in range(300)]
        for value in (pod, STALE):
            fleet.read({"up": 1} | dict.fromkeys(names, value))
        fleet.run(HEARTBEAT)
        assert len(fleet.node.table) <= 1301
    fleet.deliver()
    fleet.taken = {name: fleet.taken[name] for name in list(fleet.taken)[::100]}
    fleet.assert_complete()


def test_a_scrape_that_comes_in_parts_is_one_tick_and_outlasts_a_kill(make):
    fleet = make()
    fleet.read({"a": 1, "b": 1}, START)
    fleet.read({"a": 2}, START + SECOND, linger=5)
    fleet.read({"b": 2}, START + SECOND, linger=5)
    fleet.read({"a": 3}, START + 2 * SECOND, linger=5)
    fleet.run()
    assert [group.rows for group in fleet.node.table.groups] == [2]
    fleet.start_agent()
    assert fleet.read({"a": 3}, START + 2 * SECOND, resent=True).repeated == 1
    fleet.deliver()
    fleet.assert_complete()


def test_a_full_disk_costs_the_readings_that_came_meanwhile_and_says_so(make):
    fleet = make()
    fleet.play("ab", 5)
    fill_disk(fleet.node.journal)
    fleet.play("ab", 5)
    free_disk(fleet.node.journal)
    fleet.run(2)
    fleet.play("ab", 5)
    fleet.deliver()
    assert fleet.node.has_lost and fleet.stream("a").state.lost == 4
    assert np.isnan(fleet.view("a").values).tolist() == [False] * 6 + [True] + [False] * 5


def test_a_loss_window_delays_no_frame_and_a_kill_costs_at_most_that_window(make):
    fleet = make(loss_window=5.0)
    fleet.play("ab", 30)
    fleet.run(HEARTBEAT)
    assert len(fleet.view("a")) == 30
    fleet.start_agent()
    fleet.loss = 1.0
    fleet.play("ab", 80)
    fleet.start_agent()
    fleet.loss = 0.0
    fleet.play("ab", 10)
    fleet.deliver()
    ticks = ((fleet.view("a").times - START) // SECOND).tolist()
    assert ticks == sorted(set(ticks)) and {*range(30 + 30), *range(110, 120)} <= set(ticks)


def test_a_group_that_holds_still_sends_little_more_than_heartbeats(make):
    fleet = make()
    for tick in range(600):
        fleet.bytes_up *= tick > 100
        fleet.read({f"s{at}": at + 0.1 * (tick % 2) for at in range(50)})
        fleet.run()
    assert fleet.bytes_up < 50 * 25
    assert len(fleet.view("s0")) >= 600 - 11


def test_state_version_2_carries_on(tmp_path):
    """It has 20 ticks of a group in its spool, and half of the next one lingering. No coordinator has any."""
    (tmp_path / "agent").mkdir()
    saved = Path(__file__).parents[2] / "formats" / "agent-state" / "v2.db.gz"
    (tmp_path / "agent" / "agent.db").write_bytes(gzip.decompress(saved.read_bytes()))
    with closing(Fleet(tmp_path)) as fleet:
        fleet.taken = {
            name: [(START + tick * SECOND, tick * 0.4) for tick in range(ticks)]
            for name, ticks in (("a", 21), ("b_total", 20))
        }
        fleet.read({"a": 9, "b_total": 9}, START + 21 * SECOND)
        fleet.deliver()
        fleet.assert_complete()
