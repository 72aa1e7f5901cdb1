import itertools

import numpy as np
import pytest

from client.agent.options import Source
from fedmon.core.stream import Clock
from fedmon.detect.rules import parse_rules

HOT = {"name": "hot", "nodes": "*", "above": 80}


def test_the_verdict_is_the_readings_however_near_the_threshold_it_is(watch):
    fleet = watch([HOT])
    fleet.take({"a": [79.9] * 20 + [80.1] * 5, "b": [79.6] * 20 + [79.9] * 4 + [80]})
    assert fleet.brief() == [("hot", "firing", ["a"])]
    assert (fleet.alerts()[0]["time"], fleet.alerts()[0]["certain"]) == (20, True)
    fleet.take({"a": 79.95})
    assert fleet.brief() == [("hot", "resolved", ["a"])]


@pytest.mark.parametrize("seed", range(4))
def test_each_run_of_readings_that_lasts_is_one_alert_across_restarts(watch, seed):
    random = np.random.default_rng(seed)
    values = 80 + 0.4 * np.sin(np.arange(400) / 4) + random.normal(0, 0.1, 400)
    fleet = watch([HOT | {"for": 5}])
    for piece in np.split(values, np.sort(random.choice(np.arange(1, 400), 12, replace=False))):
        fleet.take({"a": piece})
        if random.random() < 0.5:
            fleet.world.start_coordinator()
    fleet.world.deliver()
    fleet.run(1)
    runs = [
        list(rows) for is_hot, rows in itertools.groupby(range(400), lambda row: values[row] > 80) if is_hot
    ]
    assert [alert["time"] for alert in fleet.alerts()] == [rows[5] for rows in runs if len(rows) > 5]


def test_for_counts_in_the_readings_own_time(watch):
    fleet = watch([{"name": "cold", "below": 0, "for": "5m"}])
    minutes = Source(Clock("s", 60))
    track = fleet.world.node.stream("a", minutes)
    fleet.world.node.take(track, 60 * np.arange(12), np.array([1, -1, -1, -1, -1, -1, 1.0, *[-1] * 5]), 0)
    fleet.run(2)
    assert fleet.brief() == []
    fleet.world.node.take(track, np.array([720]), np.array([-1.0]), fleet.world.now)
    fleet.run(2)
    assert fleet.alerts()[0]["message"] == "a is below 0 for 5 min"


def test_a_hosts_streams_share_one_alert_that_resolves_with_the_last(watch):
    fleet = watch([HOT])
    fleet.take({"web-1/cpu": 90, "web-1/memory": 90, "web-2/cpu": 90})
    fleet.take({"web-1/cpu": 10})
    assert fleet.brief() == [("hot", "firing", ["web-1/memory"]), ("hot", "firing", ["web-2/cpu"])]
    fleet.take({"web-1/memory": 10})
    assert fleet.brief()[0] == ("hot", "resolved", ["web-1/cpu", "web-1/memory"])


def test_a_gap_resolves_nothing_and_is_not_counted_as_lasting(watch):
    fleet = watch([HOT | {"for": 3}])
    fleet.take({"a": [90] * 5 + [np.nan] * 9, "b": [90] + [np.nan] * 9 + [90], "c": [90, np.nan, 90, 90]})
    assert fleet.brief() == [("hot", "firing", ["a"]), ("hot", "firing", ["c"])]


def test_an_alert_goes_with_its_stream_or_rule_and_stays_while_other_rules_change(watch):
    fleet = watch([HOT])
    fleet.take({"a": 90, "b": 90})
    coordinator = fleet.world.coordinator
    coordinator.fleet.delete(fleet.world.stream("a"))
    fleet.world.alerts.set_rules(parse_rules([HOT, {"name": "other"}]))
    coordinator.commit(fleet.world.now)
    assert fleet.brief() == [("hot", "resolved", ["a"]), ("hot", "firing", ["b"])]
    fleet.world.alerts.set_rules(parse_rules([HOT | {"above": 95}]))
    coordinator.commit(fleet.world.now)
    assert fleet.brief()[1] == ("hot", "resolved", ["b"])


def test_a_quiet_rule_waits_while_its_host_has_a_graver_alert(watch, monkeypatch):
    monkeypatch.setattr("server.live.alerting.book.AFTERMATH_SECONDS", 0)
    fleet = watch([HOT | {"quiet": True}, {"name": "burning", "above": 95, "severity": "critical"}])
    fleet.take({"a": 99})
    assert fleet.brief() == [("burning", "firing", ["a"])]
    fleet.world.start_coordinator()
    fleet.take({"a": 85}, seconds=10)
    fleet.run(1)
    assert fleet.brief() == [("burning", "resolved", ["a"]), ("hot", "firing", ["a"])]
