"""Tuning in the live service, with a real agent and the real child processes at both ends."""

import json

import numpy as np
import pytest

from client.agent import Agent
from fedmon.core.stream import Clock, Stream
from server.live.tuning.jobs import TuningJobs

pytestmark = pytest.mark.system


@pytest.mark.parametrize("policy", ["auto", "compact"])
def test_live_and_offline_tuning_of_one_history_give_one_plan(
    policy, serve, job, tmp_path, eventually, monkeypatch
):
    api, live, deliver = serve(), {}, TuningJobs.deliver
    monkeypatch.setattr(TuningJobs, "deliver", lambda jobs, plans: live.update(plans) or deliver(jobs, plans))
    random, seconds = np.random.default_rng(0), 1_700_000_000 + np.arange(600)
    beats = 5 * np.sin(np.arange(600) / 2.755) + 4 * np.sin(np.arange(600) / 7.115)
    waves = {name: beats + random.normal(0, 0.05, 600) for name in "ab"}
    fleet = [Stream(name, seconds * 1000, values, Clock("ms", 1000)) for name, values in waves.items()]
    with Agent(api.url, 1.0, tmp_path / "agent", interval=1, heartbeat=600, policy=policy) as agent:
        for row, second in enumerate(seconds.tolist()):
            agent.record_many({name: values[row] for name, values in waves.items()}, second)
        eventually(lambda: api.get("/api/summary").json()["live"] == len(fleet))
        api.post("/api/tuning?trials=3&seed=0").raise_for_status()
        eventually(lambda: api.get("/api/tuning").json()["state"] != "running", seconds=600)
    status = api.get("/api/tuning").json()
    assert (status["state"], status["left_out"]) == ("done", {})
    assert live["a"]["winner_head_start"] if policy == "auto" else live.keys() == waves.keys()
    assert live == json.loads(job(fleet, job="tune", policy=policy)["plan.json"])["nodes"]
