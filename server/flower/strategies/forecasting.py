"""The forecast job: after the search, fit the finalists, aggregate them, validate, and predict."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fedmon.core.errors import InputError
from fedmon.core.ordering import first_few
from fedmon.forecast.ensemble.blending import Evidence, pool
from fedmon.forecast.ensemble.finalists import VERSIONS, global_regressor
from fedmon.forecast.ensemble.intervals import MAX_HORIZON
from fedmon.forecast.outcome import Outcome
from fedmon.forecast.stream_model import GlobalModel
from fedmon.forecast.training.families import Candidate
from fedmon.job.messages import Json
from fedmon.models.features import FeatureSpec
from fedmon.models.regressors import Regressor
from fedmon.report.forecast import write_forecast
from server.flower.federation import Federation, Request
from server.flower.strategies.base import FleetStrategy
from server.flower.tuning import tunable, tune

Versions = list[list[Regressor | None]]
"""By `[finalist][version]`."""

_FINAL_ROWS = 4000
"""The finalists are few, so they can learn from more rows than the search's trials."""
_LARGEST_PARAMETER = 1e9
_NAMED = 5


class GlobalModelStrategy(FleetStrategy[Versions]):
    """Clients fit the finalists, and the server makes a global model of each."""

    stage = "Fitting"

    def __init__(self, federation: Federation, spec: FeatureSpec, candidates: Sequence[Candidate]) -> None:
        super().__init__(federation)
        self.spec, self.candidates = spec, candidates
        self.regressors: Versions = [[None] * VERSIONS for _ in candidates]

    @property
    def models(self) -> list[GlobalModel | None]:
        """Each finalist's global model, from the clients' whole histories."""
        pairs = zip(self.candidates, self.regressors, strict=True)
        return [
            GlobalModel(candidate.family, self.spec.columns, row[-1]) if row[-1] else None
            for candidate, row in pairs
        ]

    def to_json(self) -> Json:
        """What a client needs to rebuild its own and the global models."""
        return {
            "spec": self.spec.to_json(),
            "candidates": [candidate.to_json() for candidate in self.candidates],
            "global": [[each and each.to_json() for each in row] for row in self.regressors],
        }

    def configure_round(self, server_round: int) -> Request | None:
        if server_round > 1 or not self.candidates:
            return None
        return Request("train.finalists", tunable(self.federation), self.to_json())

    def read_answer(self, name: str, answer: Json) -> Versions:
        versions = [
            [None if each is None else self._read(each) for each in row] for row in answer["regressors"]
        ]
        if [len(row) for row in versions] != [VERSIONS] * len(self.candidates):
            raise ValueError(f"it must have {VERSIONS} versions of each of {len(self.candidates)} finalists")
        return versions

    def aggregate_round(self, server_round: int, answers: dict[str, Versions]) -> None:
        for finalist, row in enumerate(self.regressors):
            for version in range(VERSIONS):
                fitted = {name: one for name, each in answers.items() if (one := each[finalist][version])}
                sizes = [self.federation.rows[name].history for name in fitted]
                row[version] = global_regressor(list(fitted.values()), sizes)

    def _read(self, data: Json) -> Regressor | None:
        regressor = Regressor.from_json(data)
        if len(regressor.weights) != len(self.spec.columns):
            raise ValueError(f"{len(regressor.weights)} weights for {len(self.spec.columns)} columns")
        numbers = [
            regressor.bias,
            *regressor.weights,
            *(node.number for tree in regressor.trees for node in tree),
        ]
        return regressor if max(map(abs, numbers)) < _LARGEST_PARAMETER else None


