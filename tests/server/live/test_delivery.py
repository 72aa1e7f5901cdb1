"""Every accepted reading reaches the stored view once, whatever the network and the processes do."""

import shutil
import time

import numpy as np
import pytest

from client.agent.options import Source
from fedmon.core.errors import InputError
from fedmon.core.stream import Clock, Stream
from fedmon.link.records import Wire
from fedmon.link.settings import AgentSettings, StreamSettings
from fedmon.protocol import ErrorBound, NodePlan, Plan
from server.live.core.access import Grant, Tokens
from server.live.core.wire import BLOCK_READINGS
from server.live.spelling import EARLIEST, LATEST
from server.live.storage import history
from tests.server.live.simulation import fill_disk, free_disk, walk


@pytest.mark.parametrize("seed", range(6))
def test_loss_repeats_reordering_and_crashes_are_harmless(make_world, seed):
    world = make_world(seed=seed)
    world.loss, world.repeats, world.delay = 0.15, 0.2, 8.0
    truth = {name: walk(12_000, seed * 10 + place) for place, name in enumerate("abc")}
    truth["b"][500:520] = np.nan
    truth["c"][:] = 7.0
    chance, lost_states = world.random, 0

    def rows(name):
        return world.node.streams[name].rows if name in world.node.streams else 0

    while any(rows(name) < len(values) for name, values in truth.items()):
        for name, values in truth.items():
            if len(part := values[rows(name) :][: chance.choice([0, 1, 5, 100, 600])]):
                world.take(name, part)
        luck = chance.random()
        if luck < 0.05:
            world.start_agent()
        elif luck < 0.10:
            world.start_coordinator()
        elif luck < 0.11:
            world.start_coordinator(f"fresh-{(lost_states := lost_states + 1)}")
        world.run(chance.choice([0.1, 0.1, 1.0]))
    world.deliver()
    world.start_coordinator()
    for name, values in truth.items():
        world.assert_holds(name, values)
        assert world.current(name).status == "ended"


def test_nothing_is_acknowledged_before_it_is_on_disk(world):
    values = walk(100)
    world.take("a", values)
    world.deliver(end=False)
    world.start_coordinator()
    world.assert_holds("a", values)


def test_silent_readings_survive_a_killed_agent(world):
    world.run(0.5)
    world.take("a", np.ones(50))
    world.run()
    assert len(world.view("a")) < 50
    world.start_agent()
    world.deliver()
    world.assert_holds("a", np.ones(50))


def test_a_coordinator_that_lost_its_state_is_refilled_as_far_as_the_history_goes(make_world):
    world, values = make_world(keep=1000), walk(6000)
    world.take("a", values)
    world.deliver(end=False)
    world.start_coordinator("fresh")
    world.deliver()
    world.assert_holds("a", values[4096:], first=4096)
    assert world.stream("a").state.lost == 4096
    assert any("lacks 4,096 readings" in report for report in world.reports)


def test_a_recording_refills_it_whole(make_world):
    world, values = make_world(keep=10), walk(6000)
    world.take("a", values, Source(Clock(), recording=Stream("a", np.arange(6000), values)))
    world.deliver()
    world.start_coordinator("fresh")
    world.deliver()
    world.assert_holds("a", values)


@pytest.mark.parametrize("restored", ["server", "agent"])
def test_either_end_can_be_restored_from_a_backup(world, restored):
    values = walk(300)
    world.take("a", values[:100])
    world.deliver(end=False)
    world.node.step(world.now)
    shutil.copytree(world.folder / restored, world.folder / "backup")
    world.take("a", values[100:200])
    world.deliver(end=False)
    world.start_coordinator("backup") if restored == "server" else world.start_agent("backup")
    world.take("a", values[200:], first=200)
    world.deliver()
    world.assert_holds("a", values)


def test_a_fresh_agent_carries_a_known_name_on_with_later_readings(world):
    values = walk(200)
    world.take("a", values[:100])
    world.deliver()
    world.start_agent("fresh")
    world.take("a", values[60:], first=60)
    world.deliver()
    world.assert_holds("a", values)
    assert any("only later readings are sent" in report for report in world.reports)


