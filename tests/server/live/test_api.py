"""The HTTP API of a real coordinator, fed by a real agent over a WebSocket."""

import csv
import io
import json
import threading

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from client.agent import Agent
from fedmon.protocol import ErrorBound, NodePlan, Plan
from fedmon.series import Clock, Stream
from tests.server.live.simulation import walk

ROWS = 20_000
AWKWARD = '=a "b",\n<c>\\'
MINUTES = 1_700_000_040 + 60 * np.arange(ROWS)


@pytest.fixture
def agent(tmp_path):
    return lambda api, **options: Agent(api.url, 0.5, tmp_path / "agent", heartbeat=0.2, **options)


def get(api, path, **parameters):
    return api.get(f"/api/{path}", params=parameters).raise_for_status().json()


def test_a_stored_fleet_is_listed_exported_and_thinned(serve, agent):
    api, values = serve(), walk(ROWS)
    values[100:110] = np.nan
    clock = Clock("s", 60, utc=True)
    with agent(api) as running:
        running.replay(
            [Stream("web/cpu", MINUTES, values, clock), Stream(AWKWARD, MINUTES[:3], np.ones(3), clock)]
        )

    awkward, cpu = get(api, "streams")
    assert (awkward["node"], cpu["status"], cpu["time"]) == (AWKWARD, "ended", "2023-11-28T19:33:00Z")
    assert abs(cpu["value"] - values[-1]) <= cpu["bound"] == 0.5
    page = api.get("/api/streams", params={"sort": "-node", "limit": 1})
    assert ([row["node"] for row in page.json()], page.headers["x-total-count"]) == (["web/cpu"], "2")
    assert [row["node"] for row in get(api, "streams", q="CPU", status="ended")] == ["web/cpu"]

    rows = list(csv.DictReader(io.StringIO(api.get("/api/view.csv").text)))
    assert [row["node"] for row in rows] == ["'" + AWKWARD] * 3 + ["web/cpu"] * ROWS
    view = np.array([float(row["value"] or "nan") for row in rows[3:]])
    assert np.array_equal(np.abs(view - values) <= 0.5, ~np.isnan(values))
    span = {"node": "web/cpu", "start": rows[9000]["time"], "end": rows[9004]["time"]}
    assert list(csv.DictReader(io.StringIO(api.get("/api/view.csv", params=span).text))) == rows[9000:9005]

    plot = get(api, "history", node="web/cpu", points=100)
    run = np.arange(ROWS) // plot["readings_per_point"]
    assert 50 < len(plot["x"]) <= 100
    assert not ((values < np.array(plot["low"])[run]) | (values > np.array(plot["high"])[run])).any()
    assert (sum(plot["gaps"]), sum(plot["messages"])) == (10, cpu["messages"])
    assert "gap" in {event["kind"] for event in get(api, "events", node="web/cpu", limit=10_000)}
    assert get(api, "history", node="web/cpu", last=5)["value"] == view[-5:].tolist()

    summary = get(api, "summary")
    assert (summary["ended"], summary["readings"]) == (2, ROWS + 3)
    assert 0 < summary["messages"] < 1.2 * summary["deadband_messages"] < ROWS

    samples = [
        s for family in text_string_to_metric_families(api.get("/metrics").text) for s in family.samples
    ]
    assert {"node": AWKWARD, "status": "ended"} in [sample.labels for sample in samples]
    assert "fedmon_value" not in {sample.name for sample in samples}

    api.delete("/api/stream", params={"node": AWKWARD}).raise_for_status()
    assert len(get(api, "streams")) == 1


def test_aggregates_hold_the_truth_and_say_what_they_leave_out(serve, agent, eventually, tmp_path):
    api, truth = serve(), {f"n{node}": 10.0 * node for node in range(5)}
    with pytest.raises(ZeroDivisionError), Agent(api.url, 0.5, tmp_path / "other") as other:
        other.record("gone", 1000.0)
        eventually(lambda: get(api, "streams"))
        raise ZeroDivisionError
    with agent(api) as running:
        running.record_many({name: value - 0.3 for name, value in truth.items()} | {"gap": None})
        running.record_many(truth)
        eventually(lambda: get(api, "summary")["readings"] == 12)
        found = get(api, "aggregates", above=20.1, top=2, quantile=[0.5, 1])
        assert api.delete("/api/stream", params={"node": "n0"}).status_code == 409
    assert (found["known"], found["stale"], found["in_gap"], found["complete"]) == (5, 1, 1, False)
    for interval, true in ((found["sum"], 100), (found["max"], 40), (found["quantiles"]["0.5"], 20)):
        assert interval["low"] <= true <= interval["high"] <= interval["low"] + 5.001
    assert (found["count_above"]["low"], found["count_above"]["high"]) in ((2, 2), (2, 3))
    assert [(top["node"], top["certain"]) for top in found["top"]] == [("n4", True), ("n3", True)]


