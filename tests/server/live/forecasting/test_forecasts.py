"""`/api/forecast` of a real coordinator, fed by a real agent."""

import asyncio
from types import SimpleNamespace

import numpy as np
import pytest

from client.agent import Agent
from fedmon.models.features import Column, FeatureKind
from fedmon.models.portable import PortableModel, Scaling
from fedmon.models.regressors import Regressor
from fedmon.protocol import ErrorBound, NodePlan, Plan
from fedmon.series import Clock, Stream
from server.live.forecasting import budget
from server.live.forecasting.forecasts import Forecasts

ROWS, ERROR = 4320, 1.0
START, CLOCK = 1_700_000_040, Clock("s", 60, utc=True)
NOISE = np.random.default_rng(0).normal(size=2 * ROWS)


@pytest.fixture
def fed(serve, tmp_path):
    """Start a coordinator that holds the first `rows` of some streams, a minute apart."""

    def start(streams, rows=ROWS):
        api = serve()
        with Agent(api.url, ERROR, tmp_path / "agent", heartbeat=0.2) as agent:
            times = START + 60 * np.arange(rows)
            agent.replay([Stream(name, times, values[:rows], CLOCK) for name, values in streams.items()])
        return api

    return start


def forecast(api, node, **parameters):
    return api.get("/api/forecast", params={"node": node, **parameters}).raise_for_status().json()


def share_held(answer, values, level="90"):
    rows = np.round((np.array(answer["x"]) - START) / 60).astype(int)
    edges = answer["intervals"][level]
    return np.mean((edges["lower"] <= values[rows]) & (values[rows] <= edges["upper"]))


def test_bands_hold_the_true_readings_and_a_filling_disk_has_a_crossing(fed):
    minutes = np.arange(2 * ROWS)
    streams = {
        "wave": 50 + 20 * np.sin(2 * np.pi * minutes / 1440) + 2 * NOISE,
        "hidden": 50 + 0.3 * NOISE.clip(-1.5, 1.5),
        "disk": 20 + minutes / 60,
        "bytes_total": 600.0 * (minutes % 3000),
    }
    api = fed(streams)
    day = forecast(api, "wave", horizon="1d", levels="90,50")
    assert (day["readings_per_step"], len(day["x"]), day["crossing"]) == (10, 144, None)
    assert share_held(day, streams["wave"]) > 0.85 and share_held(day, streams["wave"], "50") < 0.85
    assert np.mean(np.subtract(day["upper"], day["lower"])) < 12

    hidden = forecast(api, "hidden")
    assert (len(hidden["x"]), hidden["x"][0], hidden["bound"]) == (60, START + 60 * ROWS, ERROR)
    assert share_held(hidden, streams["hidden"]) == 1

    disk = forecast(api, "disk", horizon="6h", above=95)
    assert disk["crossing"]["seconds"] == pytest.approx(3 * 3600, abs=ERROR * 3600)
    assert disk["predicted"][-1] == pytest.approx(98, abs=1.5)
    assert forecast(api, "disk", horizon="1h", above=95)["crossing"] is None
    assert forecast(api, "disk", horizon="6h", below=5)["crossing"] is None
    assert forecast(api, "disk", horizon="6h", above=50)["crossing"]["seconds"] == 0

    counted = forecast(api, "bytes_total")["predicted"]
    np.testing.assert_allclose(counted, streams["bytes_total"][ROWS : ROWS + 60], rtol=0.002)
    np.testing.assert_allclose(forecast(api, "bytes_total", rate=True)["predicted"], 10, atol=0.1)
    assert 'fedmon_forecasts_total{kind="band"} 8' in api.get("/metrics").text


def test_wrong_questions_are_named(fed):
    api = fed({"a": NOISE, "gaps": np.append(1.0, np.full(50, np.nan))}, 50)
    for parameters, status, cause in [
        ({"node": "b"}, 404, "no stream"),
        ({"node": "gaps"}, 400, "too few readings"),
        ({"horizon": "soon"}, 400, "a duration"),
        ({"horizon": "0"}, 400, "longer than 0"),
        ({"horizon": "999999999999w"}, 400, "too little history"),
        ({"levels": "100"}, 400, "levels"),
        ({"above": 1, "below": 0}, 400, "either"),
        ({"above": "nan"}, 400, "finite"),
    ]:
        answer = api.get("/api/forecast", params={"node": "a", **parameters})
        assert (answer.status_code, cause in answer.json()["error"]) == (status, True), answer.text


def test_a_tuned_model_joins_the_blend(serve, tmp_path, eventually):
    def weights():
        return {each["name"]: each["weight"] for each in forecast(api, "a", horizon="10m")["members"]}

    values = 20 * NOISE[:600]
    for row in range(37, len(values)):
        values[row] -= 0.95 * values[row - 37]
    lag = (Column(FeatureKind.LAG, 37),)
    model = PortableModel("test", lag, Regressor(0.0, (-0.95,)), Scaling(from_last=False))
    api = serve()
    with Agent(api.url, ERROR, tmp_path / "agent", heartbeat=0.2) as agent:
        for row, value in enumerate(values.tolist()):
            agent.record("a", value, START + 60 * row)
        eventually(lambda: [each["readings"] for each in api.get("/api/streams").json()] == [600])
        assert "tuned model" not in weights()
        plan = Plan(ErrorBound(ERROR), {"a": NodePlan(model=model)})
        api.put("/api/plan", content=plan.to_bytes()).raise_for_status()
        assert weights()["tuned model"] > 0.1


def test_a_crossing_follows_new_readings_and_is_kept_between_them(world):
    def crossing():
        return asyncio.run(
            world.coordinator.extension(Forecasts).crossing(world.stream("a"), 5, "below", 400)
        )

    world.take("a", 100 - np.arange(500) / 10)
    world.deliver(end=False)
    assert crossing() is None
    world.take("a", 50 - np.arange(250) / 10)
    world.deliver(end=False)
    assert crossing() == crossing() == pytest.approx((200, 950), abs=15)
    assert world.coordinator.extension(Forecasts).budgets["crossing"].tasks == 2
    world.start_coordinator()
    assert crossing() == pytest.approx((200, 950), abs=15)


def test_a_budget_rests_between_tasks_once_its_burst_is_spent(monkeypatch):
    clock = SimpleNamespace(now=0.0)

    async def sleep(seconds):
        clock.now += seconds

    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(budget, "asyncio", SimpleNamespace(sleep=sleep, Lock=asyncio.Lock))

    async def work(limited):
        for _ in range(1000):
            async with limited.turn():
                clock.now += 0.2

    asyncio.run(work(limited := budget.Budget(0.1)))
    assert limited.seconds / clock.now == pytest.approx(0.1, rel=0.02)
