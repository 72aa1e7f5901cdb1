import numpy as np
import pytest

from client.agent.batch import Batch
from client.agent.session.dispatch import take_batch
from fedmon.core.markers import STALE
from fedmon.core.metadata import Metadata

DOWN = {"name": "down", "nodes": "*", "absent": "10s"}


def keep_reading(fleet, readings, seconds):
    for _ in range(seconds):
        fleet.take(readings, seconds=1)


@pytest.mark.parametrize("of", ["stream", "host", "agent"])
def test_a_dead_agent_is_one_alert_that_outlasts_a_restart_and_resolves_when_it_is_back(watch, of):
    fleet, readings = watch([DOWN | {"of": of}], label="site"), {"a": 1, "b": 2, "web/cpu": 3}
    keep_reading(fleet, readings, 15)
    fleet.world.coordinator.sessions.drop(fleet.world.peer)
    fleet.wait_without_agent(8)
    assert fleet.brief() == []
    fleet.wait_without_agent(5)
    fleet.world.start_coordinator()
    fleet.wait_without_agent(30)
    assert fleet.brief() == [("down", "firing", sorted(readings))]
    assert fleet.alerts()[0]["message"] == "The agent on site is silent for 10 s: 3 streams"
    fleet.world.start_agent()
    keep_reading(fleet, readings, 5)
    assert fleet.brief() == [("down", "resolved", sorted(readings))]


@pytest.mark.parametrize("ends", [True, False])
def test_a_source_that_stops_in_good_order_raises_nothing(watch, ends):
    fleet = watch([DOWN])
    fleet.take({"a": [1, 2, 3]})
    fleet.world.deliver(end=ends)
    fleet.world.coordinator.sessions.drop(fleet.world.peer)
    fleet.wait_without_agent(60)
    assert fleet.brief() == []


def test_a_restart_of_the_coordinator_makes_nobody_absent(watch):
    fleet = watch([DOWN | {"absent": "3s"}])
    keep_reading(fleet, {"a": 1}, 3)
    fleet.world.start_coordinator()
    fleet.wait_without_agent(5)
    keep_reading(fleet, {"a": 1}, 20)
    assert fleet.brief() == []


@pytest.mark.parametrize("silence", [[], [np.nan]])
def test_a_stream_is_absent_by_itself_and_a_host_once_all_of_its_streams_are(watch, silence):
    fleet = watch([DOWN, {"name": "host", "absent": "10s", "of": "host"}])
    keep_reading(fleet, {"h1/a": 1, "h1/b": 1, "h2/a": 1, "h2/b": 1}, 3)
    keep_reading(fleet, {"h1/a": 1} | dict.fromkeys(["h1/b", "h2/a", "h2/b"] if silence else [], silence), 16)
    assert sorted(fleet.brief()) == [
        ("down", "firing", ["h1/b"]),
        ("down", "firing", ["h2/a", "h2/b"]),
        ("host", "firing", ["h2/a", "h2/b"]),
    ]


def test_the_series_of_a_dead_scrape_target_are_absent_and_one_that_has_only_gone_is_not(watch):
    fleet = watch([DOWN | {"nodes": "load"}])
    up, load, gone = ('up{instance="a:9100"}', 'load{instance="a:9100"}', 'load{instance="b:9100"}')
    scrapes = [{up: 1, load: 1, gone: 1}] * 3 + [{up: 0, load: STALE, gone: STALE}] + [{up: 0}] * 15
    describe = {up: Metadata.of(up, kind="state")}.get  # As the scraper does, which keeps `up` exact.
    for second, values in enumerate(scrapes, 1_700_000_000):
        columns = np.full(len(values), second * 10**9), np.array(list(values.values()), float)
        batch = Batch("scrape", list(values), *columns, describe=describe)
        take_batch(fleet.world.node, batch, fleet.world.now)
        fleet.run(1)
    assert fleet.brief() == [("down", "firing", [load])]
