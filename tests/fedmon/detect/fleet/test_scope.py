import math

import numpy as np
import pytest

from fedmon.detect import Correlator, Event, ScopeSettings, detect_fleet, find_incidents
from fedmon.series import Clock, Stream


def jump(node, time=100, size=10.0, kind="increase"):
    return Event(str(node), time, kind, time, 1.0, 0.0, size)


def outline(incidents):
    return sorted((incident.scope, len(incident.nodes)) for incident in incidents)


def test_unlike_nodes_that_jump_together_are_one_incident():
    random, streams = np.random.default_rng(0), []
    for node in range(30):
        values = random.normal(size=1500)
        values[1000:] += random.uniform(8, 200) * (node < 12)
        values[600] += 15 * (node == 29)
        streams.append(Stream(f"n{node}", np.arange(1500), values * 10.0 ** (node - 15) * 3 + node))
    lone, shared = detect_fleet(streams).incidents
    assert (lone.scope, lone.nodes, lone.time) == ("isolated", ("n29",), 600)
    assert (shared.scope, len(shared.nodes), shared.kinds) == ("massive", 12, ("increase", "shift"))


def test_only_those_that_move_the_same_way_at_the_same_time_are_massive():
    events = [*map(jump, range(6)), jump("down", size=-10.0), jump("late", 110), Event("x", 100, "gap", 100)]
    assert outline(find_incidents(events, 20)) == [("isolated", 1)] * 3 + [("massive", 6)]


def test_an_alarm_and_a_shift_of_one_node_count_once():
    events = [jump(node, kind=kind) for node in range(3) for kind in ("increase", "shift")]
    assert outline(find_incidents(events, 20)) == [("isolated", 1)] * 3


def test_the_ends_of_a_spread_out_group_are_unresolved():
    events = [jump(node, time) for node, time in enumerate([100, 103, 103, 103, 106])]
    assert outline(find_incidents(events, 20)) == [("massive", 3), ("unresolved", 1), ("unresolved", 1)]


def test_an_outage_is_massive():
    assert outline(find_incidents([Event(str(n), 9, "gap", 9) for n in range(5)], 20)) == [("massive", 5)]


def test_a_larger_fleet_takes_a_larger_crowd():
    events = [jump(node) for node in range(8)]
    assert outline(find_incidents(events, 10_000)) == [("isolated", 1)] * 8
    assert outline(find_incidents(events, 10_000, ScopeSettings(crowd=3))) == [("massive", 8)]
    assert outline(find_incidents(events[:3], 3)) == [("massive", 3)]
    assert outline(find_incidents(events[:1], 1)) == [("isolated", 1)]


def test_clocks_of_different_units_are_compared_in_seconds():
    clocks = [(Clock("s", 60), 1), (Clock("ms", 60_000), 1000)] * 3
    events = [Event(str(n), 600 * k, "gap", 600 * k, clock=clock) for n, (clock, k) in enumerate(clocks)]
    assert outline(find_incidents(events, 20)) == [("massive", 6)]


def test_a_burst_stands_out_of_a_long_busy_stretch():
    background = [jump(f"b{time}", time) for time in range(0, 3000, 2)]
    incidents = find_incidents([*background, *(jump(node, 1511) for node in range(50))], 100)
    (massive,) = (incident for incident in incidents if incident.scope == "massive")
    assert {str(node) for node in range(50)} <= set(massive.nodes)
    assert sum(len(incident.events) for incident in incidents) == 1550


def test_a_restless_fleet_is_not_one_endless_incident():
    random = np.random.default_rng(0)
    events = [jump(node, time) for time in range(600) for node in random.choice(500, 3)]
    late = [event for i in find_incidents(events, 500) for event in i.events if event.time > 100]
    assert np.mean([event.scope == "isolated" for event in late]) > 0.95


def test_live_events_wait_for_their_neighbours_and_latecomers_join():
    correlator = Correlator(ScopeSettings(hold=5))
    correlator.add([jump(0)], now=0)
    assert correlator.poll(4, 100) == []
    correlator.add(map(jump, range(1, 50)), now=4)
    (first,) = correlator.poll(5, 100)
    assert correlator.poll(10, 100) == []
    correlator.add([jump("late")], now=11)
    (grown,) = correlator.poll(math.inf, 100)
    assert (first.scope, len(first.nodes)) == ("massive", 50)
    assert (grown.id, len(grown.nodes), len(grown.events)) == (first.id, 51, 1)


def test_old_events_are_forgotten():
    correlator = Correlator()
    correlator.add(map(jump, range(50)), now=0)
    correlator.poll(10, 100)
    correlator.add([jump("late")], now=1000)
    assert outline(correlator.poll(math.inf, 100)) == [("isolated", 1)]


@pytest.mark.parametrize(
    ("names", "scopes"),
    [
        ([f"web-{n}/cpu" for n in range(10)], ["massive"]),
        ([f'load{{instance="web-{n}:9100"}}' for n in range(10)], ["massive"]),
        ([f"web-1/metric{n}" for n in range(10)], ["isolated"] * 10),
        ([f'cpu{{core="{n}",host="web-1"}}' for n in range(10)], ["isolated"]),
        (["web-1/cpu", "web-2/cpu"], ["isolated"] * 2),
    ],
    ids=["hosts", "instances", "one host's metrics", "one host's cores", "a pair"],
)
def test_massive_needs_the_same_metric_on_several_hosts(names, scopes):
    events = [Event(name, 100, "increase", 100, size=9.0) for name in names]
    assert [incident.scope for incident in find_incidents(events, len(names))] == scopes
