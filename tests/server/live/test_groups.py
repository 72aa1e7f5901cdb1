"""Groups at the coordinator: segments, restarts, refusals, the archive, and the present."""

import asyncio
import re
import time
from dataclasses import replace

import numpy as np
import pytest

from fedmon.core.markers import STALE
from fedmon.link.records import Wire
from server.live.api.metrics import exposition
from server.live.core.access import Grant, Tokens
from server.live.spelling import EARLIEST, LATEST
from server.live.storage import history
from tests.client.agent.test_groups import DAY, SECOND, START, Fleet
from tests.server.live.simulation import fill_disk, free_disk

SEGMENT_TICKS = 16


@pytest.fixture
def make(tmp_path, monkeypatch):
    monkeypatch.setattr("server.live.storage.segments.MOST_TICKS", SEGMENT_TICKS)
    made = []
    yield lambda **options: made.append(Fleet(tmp_path, **options)) or made[0]
    made[0].close()


@pytest.fixture
def fleet(make):
    return make()


def rows_in(fleet, table):
    fleet.coordinator.commit(fleet.now)
    return fleet.coordinator.store.database.query(f"SELECT count(*) FROM {table}")[0][0]


def totals(fleet):
    text = asyncio.run(exposition(fleet.coordinator, "*")).decode()
    names = "readings|messages|wire_bytes|lost_readings"
    return np.array(re.findall(rf"^fedmon_(?:{names})_total (.*)", text, re.MULTILINE), float)


@pytest.mark.parametrize("seed", range(2))
def test_kills_at_any_stage_of_sealing_lose_nothing(make, monkeypatch, seed):
    monkeypatch.setattr("server.live.storage.segments.Segments.seal", lambda *_: None)
    fleet, names = make(seed=seed), [f"s{at}" for at in range(70)]
    chance, counts = fleet.random, 0
    for _ in range(25):
        fleet.play(chance.sample(names, 66), chance.randrange(1, 12), chance.randrange(1000))
        segments = fleet.coordinator.store.segments
        for _ in range(chance.randrange(5)):
            segments._waiting and segments._seal_tile()
        if chance.random() < 0.5:
            assert (counts <= (counts := totals(fleet))).all()
        chance.choice([fleet.start_agent, fleet.start_coordinator, fleet.start_coordinator, fleet.run])()
        fleet.run(chance.choice([0.1, 1.5]))
    fleet.deliver()
    fleet.start_coordinator()
    fleet.assert_complete()
    assert totals(fleet)[0] == sum(map(len, fleet.taken.values()))
    assert not fleet.reports


def test_a_range_reads_only_its_segments_and_old_frames_are_not_kept(fleet):
    fleet.play("abcdefgh", 20 * SEGMENT_TICKS)
    fleet.deliver(end=False)
    store, stream = fleet.coordinator.store, fleet.stream("a")
    assert len(history.pieces(store, stream, EARLIEST, LATEST)) > 15
    assert len(history.pieces(store, stream, START + 100 * SECOND, START + 101 * SECOND)) <= 3
    part = fleet.view("a", START + 100 * SECOND, START + 140 * SECOND)
    assert np.array_equal(part.values, fleet.view("a").values[100:141])
    assert rows_in(fleet, "checkpoints") <= 2


@pytest.mark.parametrize("damaged", [1, 2])
def test_damaged_checkpoints_cost_a_longer_replay_or_a_resend(fleet, damaged):
    fleet.play("abc", 3 * SEGMENT_TICKS + 5)
    fleet.deliver(end=False)
    latest = "SELECT segment FROM checkpoints ORDER BY segment DESC LIMIT ?"
    fleet.coordinator.store.database.write(
        f"UPDATE checkpoints SET state = substr(state, 1, 40) WHERE segment IN ({latest})", damaged
    )
    fleet.coordinator.commit(fleet.now)
    fleet.start_coordinator()
    fleet.play("abc", 20)
    fleet.deliver()
    fleet.assert_complete()
    assert fleet.coordinator.counts["resyncs"] == damaged - 1


def test_a_frame_that_fails_its_checksum_is_asked_for_again(fleet):
    fleet.play("ab", 20)
    fleet.read({"a": 100, "b": -100})
    (group,) = fleet.node.table.groups
    group.confirm(fleet.now)
    outbox = fleet.node.shards[0].outbox
    last = max(at for at, (_, content) in enumerate(outbox) if isinstance(content, Wire))
    number, (data, _) = outbox[last]
    outbox[last] = number, Wire(data[:-1] + bytes([data[-1] ^ 2]), True)
    fleet.play("ab", 20)
    fleet.deliver()
    assert fleet.coordinator.counts["resyncs"] == 1
    fleet.assert_complete()


def test_history_stays_readable_on_a_full_disk_and_nothing_is_lost(fleet):
    fleet.play("ab", 20)
    fleet.deliver(end=False)
    fill_disk(fleet.coordinator.store.database)
    fleet.play("ab", 60)
    assert len(fleet.view("a")) >= 20
    free_disk(fleet.coordinator.store.database)
    fleet.deliver()
    fleet.assert_complete()