def test_an_agent_with_no_reading_later_than_those_stored_still_finishes(world):
    world.take("a", walk(100))
    world.deliver()
    world.start_agent("fresh")
    world.take("a", walk(100, seed=1))
    world.deliver()
    assert world.node.has_lost
    world.assert_holds("a", walk(100))


def test_an_empty_record_does_not_spoil_the_store(world):
    values = walk(200)
    world.take("a", values[:100])
    for _ in range(2):
        world.deliver(end=False)
        for _ in range(2):  # What was appended a minute ago is folded at the next commit.
            world.coordinator.store.database.commit(world.now)
            world.now += 61
        world.node.shards[0].session.spool.add(b"\x01\x00", world.now)  # Stream 1, and no bytes of wire.
    world.take("a", values[100:])
    world.deliver()
    world.coordinator.store.database.commit(world.now + 61)
    world.start_coordinator()
    world.assert_holds("a", values)


def test_a_token_cannot_vouch_for_streams_that_it_may_not_write(world):
    world.take("web/cpu", [1.0])
    world.take("db/cpu", [1.0])
    world.deliver(end=False)
    world.start_coordinator()
    world.coordinator.tokens = Tokens({"": Grant("web", ("web/*",))})
    world.run(3)
    assert (world.current("web/cpu").status, world.current("db/cpu").status) == ("live", "stale")
    world.start_coordinator()
    world.take("db/cpu", [2.0])
    world.deliver()
    world.assert_holds("db/cpu", np.array([1.0, 2.0]))


def test_other_recorded_readings_under_a_known_name_are_refused(world):
    world.take("a", walk(100))
    world.deliver()
    world.start_agent("fresh")
    other = Stream("a", np.arange(100), walk(100, seed=1))
    world.take("a", other.values, Source(Clock(), origin="other", recording=other))
    with pytest.raises(InputError, match="already has this stream up to the time 99"):
        world.deliver()
    world.assert_holds("a", walk(100))


def test_a_checksum_mismatch_cuts_the_view_back_and_resyncs(world):
    values = walk(400)
    world.take("a", values[:200])
    world.deliver(end=False)
    world.take("a", values[200:300])
    outbox = world.node.shards[0].outbox
    place = max(at for at, (_, content) in enumerate(outbox) if isinstance(content, Wire))
    data = outbox[place][1].data
    outbox[place] = (1, Wire(data[:-1] + bytes([data[-1] ^ 2]), False))
    world.run()
    world.take("a", values[300:])
    world.deliver()
    assert world.coordinator.counts["resyncs"] == 1
    world.assert_holds("a", values)


def test_a_full_spool_is_reported_and_shows_as_a_gap(make_world):
    world, values = make_world(spool_bytes=1000), 10 * walk(3000)
    world.loss = 1.0
    accepted = []
    for first in range(0, 2000, 100):
        accepted += [world.take("a", values[first : first + 100], first=first)] * 100
        world.run()
    world.loss = 0.0
    world.deliver(end=False)
    assert world.take("a", values[2000:], first=2000)
    world.deliver()

    view, kept = world.view("a"), sum(accepted)
    assert 0 < kept < 2000
    assert view.times.tolist() == [*range(kept + 1), *range(2000, 3000)]
    assert np.flatnonzero(np.isnan(view.values)).tolist() == [kept]
    assert any("the spool is full" in report for report in world.reports)
    notes = [event["note"] for event in world.alerts.records.events("a", None, 1000)]
    assert f"{2000 - kept:,} readings are lost: the spool is full" in notes


def test_a_full_disk_on_the_agent_is_reported_to_both_ends_and_shows_as_a_gap(world):
    values = walk(400)
    world.take("a", values[:100])
    world.deliver(end=False)
    fill_disk(world.node.journal)
    assert world.take("a", values[100:200])
    world.run(5)
    assert not world.take("a", values[200:300])
    assert world.current("a").status == "stale"
    assert "disk is full" in world.coordinator.fleet.agents[world.node.id].fault
    assert any("disk is full" in report for report in world.reports)

    free_disk(world.node.journal)
    world.run(2)
    assert world.take("a", values[300:], first=300)
    world.deliver()
    view = world.view("a")
    assert view.times.tolist() == [*range(201), *range(300, 400)]
    assert np.isnan(view.values[200])
    assert world.stream("a").state.lost == 100


