"""The handlers that end a forecast job.

Fitting and validation run once on the history, which gives the models that the holdout scores, and once on
all rows, which gives those that forecast. A request for either is a *stage*. The last request has both.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from client.flower.client import Client
from client.flower.handlers.tuning import task_for
from fedmon.core.convert import from_plain, to_plain
from fedmon.core.errors import InputError
from fedmon.core.files import output_folder
from fedmon.forecast.calendar import calendar_periods
from fedmon.forecast.ensemble.blending import Evidence, choose_weights
from fedmon.forecast.ensemble.finalists import Finalists, FittedFleet, fit_versions
from fedmon.forecast.ensemble.forecaster import Forecaster
from fedmon.forecast.ensemble.horizon import HorizonBlend
from fedmon.forecast.ensemble.validation import Validation, ValidationSummary, validate
from fedmon.forecast.levels import parse_levels
from fedmon.forecast.methods.seasons import Periods, choose_periods
from fedmon.forecast.outcome import Outcome, write_outcomes
from fedmon.forecast.scores import Errors, Scores, describe_one_step, ranked, score_steps
from fedmon.forecast.stream_model import FittedRows, StreamModel
from fedmon.forecast.training.examples import is_extreme
from fedmon.job.messages import Json
from fedmon.job.options import JobOptions
from fedmon.models.portable import PortableModel
from fedmon.series.amounts import count_rows
from fedmon.series.gaps import last_values
from fedmon.tuning.traffic import MIN_HISTORY


class _Settled(NamedTuple):
    """The models that come out of one stage."""

    one_step: Forecaster | HorizonBlend
    ahead: HorizonBlend


def fit_finalists(client: Client, request: Json) -> Json:
    """Fit each version of each finalist. They leave without this stream's level and scale, or as null."""
    own = _own_models(_for_stage(client, request), FittedFleet.from_json(request))
    return {
        "regressors": [[each.regressor.to_json() if each.fitted else None for each in row] for row in own]
    }


def validate_members(client: Client, request: Json) -> Json:
    """Validate the own and the global regressors one step ahead, and all members at the horizon."""
    client = _for_stage(client, request)
    evidence, validation = _validated(client, FittedFleet.from_json(request))
    return {
        "evidence": evidence and evidence.to_json(),
        "extreme": evidence is None and is_extreme(client.history.values),
        "findings": to_plain(validation.findings),
    }


@np.errstate(over="ignore", invalid="ignore")
def forecast(client: Client, request: Json) -> Json:
    """Score the first stage on the holdout, and forecast by the last. The outcome holds readings."""
    stream, options = client.stream, client.options
    if np.isnan(stream.values).all():
        raise InputError("it has no readings, only gaps")
    horizon, levels = max(options.horizon, 1), parse_levels(options.levels)
    stages = [_settle(_for_stage(client, stage), stage) for stage in request["stages"]]
    tested, placed = stages[0], _for_stage(client, {"all_rows": True}).history
    model = StreamModel(
        tested.one_step, stages[-1].ahead, FittedRows.of(placed), client.hours, not options.allow_negative
    )
    cut = len(stream) - count_rows(options.holdout, len(stream), round_up=True)
    holdout, predicted = stream[cut:], model.predict(stream, cut)
    scores = Scores(
        len(holdout),
        Errors.of(holdout.values - predicted, holdout.values - last_values(stream.values)[cut:]),
        score_steps(model, tested.ahead, placed, len(client.history), horizon, levels),
        *describe_one_step(model.one_step),
        ranked(dict(model.ahead.weights)),
    )
    outcome = Outcome(model, holdout, predicted, model.forecast(stream, horizon, levels))
    return {"scores": to_plain(scores), "outcome": outcome.to_json()}


def keep_outcomes(
    answers: dict[str, Json], request: Json, options: JobOptions, folder: Path
) -> dict[str, Json]:
    """Write the outcomes of a node's `forecast` answers into `folder`, and return only their scores."""
    shared = [model for stage in request["stages"] for model in FittedFleet.from_json(stage).models]
    levels = parse_levels(options.levels)
    outcomes = [
        Outcome.from_json(name, each["outcome"], shared, len(levels)) for name, each in answers.items()
    ]
    with output_folder(folder) as scratch:
        write_outcomes(outcomes, shared, levels, scratch)
    return {
        name: {"scores": to_plain(from_plain(Scores, each["scores"], "scores").masked()), "outcome": None}
        for name, each in answers.items()
    }


def _for_stage(client: Client, stage: Json) -> Client:
    return replace(client, options=replace(client.options, holdout="0")) if stage["all_rows"] else client


def _is_short(client: Client) -> bool:
    return int(np.count_nonzero(~np.isnan(client.history.values))) < MIN_HISTORY


def _settle(client: Client, stage: Json) -> _Settled:
    fleet = FittedFleet.from_json(stage)
    own, validation = _validated(client, fleet)
    regressors = Forecaster()
    if own:
        pooled = Evidence.from_json(stage["evidence"], len(own.gains)) if stage["evidence"] else own
        regressors = Finalists(client.history, _own_models(client, fleet), fleet).forecaster(
            choose_weights(own, pooled)
        )
    ahead = validation.blend(
        regressors, from_plain(ValidationSummary, stage["findings"], "the fleet's findings")
    )
    return _Settled(ahead if _is_short(client) else regressors, ahead)


def _validated(client: Client, fleet: FittedFleet) -> tuple[Evidence | None, Validation]:
    """Validate once for each stage, unless the node has restarted since."""
    key = f"validation {client.options.holdout}"
    if (kept := client.recall(key)) and kept["asked"] == fleet.digest:
        evidence = kept["evidence"] and Evidence.from_json(kept["evidence"], 2 * len(fleet.candidates))
        return evidence, from_plain(Validation, kept["validation"], "a validation")
    evidence, versions = None, []
    if own := _own_models(client, fleet):
        finalists = Finalists(client.history, own, fleet)
        if evidence := finalists.evidence():
            versions = finalists.unseen_versions(choose_weights(evidence, evidence))
    validation = validate(client.history, _periods(client, fleet), max(client.options.horizon, 1), versions)
    found = {"evidence": evidence and evidence.to_json(), "validation": to_plain(validation)}
    client.remember(key, {"asked": fleet.digest, **found})
    return evidence, validation


def _periods(client: Client, fleet: FittedFleet) -> Periods:
    history = client.history
    calendar = client.hours.periods if client.hours else calendar_periods(history)
    return choose_periods(history.values, calendar, fleet.spec.periods)


def _own_models(client: Client, fleet: FittedFleet) -> list[list[PortableModel]]:
    """Fit the finalists, by `[finalist][version]`: once for each stage, unless the node has restarted."""
    if not fleet.candidates or _is_short(client):
        return []
    key = f"finalists {client.options.holdout}"
    asked = json.dumps([fleet.spec.to_json(), [candidate.to_json() for candidate in fleet.candidates]])
    if (kept := client.recall(key)) and kept["asked"] == asked:
        return [[PortableModel.from_json(each) for each in row] for row in kept["models"]]
    trainer = task_for(client, fleet.spec, fleet.candidates).trainer
    models = [fit_versions(trainer, candidate) for candidate in fleet.candidates]
    client.remember(key, {"asked": asked, "models": [[each.to_json() for each in row] for row in models]})
    return models