class ValidationStrategy(FleetStrategy[Evidence | str]):
    """Clients validate their own and the global models, and the server pools what they found."""

    stage = "Validating"

    def __init__(self, federation: Federation, fitted: GlobalModelStrategy) -> None:
        super().__init__(federation)
        self.fitted = fitted
        self.evidence: Evidence | None = None
        self.without_evidence: dict[str, list[str]] = {}
        """The streams that found none, by the cause."""

    def configure_round(self, server_round: int) -> Request | None:
        if server_round > 1 or not self.fitted.candidates:
            return None
        return Request("evaluate.members", tunable(self.federation), self.fitted.to_json())

    def read_answer(self, name: str, answer: Json) -> Evidence | str:
        """The evidence, or why the history gave none."""
        if answer["evidence"] is None:
            return "too large or too small in value" if answer.get("extreme") else "too steady or too sparse"
        return Evidence.from_json(answer["evidence"], 2 * len(self.fitted.candidates))

    def aggregate_round(self, server_round: int, answers: dict[str, Evidence | str]) -> None:
        found = {}
        for name, answer in answers.items():
            if isinstance(answer, str):
                self.without_evidence.setdefault(answer, []).append(name)
            else:
                found[name] = answer
        if found:
            self.evidence = pool(list(found.values()), [self.federation.rows[name].history for name in found])


class ForecastStrategy(FleetStrategy[Outcome]):
    """Each client settles on its blend, predicts its holdout, and forecasts."""

    stage = "Forecasting"

    def __init__(self, federation: Federation, validated: ValidationStrategy) -> None:
        super().__init__(federation)
        self.validated = validated
        self.outcomes: dict[str, Outcome] = {}

    def configure_round(self, server_round: int) -> Request | None:
        if server_round > 1:
            return None
        evidence, streams = self.validated.evidence, self.federation.streams
        shared = {**self.validated.fitted.to_json(), "fleet": evidence and evidence.to_json()}
        short = set(streams).difference(tunable(self.federation))
        return Request(
            "query.forecast", streams, shared, {name: {"candidates": [], "global": []} for name in short}
        )

    def read_answer(self, name: str, answer: Json) -> Outcome:
        outcome = Outcome.from_json(name, answer, self.validated.fitted.models)
        horizon = max(self.options.horizon, 1)
        if len(outcome.outlook.times) != horizon or len(outcome.steps.tried) > horizon:
            raise ValueError(f"it does not have {horizon} steps")
        return outcome

    def aggregate_round(self, server_round: int, answers: dict[str, Outcome]) -> None:
        self.outcomes = answers


def run_forecast(federation: Federation) -> dict[str, Any]:
    """Run the job, write its files into the options' `out`, and return its report."""
    options = federation.options
    if options.horizon > MAX_HORIZON:
        raise InputError(f"--horizon {options.horizon}: give at most {MAX_HORIZON:,} steps")
    if not any(rows.history for rows in federation.rows.values()):
        raise InputError(
            f"--holdout {options.holdout}: no stream has a reading before its holdout to learn from"
        )
    tuning = tune(federation)
    fitted = GlobalModelStrategy(
        federation, replace(tuning.spec, max_rows=_FINAL_ROWS), tuning.finalists
    ).run()
    validated = ValidationStrategy(federation, fitted).run()
    outcomes = ForecastStrategy(federation, validated).run().outcomes
    federation.require(len(outcomes))
    long_enough = set(tunable(federation))
    _note_last_value(federation, [name for name in outcomes if name not in long_enough], "too short")
    for cause, names in validated.without_evidence.items():
        _note_last_value(federation, names, cause)

    details = {
        "options": {key: getattr(options, key) for key in ("holdout", "trials", "budget", "seed")},
        "left_out": federation.left_out,
        "notes": federation.notes,
        "trials": len(tuning.trials),
        "round_trips": federation.round_trips,
        "bytes": federation.bytes,
        **tuning.details(),
    }
    return write_forecast(outcomes, fitted.models, details, Path(options.out))


def _note_last_value(federation: Federation, names: Sequence[str], cause: str) -> None:
    if names:
        listed = first_few(names, _NAMED)
        federation.note(f"{listed}: the history is {cause} to learn from, so the forecast is the last value")