def test_updates_are_pushed_as_server_sent_events(serve, agent):
    api = serve()
    with agent(api) as running, api.stream("GET", "/api/live", params={"node": "b"}) as response:
        running.record_many({"a": 1.0, "b": 2.0})
        data = next(line for line in response.iter_lines() if line.startswith("data: "))
    (update,) = json.loads(data.removeprefix("data: "))
    assert (update["node"], update["status"]) == ("b", "live")
    assert abs(update["value"] - 2) <= 0.5


def test_every_setting_is_read_and_changed_live(serve, agent, eventually):
    api = serve()
    with agent(api) as running:
        running.record_many({"a": 1.0, "b": 1.0})
        eventually(lambda: len(get(api, "streams")) == 2)
        own = {"error": 0.1, "detect": {"shift": {"confidence": 0.99}}}
        assert api.patch("/api/streams?node=a", json=own).status_code == 202
        api.patch(
            "/api/agents/*", json={"sampling": {"longest": 9}, "streams": {"error": "2"}}
        ).raise_for_status()
        plan = Plan(ErrorBound(0.5), {"a": NodePlan(periods=(24,)), "nobody": NodePlan()})
        assert api.put("/api/plan", content=plan.to_bytes()).json() == {"planned": 1, "unknown": 1}
        eventually(lambda: not get(api, "agents")[0]["pending_commands"])
        running.record_many({"a": 1.0, "b": 1.0})
    assert [row["bound"] for row in get(api, "streams")] == [0.1, 2]
    details = get(api, "stream", node="a")
    assert (details["settings"]["detect"]["shift"]["confidence"], details["plans"]) == (0.99, 1)
    assert get(api, "agents")[0]["settings"]["sampling"]["longest"] == 9
    assert api.patch("/api/settings", json={"scope": {"hold": 1}}).json()["scope"]["hold"] == 1

    for method, path, body, code, words in [
        ("PATCH", "streams?node=a", '{"error": -1}', 400, "not negative"),
        ("PATCH", "streams?node=a", '{"eror": 1}', 400, "no setting 'eror'"),
        ("PATCH", "streams?node=a", '{"error": NaN}', 400, "not valid JSON"),
        ("PATCH", "streams", "{}", 400, "?node="),
        ("PATCH", "streams?node=z", "{}", 404, "no stream 'z'"),
        ("PATCH", "agents/*", '{"heartbeat": 0}', 400, "heartbeat must be"),
        ("PATCH", "settings", "[]", 400, "settings must map"),
        ("PATCH", "settings", " " * 1_100_000, 413, "at most"),
        ("PUT", "rules", '[{"name": "x", "kinds": ["odd"]}]', 400, "kinds"),
        ("PUT", "plan", "{}", 400, "not a fedmon plan"),
        ("POST", "tuning", "", 409, "no live stream"),
        ("GET", "history?node=a&start=soon", "", 400, "not a time"),
        ("GET", "streams?limit=-1", "", 400, "limit"),
        ("GET", "aggregates?quantile=2", "", 400, "between 0 and 1"),
    ]:
        response = api.request(method, f"/api/{path}", content=body)
        assert (response.status_code, words in response.json()["error"]) == (code, True), response.text


def test_adaptive_sampling_reads_a_steady_stream_less_often_and_the_view_says_so(serve, agent):
    api, stop, calls = serve(), threading.Event(), []

    def read():
        calls.append(None)
        if len(calls) == 6:
            stop.set()
        return {"steady": 5.0}

    with agent(api, interval=0.01, max_interval=0.1) as running:
        running.poll(read, stop)
    (stream,) = get(api, "streams")
    assert (stream["sampling"], stream["readings"]) == ("adaptive", 6)
    assert np.diff(get(api, "history", node="steady")["x"])[-1] >= 0.09
    assert get(api, "events") == []
