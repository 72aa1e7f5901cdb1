"""What the coordinator says of a stream right now, and changes to a stream that is running."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from client.agent.options import Source
from fedmon.core.stream import Clock
from fedmon.link.messages import decode
from fedmon.link.records import AGENT, TaskReply
from fedmon.link.settings import StreamSettings
from fedmon.protocol import Encoder, NodePlan
from server.live.tuning.jobs import TuningJobs
from tests.server.live.simulation import ERROR, HEARTBEAT, TICK, walk

PACED = Source(Clock(), pace=TICK)


def command(world, kind, body):
    world.coordinator.command(world.coordinator.fleet.agents[world.node.id], kind, body)


def slow_heartbeats(world):
    world.start_agent(settings=replace(world.options.settings, heartbeat=10.0))


def test_a_silent_stream_is_predicted_up_to_the_present_within_its_bound(world):
    slow_heartbeats(world)
    values = 0.02 * np.arange(400) + 0.1 * walk(400)
    predicted = 0
    for row, value in enumerate(values):
        world.take("a", [value], PACED)
        world.run()
        if row > 5:
            now = world.current("a")
            assert now.status == "live"
            assert row - 12 <= now.time <= row
            assert abs(now.value - values[now.time]) <= now.bound == ERROR
            predicted += now.predicted
    assert predicted > 100


def test_a_stream_that_is_predicted_is_confirmed_less_often_than_one_that_cannot_be(world):
    confirmed = {"paced": set(), "unpaced": set()}
    world.run(0.5)
    for _ in range(240):
        world.take("paced", [1.0], PACED)
        world.take("unpaced", [1.0])
        world.run()
        for name, times in confirmed.items():
            times.add(world.stream(name).progress.time)
        assert world.current("paced").time >= world.node.streams["paced"].rows - 13
    assert 4 <= len(confirmed["paced"]) <= 6 < 20 <= len(confirmed["unpaced"])


@pytest.mark.parametrize("busy", [False, True])
def test_heartbeats_only_fill_silences_and_few_messages_are_acknowledged(world, monkeypatch, busy):
    world.take("a", [1.0], PACED)
    world.run(2)
    monkeypatch.setattr(world, "_send", spy := Mock(wraps=world._send))
    for row in range(round(30 * HEARTBEAT / TICK)):
        world.take("a", [row**3 if busy else 1.0], PACED)
        world.run()
        assert world.current("a").status == "live"
    ups = [decode(call.args[1]) for call in spy.call_args_list if call.args[0] == "up"]
    assert all(frame.payload for frame in ups) if busy else 27 <= len(ups) <= 36
    assert 4 <= spy.call_count - len(ups) <= 6


def test_no_reading_is_predicted_that_a_late_source_has_not_taken(world):
    slow_heartbeats(world)
    for _ in range(30):
        world.take("a", [1.0], PACED)
        world.run()
    assert world.current("a").predicted
    for _ in range(60):
        world.run()
        assert world.current("a").time < 30


def test_a_stream_is_stale_while_heartbeats_are_overdue_and_until_it_has_caught_up(world):
    values = walk(200)
    statuses = []
    for row, value in enumerate(values):
        world.loss = float(20 <= row < 100)
        world.take("a", [value], PACED)
        world.run()
        statuses.append(world.current("a") if row > 5 else None)
    assert statuses[19].status == "live"
    overdue = statuses[20 + round(3 * HEARTBEAT / TICK) + 1]
    assert (overdue.status, overdue.predicted) == ("stale", False)
    assert overdue.time < 20
    assert statuses[-1].status == "live"
    world.deliver()
    world.assert_holds("a", values)


def test_a_stream_whose_source_has_stopped_is_stale_though_its_agent_is_well(world):
    for row in range(80):
        world.take("steady", [1.0], PACED)
        if row < 20:
            world.take("stopped", [1.0], PACED)
        world.run()
    assert (world.current("steady").status, world.current("stopped").status) == ("live", "stale")
    world.take("stopped", [1.0], PACED)
    world.run()
    assert world.current("stopped").status == "live"


def test_a_new_bound_starts_at_a_reading_that_both_ends_agree_on_and_outlasts_restarts(world):
    values = walk(900)
    world.take("a", values[:300])
    world.deliver(end=False)
    world.loss = 1.0
    command(world, "streams", {"streams": [1], "changes": {"error": 0.1}})
    world.take("a", values[300:500])
    world.run()
    world.start_coordinator()
    world.loss = 0.0
    world.run(15)
    world.take("a", values[500:700])
    world.run()
    world.start_agent()
    world.take("a", values[700:])
    world.deliver()
    world.assert_holds("a", values)
    assert world.stream("a").state.changed_at_row == 500
    assert world.view("a").bounds.tolist() == [ERROR] * 500 + [0.1] * 400


def test_a_changed_flag_wins_over_an_earlier_live_change(world):
    world.take("a", walk(10))
    world.deliver(end=False)
    command(world, "agent", {"heartbeat": 2, "streams": {"error": "0.4"}})
    command(world, "streams", {"streams": [1], "changes": {"error": "0.3"}})
    world.run(1)
    world.start_agent(settings=replace(world.options.settings, streams=StreamSettings("0.2")))
    assert world.node.streams["a"].profile.bound.amount == 0.2
    assert world.node.settings.heartbeat == 2


def test_a_command_that_fails_is_reported_and_holds_up_no_other(world):
    world.take("a", walk(10))
    world.deliver(end=False)
    command(world, "plan", {"stream": 1, "plan": {"no": "plan"}})
    world.run(1)
    agent = world.coordinator.fleet.agents[world.node.id]
    assert "damaged" in agent.failure
    command(world, "plan", {"stream": 1, "plan": NodePlan(periods=(24,)).to_json()})
    world.run(1)
    assert (agent.commands, world.stream("a").state.plans) == ([], 1)


def test_an_event_arrives_while_the_view_is_silent_and_a_shift_reselects_the_model(world, monkeypatch):
    reselections = []
    monkeypatch.setattr(Encoder, "reselect", lambda encoder: reselections.append(encoder.traffic.readings))
    values = np.random.default_rng(0).normal(0, 0.005, 1200) + 0.2 * (np.arange(1200) >= 1000)
    world.take("a", values)
    world.deliver()
    assert not world.view("a").sent[1:].any()
    shifts = [e for e in world.alerts.records.events("a", None, 100) if e["kind"] == "shift"]
    assert [event["since"] for event in shifts] == [1000]
    assert reselections == [shifts[0]["time"] + 1]


def test_a_detector_is_switched_off_live(world):
    values = np.random.default_rng(0).normal(0, 0.005, 1200) + 0.2 * (np.arange(1200) >= 1000)
    world.take("a", values[:500])
    world.deliver(end=False)
    command(world, "streams", {"streams": [1], "changes": {"detect": {"shift": {"enabled": False}}}})
    world.run(1)
    world.take("a", values[500:])
    world.deliver()
    assert "shift" not in {event["kind"] for event in world.alerts.records.events("a", None, 100)}


def test_a_stream_whose_traffic_grows_is_flagged_until_its_bound_changes(world):
    noise = np.random.default_rng(0).normal(0, 1, 4000)
    for first in range(0, 4000, 100):
        world.take("calm", 0.3 * noise[first : first + 100])
        world.take("drifting", (0.3 if first < 2500 else 3) * noise[first : first + 100])
        world.run()
    world.deliver(end=False)
    assert [world.stream(name).state.drift.drifted for name in ("calm", "drifting")] == [False, True]
    command(world, "streams", {"streams": [2], "changes": {"error": 5}})
    world.run(1)
    assert not world.stream("drifting").state.drift.drifted


def test_a_tuning_job_that_cannot_start_fails_and_stops_nothing(world, monkeypatch):
    world.take("a", [1.0])
    world.deliver(end=False)
    tuning = TuningJobs(world.coordinator)
    monkeypatch.setattr("sys.executable", str(world.folder / "absent"))
    tuning.start([world.stream("a")], "drift", world.now)
    assert tuning.status["state"] == "failed"
    assert "cannot be started" in world.reports[-1]


@pytest.mark.parametrize(("failure", "planned"), [("", 1), ("this agent runs with --no-tuning", 0)])
def test_a_job_plans_only_for_agents_that_took_part(world, monkeypatch, failure, planned):
    world.take("a", [1.0])
    world.deliver(end=False)
    monkeypatch.setattr("server.live.tuning.jobs.Child", child := Mock())
    tuning = TuningJobs(world.coordinator)
    tuning.start([world.stream("a")], "request", world.now)
    tell = child.call_args.args[1]
    tell({"task": "roll call", "agent": 0, "message": ""})
    tuning.step(world.now)
    world.node.shards[0].outbox.append((AGENT, TaskReply("roll call", "", True, failure)))
    world.run()
    tell({"plans": {"a": NodePlan().to_json()}, "left_out": {}, "notes": []})
    tuning.step(world.now)
    assert (tuning.status["state"], tuning.status["planned"]) == ("done", planned)


@pytest.mark.parametrize(("asked", "used"), [(None, 7), (0, 0)])
def test_a_job_has_the_coordinators_seed_unless_it_is_given_one(make_world, monkeypatch, asked, used):
    world = make_world(serve={"seed": 7})
    world.take("a", [1.0])
    world.deliver(end=False)
    monkeypatch.setattr("server.live.tuning.jobs.Child", child := Mock())
    TuningJobs(world.coordinator).start([world.stream("a")], "request", world.now, seed=asked)
    assert child().send.call_args.args[0]["options"]["seed"] == used