def test_retention_deletes_segments_and_the_group_goes_on(fleet, monkeypatch):
    fleet.coordinator.configure({"retention": 3600})
    fleet.play("ab", 40)
    fleet.deliver(end=False)
    for hours in (0.5, 2):
        later = time.time() + 3600 * hours
        monkeypatch.setattr(time, "time", lambda later=later: later)
        fleet.run(0.5)
        assert len(fleet.view("a")) == (40 if hours < 1 else 0)
    assert rows_in(fleet, "tiles") == 0
    fleet.taken.clear()
    fleet.start_coordinator()
    fleet.play("ab", 40)
    fleet.deliver()
    fleet.assert_complete()


def test_series_that_have_gone_leave_memory_and_keep_their_history(fleet, monkeypatch):
    monkeypatch.setattr("server.live.core.fleet.GONE_IN_MEMORY", 10)
    monkeypatch.setattr("server.live.core.fleet._GONE_SECONDS", 0)
    for pod in range(30):
        for value in (pod, STALE):
            fleet.read({"up": 1} | {f'm{at}{{pod="{pod}"}}': value for at in range(50)})
        fleet.run(1)
        if pod == 25:
            fleet.start_coordinator()
    fleet.deliver(end=False)
    held = fleet.coordinator.fleet
    assert len(held.table) < 1300 and held.archived["streams"] + len(held.streams) == 1501
    assert held.archived["streams"] > 900
    assert totals(fleet)[0] == sum(map(len, fleet.taken.values()))
    assert {held.status(stream, fleet.now) for stream in held.matching("m*")} == {"ended"}
    fleet.read({"up": 1, 'm0{pod="0"}': 7})
    fleet.deliver()
    fleet.taken = {name: fleet.taken[name] for name in list(fleet.taken)[1::100] if held.find(name)}
    assert len(fleet.taken) == 15
    fleet.assert_complete()


def test_a_member_past_the_limit_waits_and_the_others_go_on(make):
    fleet = make(serve={"max_streams": 2})
    fleet.play("abc", 30)
    fleet.run(2)
    assert sorted(fleet.coordinator.fleet.streams) == ["a", "b"] and len(fleet.view("a")) == 30
    assert any("c: the limit of 2 streams" in report for report in fleet.reports)
    fleet.serve = replace(fleet.serve, max_streams=3)
    fleet.start_coordinator()
    fleet.play("abc", 100)
    fleet.deliver()
    fleet.assert_complete()


def test_a_token_that_loses_a_member_keeps_the_others(fleet):
    names = ["web/cpu", "db/cpu"]
    fleet.play(names, 10)
    fleet.deliver(end=False)
    fleet.start_coordinator()
    fleet.coordinator.tokens = Tokens({"": Grant("web", ("web/*",))})
    fleet.play(names, 40)
    fleet.run(2)
    assert [(len(fleet.view(name)), fleet.current(name).status) for name in names] == [
        (50, "live"),
        (10, "stale"),
    ]


def test_totals_do_not_fall_when_a_stream_is_deleted(fleet):
    fleet.play("ab", 20)
    fleet.deliver()
    before = totals(fleet)
    fleet.coordinator.fleet.delete(fleet.stream("a"))
    assert np.array_equal(totals(fleet), before) and before[0] == 40
    fleet.start_coordinator()
    assert np.array_equal(totals(fleet), before) and list(fleet.coordinator.fleet.streams) == ["b"]


@pytest.mark.parametrize("policy", ["compact", "auto"])
def test_a_new_agent_state_gets_past_readings_dated_ahead(make, policy):
    fleet, now = make(policy=policy), round(time.time() * SECOND)
    fleet.read({"a": 1, "b": 1}, now - 9 * SECOND)
    fleet.deliver()
    right = {name: list(readings) for name, readings in fleet.taken.items()}
    fleet.start_agent("wrong")
    fleet.read({"a": 9, "b": 9}, now + 300 * DAY)
    fleet.deliver()
    fleet.start_agent("fresh")
    fleet.taken = right
    fleet.read({"a": 2, "b": 2}, now)
    fleet.deliver()
    fleet.start_coordinator()
    fleet.assert_complete()
    assert fleet.current("a").time == now
    assert any("dated ahead" in report for report in fleet.reports)


def test_a_member_that_stops_is_stale_while_its_group_goes_on(fleet):
    fleet.play("ab", 10)
    for _ in range(400):
        fleet.read({"a": fleet.ticks})
        fleet.now += 0.9
        fleet.run()
    assert (fleet.current("a").status, fleet.current("b").status) == ("live", "stale")
    fleet.play("ab", 1)
    assert fleet.current("b").status == "live"


def test_a_message_of_too_many_readings_is_taken_in_turns(fleet, monkeypatch):
    monkeypatch.setattr("server.live.core.group_ingest._MAX_WORK", 1000)
    monkeypatch.setattr("client.agent.groups.wire.MAX_FRAME_VALUES", 400)
    for _ in range(1000):
        fleet.read(dict.fromkeys("abcd", 1.0))
    fleet.deliver()
    fleet.assert_complete()
