"""The handlers that end a forecast job. Only the last one sees the holdout, once every choice is made."""

import numpy as np

from client.flower.client import Client
from client.flower.handlers.tuning import task_for
from fedmon.core.errors import InputError
from fedmon.forecast.ensemble.blending import Evidence, choose_weights
from fedmon.forecast.ensemble.finalists import Finalists, fit_versions
from fedmon.forecast.outcome import evaluate
from fedmon.forecast.stream_model import Span, StreamModel
from fedmon.forecast.training.examples import is_extreme
from fedmon.forecast.training.families import Candidate
from fedmon.job.messages import Json
from fedmon.models.features import FeatureSpec
from fedmon.models.portable import PortableModel
from fedmon.models.regressors import Regressor
from fedmon.series.amounts import count_rows
from fedmon.series.grid import on_grid


def fit_finalists(client: Client, request: Json) -> Json:
    """Each version of each finalist, without this stream's level and scale; null where there is no fit."""
    own = _own_models(client, request)
    return {
        "regressors": [[each.regressor.to_json() if each.fitted else None for each in row] for row in own]
    }


def validate_members(client: Client, request: Json) -> Json:
    """What validation here says of the own and the global models."""
    evidence = _finalists(client, request).evidence()
    if evidence is None and is_extreme(client.history.values):
        return {"evidence": None, "extreme": True}
    return {"evidence": evidence and evidence.to_json()}


def forecast(client: Client, request: Json) -> Json:
    """Settle on a blend, then predict the holdout and the steps after it. The answer holds readings."""
    stream, horizon = client.stream, max(client.options.horizon, 1)
    if np.isnan(stream.values).all():
        raise InputError("it has no readings, only gaps")
    finalists, members = _finalists(client, request), 2 * len(request["candidates"])
    weights = np.zeros(members)
    if own := finalists.evidence():
        weights = choose_weights(
            own, Evidence.from_json(request["fleet"], members) if request["fleet"] else own
        )
    model = StreamModel(
        finalists.forecaster(weights), finalists.intervals(weights, horizon), Span.of(on_grid(stream))
    )
    holdout_rows = count_rows(client.options.holdout, len(stream), round_up=True)
    return evaluate(model, stream, holdout_rows, horizon).to_json()


def _finalists(client: Client, request: Json) -> Finalists:
    shared = [[each and Regressor.from_json(each) for each in row] for row in request["global"]]
    return Finalists(client.history, _own_models(client, request), shared)


def _own_models(client: Client, request: Json) -> list[list[PortableModel]]:
    """By `[finalist][version]`. Fitted once, unless the node has restarted since."""
    asked, kept = [request["spec"], request["candidates"]], client.recall("finalists")
    if kept and kept["asked"] == asked:
        return [[PortableModel.from_json(each) for each in row] for row in kept["models"]]
    if not request["candidates"]:
        return []
    trainer = task_for(client, FeatureSpec.from_json(request["spec"])).trainer
    models = [fit_versions(trainer, Candidate.from_json(each)) for each in request["candidates"]]
    client.remember(
        "finalists", {"asked": asked, "models": [[each.to_json() for each in row] for row in models]}
    )
    return models
