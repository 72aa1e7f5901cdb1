"""Every message of tuning and forecasting is searched for readings, in each form that they could take."""

import base64
import binascii
import json
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from client import build_client_app
from fedmon.job.messages import unpack

HISTORY = 200
RUN = 16
"""So many consecutive numbers that follow the readings, under any scale and offset, are a copy."""


def leaves(data):
    if isinstance(data, str) and data.startswith(("[", "{")):  # The fleet's models travel as JSON in a text.
        data = json.loads(data)
    if isinstance(data, dict):
        data = [*data, *data.values()]
    if isinstance(data, list):
        return [leaf for item in data for leaf in leaves(item)]
    return [data]


def leaks(body, values):
    """The forms in which `values` show in a message."""
    numbers = np.array([leaf for leaf in leaves(body) if isinstance(leaf, int | float)], float)
    texts = [leaf for leaf in leaves(body) if isinstance(leaf, str)]
    blobs = []
    for text in texts:
        with suppress(binascii.Error, ValueError, zlib.error):
            blobs.append(base64.b64decode(text, validate=True))
            blobs.append(zlib.decompress(blobs[-1]))
    found = {
        "number": np.isclose(numbers[:, None], values, rtol=1e-7, atol=0).any(),
        "text": any(f"{value:.10f}"[:-5] in text for value in values for text in texts),
        "bytes": any(v.tobytes() in blob for v in (*values, *values.astype(np.float32)) for blob in blobs),
        "shape": len(numbers) >= RUN
        and max(likeness(numbers, values), likeness(numbers, np.diff(values))) > 0.99,
    }
    return [form for form, there in found.items() if there]


def likeness(numbers, values):
    def runs(array):
        windows = np.lib.stride_tricks.sliding_window_view(array, RUN)
        centred = windows - windows.mean(axis=1, keepdims=True)
        return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)

    return np.abs(runs(numbers) @ runs(values).T).max()


@pytest.fixture(scope="module")
def noisy(fleet):
    """With a trend, so that Prophet runs, and enough noise that a model cannot pass for a copy."""
    random = np.random.default_rng(2)
    return [replace(s, values=s.values + 0.3 * s.times + random.normal(0, 4, len(s))) for s in fleet[:2]]


def test_no_message_of_tuning_holds_raw_history(job, noisy):
    seen = []

    def listen(message, context, call_next):
        reply = call_next(message, context)
        for each in (message, reply):
            assert {name: list(record) for name, record in each.content.items()} == {
                "fedmon": ["version", "json"]
            }
            seen.append((message.metadata.message_type, unpack(each)))
        return reply

    job(
        [stream[:HISTORY] for stream in noisy],
        job="tune",
        error="6",
        trials=8,
        app=build_client_app(mods=[listen]),
    )
    kinds = "query.streams query.describe train.importances evaluate.rules evaluate.candidates train.plan"
    assert {kind for kind, _ in seen} == set(kinds.split())
    assert [
        (kind, form) for kind, body in seen for s in noisy for form in leaks(body, s.values[:HISTORY])
    ] == []


@pytest.mark.parametrize("keeps", [True, False])
def test_readings_leave_a_forecast_job_only_in_the_outcomes_of_a_node_that_allows_it(
    job, noisy, tmp_path, keeps
):
    seen = []

    def listen(message, context, call_next):
        context.node_config.update({"keep-predictions": str(tmp_path)} if keeps else {})
        reply = call_next(message, context)
        seen.extend((message.metadata.message_type, unpack(each)) for each in (message, reply))
        return reply

    streams = [stream[:HISTORY] for stream in noisy]
    job(streams, nodes=1, job="forecast", horizon=4, app=build_client_app(mods=[listen]))
    assert {"train.finalists", "evaluate.members", "query.forecast"} < {kind for kind, _ in seen}
    leaking = {kind for kind, body in seen for stream in streams if leaks(body, stream.values)}
    assert leaking == (set() if keeps else {"query.forecast"})
    if keeps:
        predicted = np.loadtxt(tmp_path / "predictions.csv", delimiter=",", skiprows=1, usecols=3)
        assert not any(leaks(body, predicted) for _, body in seen)


def test_no_request_names_a_path(job, fleet, tmp_path):
    requests = []

    def listen(message, context, call_next):
        requests.append(unpack(message))
        return call_next(message, context)

    paths = {"data": str(tmp_path / "data"), "checkpoint": str(tmp_path / "checkpoint")}
    job(fleet[:1], app=build_client_app(mods=[listen]), **paths)
    assert requests
    assert str(tmp_path.parent) not in json.dumps(requests)


@pytest.mark.parametrize(
    ("form", "smuggle"),
    [
        ("number", lambda values: {"last": float(np.float32(values[-1]))}),
        ("text", lambda values: {"error": f"failed at {values[3]}"}),
        ("bytes", lambda values: [base64.b64encode(zlib.compress(values.astype("f4").tobytes())).decode()]),
        ("shape", lambda values: {"profile": np.round(values[50:80] * 10 - 300).tolist()}),
    ],
)
def test_the_search_would_find_a_leak(noisy, form, smuggle):
    values = noisy[0].values[:HISTORY]
    assert form in leaks(smuggle(values), values)