def test_a_full_disk_on_the_coordinator_acknowledges_nothing_and_loses_nothing(world):
    values = walk(300)
    world.take("a", values[:100])
    world.deliver(end=False)
    fill_disk(world.coordinator.store.database)
    world.take("a", values[100:])
    world.node.finish(end=True)
    world.run(10)
    assert not world.node.is_delivered
    assert any("disk is full" in report for report in world.reports)
    world.assert_holds("a", values)
    free_disk(world.coordinator.store.database)
    world.deliver()
    world.assert_holds("a", values)


def test_a_range_query_decodes_only_the_blocks_that_it_touches(world):
    values = walk(5 * BLOCK_READINGS)
    world.take("a", values)
    world.deliver(end=False)
    store, stream = world.coordinator.store, world.stream("a")
    assert len(history.pieces(store, stream, EARLIEST, LATEST)) == 5
    assert len(history.pieces(store, stream, 20_000, 20_100)) == 1
    assert np.array_equal(world.view("a", 20_000, 20_100).values, world.view("a").values[20_000:20_101])


@pytest.mark.parametrize("damaged", [1, 2])
def test_a_damaged_snapshot_costs_only_a_longer_replay(world, damaged):
    values = walk(2 * BLOCK_READINGS + 500)
    world.take("a", values[:-100])
    world.deliver(end=False)
    latest = "SELECT block FROM snapshots ORDER BY block DESC LIMIT ?"
    world.coordinator.store.database.write(
        f"UPDATE snapshots SET snapshot = substr(snapshot, 1, 40) WHERE block IN ({latest})", damaged
    )
    world.coordinator.commit(world.now)
    world.start_coordinator()
    world.assert_holds("a", values[:-100])
    world.take("a", values[-100:])
    world.deliver()
    world.assert_holds("a", values)
    assert not world.coordinator.counts["resyncs"]


def test_retention_deletes_old_history_and_the_stream_goes_on(world, monkeypatch):
    values = walk(300)
    world.coordinator.configure({"retention": 3600})
    world.take("a", values[:200])
    world.deliver(end=False)
    for hours in (0.5, 2):
        later = time.time() + 3600 * hours
        monkeypatch.setattr(time, "time", lambda later=later: later)
        world.run(0.3)
        assert len(world.view("a")) == (200 if hours < 1 else 0)
    world.start_coordinator()
    world.take("a", values[200:])
    world.deliver()
    world.assert_holds("a", values[200:], first=200)


@pytest.mark.parametrize("options", [{"policy": "fedamon"}, {"policy": "deadband"}, {"max_delay": 8}])
def test_other_policies_survive_restarts_too(make_world, options):
    world, values = make_world(**options), walk(900)
    for first, restart in ((0, world.start_agent), (300, world.start_coordinator), (600, world.start_agent)):
        world.take("a", values[first : first + 300])
        world.run(0.3)
        restart()
    world.deliver()
    world.assert_holds("a", values)


def test_a_share_is_taken_of_the_range_in_the_plan_before_and_after_a_restart(make_world):
    world, values = make_world(plan=Plan(ErrorBound(1), {"a": NodePlan(value_range=10.0)})), walk(600)
    for first in (0, 300):
        world.start_agent(settings=AgentSettings(streams=StreamSettings("2%")))
        world.take("a", values[first : first + 300])
        world.run()
    world.deliver()
    world.assert_holds("a", values)
    assert set(world.view("a").bounds) == {0.2}


def test_a_name_that_a_live_agent_writes_is_refused_to_another(world):
    world.take("a", walk(10))
    world.deliver(end=False)
    world.connect()  # The first agent's connection stays open.
    world.start_agent("second")
    world.take("a", walk(10), first=10)
    with pytest.raises(InputError, match="is writing a stream of this name"):
        world.deliver()
    world.assert_holds("a", walk(10))
