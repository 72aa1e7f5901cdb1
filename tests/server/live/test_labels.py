"""Labels, hosts, kinds and units, through the API."""

import numpy as np
import pytest

from client.agent import Agent
from fedmon.series import Stream

START, ROWS = 1_700_000_000, 100
HOSTS = {"web-1": 1, "web-2": 2, "db": 10}


@pytest.fixture
def api(serve, tmp_path):
    """Each host has a load, and two counters, of which one is reset halfway."""
    api = serve()
    with Agent(api.url, 0, tmp_path / "agent") as agent:
        for row in range(ROWS):
            readings = {}
            for host, size in HOSTS.items():
                place = f'instance="{host}:9100"'
                readings[f"load{{{place}}}"] = size
                readings[f'sent_bytes_total{{device="eth0",{place}}}'] = 100 * size * row
                readings[f'sent_bytes_total{{device="eth1",{place}}}'] = size * (row % 90 + 1)
            agent.record_many(readings, START + row)
    return api


def test_streams_are_listed_and_found_by_host_metric_and_label(api):
    def count(**query):
        return int(api.get("/api/streams", params=query).headers["x-total-count"])

    assert count(match='sent_*{host=~"web-.*",device!="eth1"}') == 2
    assert (count(match="load"), count(search="WEB eth1"), count(q="web eth1")) == (3, 2, 0)
    (row,) = api.get("/api/streams?sort=-rate&limit=1").json()
    assert row["rate"] == {"value": 1000, "bound": 0}
    assert row["metadata"] == {
        "metric": "sent_bytes_total",
        "labels": {"device": "eth0", "instance": "db:9100"},
        "host": "db",
        "kind": "counter",
        "unit": "bytes",
    }
    assert [(each["host"], each["ended"]) for each in api.get("/api/hosts").json()] == [
        (host, 3) for host in sorted(HOSTS)
    ]
    metrics = [(each["metric"], each["streams"], each["hosts"]) for each in api.get("/api/metrics").json()]
    assert metrics == [("load", 3, 3), ("sent_bytes_total", 6, 3)]
    (agent,) = api.get("/api/agents").json()
    assert agent["finished"] and 0 < agent["link"]["received"] < agent["link"]["billed"]
    assert api.get("/api/streams", params={"match": '{host=~"("}'}).status_code == 400


def test_aggregates_are_split_by_label_and_counters_count_as_rates(api):
    found = api.get("/api/aggregates?ended=true&by=__name__,device&rate=true").json()
    assert found["like"] is None
    assert [
        (each["like"]["kind"], each["labels"]["device"], each["sum"]["value"]) for each in found["groups"]
    ] == [
        ("gauge", "", 13),
        ("counter", "eth0", 1300),
        ("counter", "eth1", 13),
    ]


def test_one_metric_is_plotted_over_hosts_as_rates_in_a_window(api):
    query = {"match": 'sent_bytes_total{device="eth1"}', "window": "30s", "rate": True}
    plot = api.get("/api/plot", params=query).json()
    assert {each["metadata"]["host"]: each["value"] for each in plot["series"]} == {
        host: [size] * 30 for host, size in HOSTS.items()
    }


def test_a_deleted_stream_comes_back_when_its_recording_is_played_again(serve, tmp_path):
    api, recording = serve(), [Stream(name, np.arange(50), np.arange(50.0)) for name in "ab"]
    for _ in range(2):
        with Agent(api.url, 0, tmp_path / "agent") as agent:
            agent.replay(recording)
        assert [row["readings"] for row in api.get("/api/streams").json()] == [50, 50]
        api.delete("/api/stream?node=a").raise_for_status()
