import numpy as np
import pytest
from flwr.app import Context, Message, RecordDict
from sklearn.linear_model import Ridge

import fedmon.forecast.training.families
from client import build_client_app
from fedmon.forecast import Family, Range
from fedmon.job import JobOptions
from fedmon.job.messages import ROLL_CALL, pack, unpack
from fedmon.models.features import FeatureSpec
from fedmon.series import Stream
from server.flower.grids.worker import adopt_identity

STREAM = Stream("a", np.arange(200), np.sin(np.arange(200) / 3))


def ask(app, message_type, context=None, **shared):
    adopt_identity(1, 1)
    body = {"options": JobOptions(job="forecast").to_config(), "shared": shared, "streams": {"a": {}}}
    return app(Message(pack(body), 2, message_type), context or Context(1, 2, {}, RecordDict(), {}))


def test_data_is_loaded_once_a_run_and_memory_does_not_reach_the_next_run():
    loads = []

    def count(client, request):
        client.remember("calls", (client.recall("calls") or 0) + 1)
        return {"calls": client.recall("calls")}

    app = build_client_app(
        lambda context: loads.append(context.run_id) or [STREAM], handlers={"query.count": count}
    )
    state = RecordDict()
    replies = [ask(app, "query.count", Context(run, 2, {}, state, {})) for run in (7, 7, 8)]
    assert [unpack(reply)["answers"]["a"]["calls"] for reply in replies] == [1, 2, 1]
    assert loads == [7, 8]


def test_a_loader_that_fails_gives_an_error_reply():
    assert "same name" in ask(build_client_app(lambda context: [STREAM, STREAM]), ROLL_CALL).error.reason


def test_a_family_must_be_one_that_the_node_has_registered_itself(monkeypatch):
    monkeypatch.setattr(fedmon.forecast.training.families, "_registered", {})
    ridge = Family(
        "ridge", {"alpha": Range(0.1, 1)}, lambda x, y, weights, settings, seed: Ridge(**settings).fit(x, y)
    )
    candidates = [{"family": name, "settings": {}} for name in ("ridge", "builtins:print")]
    app = build_client_app(lambda context: [STREAM], families=[ridge])
    spec = FeatureSpec(selected=("level", "change 1")).to_json()
    reply = unpack(ask(app, "evaluate.candidates", spec=spec, candidates=candidates))
    assert reply["answers"]["a"]["losses"] == [pytest.approx(0, abs=0.2), None]
    assert "'builtins:print' is not registered here" in reply["warnings"][0]
