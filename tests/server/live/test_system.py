"""With a real broker, a real Prometheus, real Flower strategies and real kills."""

import json
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from client.agent import Agent
from fedmon.link.records import shard_of
from fedmon.series import Stream
from scripts.live import rig
from server.live import ServeOptions, serving

pytestmark = pytest.mark.system


@pytest.fixture
def broker(program, tmp_path):
    program("mosquitto")
    with rig.start_broker(tmp_path) as process:
        yield f"mqtt://127.0.0.1:{process.ready().port}/test"


def test_the_last_will_makes_a_killed_agents_streams_stale(serve, broker, tmp_path, eventually):
    api = serve(broker=broker)
    command = (rig.FEDMON, "agent", "--server", broker, "--error", 1, "--state", tmp_path / "agent")
    with rig.Process(tmp_path / "log", *command, "--heartbeat", 3600, stdin=subprocess.PIPE) as agent:
        with agent.child.stdin as lines:
            lines.write(b"21.5\n")
            lines.flush()
            eventually(lambda: api.get("/api/summary").json()["live"] == 1)
            agent.kill()
        assert eventually(lambda: api.get("/api/streams?status=stale").json())[0]["node"] == "value"


def test_shards_own_a_share_each_and_answer_for_the_whole_fleet(serve, broker, tmp_path, eventually):
    noise = np.random.default_rng(0).normal(0, 1, (30, 330)) + 40 * (np.arange(330) >= 300)
    streams = [Stream(f"n{node}", np.arange(330), values) for node, values in enumerate(noise)]
    apis = [serve(f"shard{shard}", broker=broker, shard=shard, shards=3) for shard in range(2)]
    apis[0].patch("/api/settings", json={"scope": {"hold": 2}})

    def aggregates(api):
        return api.get("/api/aggregates?ended=true").json()

    with ExitStack() as stack:
        stack.enter_context(serving(ServeOptions(tmp_path / "shard2", 0, broker=broker, shard=2, shards=3)))
        eventually(lambda: aggregates(apis[0])["complete"])
        with Agent(broker, 0.5, tmp_path / "agent", shards=3) as agent:
            agent.replay(streams)
        for shard, api in enumerate(apis):
            own = {stream.name for stream in streams if shard_of(stream.name, 3) == shard}
            assert {row["node"] for row in api.get("/api/streams").json()} == own
            found = eventually(lambda api=api: (found := aggregates(api))["complete"] and found)
            assert found["known"] == 30
            assert (
                found["sum"]["low"]
                <= noise[:, -1].sum()
                <= found["sum"]["high"]
                < found["sum"]["low"] + 30.01
            )

        def massive(api):
            alerts = api.get("/api/alerts").json()
            return [
                len(alert["nodes"]) for alert in alerts if alert["scope"] == "massive" and alert["time"] < 305
            ]

        eventually(lambda: massive(apis[0]) == [30])
        assert massive(apis[1]) == []
    found = aggregates(apis[0])
    assert (found["missing_shards"], found["complete"]) == ([2], False)


def test_prometheus_scrapes_the_view(serve, program, tmp_path, eventually):
    api, port, name = serve(), rig.free_port(), 'rack "1"\\cpu'
    target = api.url.removeprefix("http://")
    job = {"job_name": "fedmon", "scrape_interval": "1s", "static_configs": [{"targets": [target]}]}
    (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    flags = {"config.file": tmp_path / "prometheus.yml", "storage.tsdb.path": tmp_path / "tsdb"}
    flags["web.listen-address"] = f"127.0.0.1:{port}"
    command = (program("prometheus"), *(f"--{flag}={value}" for flag, value in flags.items()))
    with (
        rig.Process(tmp_path / "log", *command, port=port) as prometheus,
        rig.client_for(port) as client,
        Agent(api.url, 0.5, tmp_path / "agent") as agent,
    ):
        agent.record(name, 42.0)
        prometheus.ready()

        def scraped():
            response = client.get("/api/v1/query", params={"query": "fedmon_value + fedmon_bound"})
            return response.is_success and response.json()["data"]["result"]

        (sample,) = eventually(scraped)
    assert sample["metric"]["node"] == name
    assert 42 <= float(sample["value"][1]) <= 43


def test_drift_starts_a_flower_job_whose_plans_a_running_agent_takes_up(serve, tmp_path, eventually):
    api, chance = serve(retune=True), np.random.default_rng(0)
    api.patch("/api/settings", json={"drift": {"window": 100, "trials": 3}}).raise_for_status()
    rows = np.arange(1500)
    truth = {name: chance.normal(0, 0.1, 1500) for name in ("calm", "drifting")}
    truth["drifting"][700:] += 5 * np.sin(rows[700:] / 1.7) + chance.normal(0, 1, 800)

    def record(agent, part):
        for row in rows[part]:
            agent.record_many({name: values[row] for name, values in truth.items()}, 1_700_000_000 + row)
            if row % 25 == 0:
                agent.sync()  # Or one frame could hold all of the drift.

    with Agent(api.url, 0.5, tmp_path / "agent", interval=1, heartbeat=600) as agent:
        record(agent, slice(1200))

        def finished():
            return (status := api.get("/api/tuning").json())["state"] in ("done", "failed") and status

        status = eventually(finished, seconds=600)
        assert (status["state"], status["cause"], status["planned"]) == ("done", "drift", 1), status
        eventually(lambda: api.get("/api/stream?node=drifting").json()["plans"] == 1)
        record(agent, slice(1200, None))
    details = api.get("/api/stream?node=drifting").json()
    assert details["changed_at_reading"] == 1200
    for name, stored in rig.stored_view([api]).items():
        assert (np.abs(np.array([float(row["value"]) for row in stored]) - truth[name]) <= 0.5).all()


def test_chaos_rounds(program):
    """One round on a WebSocket with a growing file, and one through the broker with a replay."""
    program("mosquitto")
    done = subprocess.run(
        [sys.executable, "-m", "scripts.live.chaos", "--seed", "2", "--rounds", "2"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "| 2 | 0 |" in done.stdout
