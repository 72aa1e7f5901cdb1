import numpy as np


def noise(seed, rows=440):
    return np.random.default_rng(seed).normal(50, 1, rows)


def test_a_massive_event_is_one_alert_that_lists_its_streams_even_across_a_restart(watch):
    fleet = watch()
    for node in range(60):
        fleet.world.take(f"n{node:02}", noise(node, 480) + 30 * (node < 40) * (np.arange(480) >= 400))
    fleet.world.deliver()
    fleet.world.start_coordinator()
    fleet.run(20)
    assert fleet.brief() == [("massive", "firing", [f"n{node:02}" for node in range(40)])]


def test_many_metrics_of_one_busy_host_are_one_alert_and_not_a_massive_one(watch):
    fleet = watch()
    jump = 100 * (np.arange(500) >= 400)
    fleet.take({f"web/metric{number}": noise(number, 500) + jump for number in range(20)}, seconds=15)
    assert [(alert["rule"], alert["scope"], alert["hosts"]) for alert in fleet.alerts()] == [
        ("anomaly", "isolated", ["web"])
    ]


def test_events_that_are_small_or_brief_stay_events(watch):
    fleet, rows = watch(), np.arange(600)
    small, brief = 25.9 + 0.1 * (rows >= 400), noise(0, 600) + 100 * ((rows >= 400) & (rows < 420))
    fleet.take({"a/disk": small, "b/cpu": brief}, seconds=15)
    assert {event["node"] for event in fleet.world.alerts.records.events(None, None, 99)} == {
        "a/disk",
        "b/cpu",
    }
    assert fleet.brief() == []


def test_a_suspect_outlasts_a_restart_and_its_alert_resolves_once_the_level_is_back(watch):
    fleet = watch()
    fleet.take({"a": noise(0, 420) + 100 * (np.arange(420) >= 400)}, seconds=10)
    assert fleet.brief() == []
    fleet.world.start_coordinator()
    fleet.take({"a": noise(1, 60) + 100}, seconds=10)
    assert fleet.brief() == [("anomaly", "firing", ["a"])]
    fleet.take({"a": noise(2, 100)}, seconds=40)
    assert fleet.brief() == [("anomaly", "resolved", ["a"])]


def test_a_counter_is_judged_by_its_rate(watch):
    fleet, rows = watch(), np.arange(600)
    rates = {"a/steady_total": noise(0, 600), "b/busy_total": noise(1, 600) + 200 * (rows >= 400)}
    fleet.take({name: np.cumsum(rate).round() for name, rate in rates.items()}, seconds=15)
    assert fleet.brief() == [("anomaly", "firing", ["b/busy_total"])]
