"""The handlers of tuning. They see only `client.history`, and answer with no reading from it."""

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import metalearning
from client.flower.client import Client
from fedmon.core.errors import FedmonWarning, InputError
from fedmon.forecast.training.families import Candidate
from fedmon.job.messages import Json
from fedmon.models.features import FeatureSpec

if TYPE_CHECKING:
    from fedmon.forecast.training.trend import Trend


def describe(client: Client, request: Json) -> Json:
    """Measure the history's meta-features."""
    bound = 0.0 if client.options.objective == "accuracy" else client.typical_bound
    return metalearning.describe(client.history, bound).to_json()


def importances(client: Client, request: Json) -> Json:
    """Measure how much each feature of the request's `spec` matters here."""
    from fedmon.forecast.training.selection import feature_importances

    spec = FeatureSpec.from_json(request["spec"])
    shares = feature_importances(client.history, spec, client.seed, _trend(client, spec))
    return {name: round(share, 4) for name, share in shares.items()}


def try_candidates(client: Client, request: Json) -> Json:
    """Give each of the request's `candidates` a validation loss, or null where it cannot be fitted."""
    candidates = [Candidate.from_json(each) for each in request["candidates"]]
    task = task_for(client, FeatureSpec.from_json(request["spec"]), candidates)
    return {"losses": [_loss(task, candidate) for candidate in candidates]}


def try_rules(client: Client, request: Json) -> Json:
    """Count the messages that `auto`'s rules would have sent, at each of their settings."""
    from fedmon.tuning.sweep import sweep_rules
    from fedmon.tuning.traffic import validation_start

    earlier = client.history[: validation_start(len(client.history))]  # The plan checks them on the rest.
    return sweep_rules(earlier, client.typical_bound, request["periods"]).to_json()


def make_plan(client: Client, request: Json) -> Json:
    """Make this stream's plan: with the request's `rules`, `candidates` or `analogues`, where they pay."""
    from fedmon.protocol.plan import NodePlan
    from fedmon.tuning.proposals import Proposal

    candidates = [
        Candidate.from_json(each) for each in (*request["candidates"], *request.get("analogues", ()))
    ]
    task = task_for(client, FeatureSpec.from_json(request["spec"]), candidates)
    rules = NodePlan.from_json(request["rules"])
    is_for_auto = client.options.objective == "messages"
    proposal = task.propose(candidates, rules)[0] if is_for_auto else Proposal(task.plan(candidates, rules))
    client.remember("plan", proposal.plan.to_json())
    return proposal.to_json()


def task_for(client: Client, spec: FeatureSpec, candidates: Sequence[Candidate] | None = None) -> Any:
    """The `AccuracyTask`, `BytesTask` or `MonitorTask` of this stream, as the job's objective asks.

    Only models of levels use the trend, so naming the `candidates` can spare Prophet's fit.
    """
    levels = candidates is None or any(each.settings.get("target") == "levels" for each in candidates)
    trend = _trend(client, spec) if levels else None
    if client.options.objective == "accuracy":
        from fedmon.tuning.accuracy import AccuracyTask

        return AccuracyTask(client.history, spec, client.seed, trend)
    if client.options.objective == "bytes":
        from fedmon.tuning.size import BytesTask

        return BytesTask(client.history, client.typical_bound, spec, client.seed, trend)
    from fedmon.tuning.traffic import MonitorTask

    return MonitorTask(client.history, client.typical_bound, spec, client.seed, trend)


def _trend(client: Client, spec: FeatureSpec) -> "Trend":
    """Fit the trend, or recall it: once a run, since Prophet alone takes seconds to import."""
    from fedmon.forecast.training.trend import Trend, fit_trend

    if "trend" not in spec.features:
        return Trend()
    key = (
        f"trend {len(client.history)}"  # A forecast job has two histories: without the holdout, and with it.
    )
    if client.recall(key) is None:
        client.remember(key, fit_trend(client.history).to_json())
    return Trend.from_json(client.recall(key))


def _loss(task: Any, candidate: Candidate) -> float | None:
    try:
        loss = task.loss(candidate)
    except InputError as error:
        warnings.warn(str(error), FedmonWarning, stacklevel=2)
        return None
    return round(loss, 6) if math.isfinite(loss) else None
