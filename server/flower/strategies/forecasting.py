"""The forecast job: after the search, fit the finalists, aggregate them, validate, and forecast.

Fitting and validation make a *stage*. The first sees only the histories, and its models are scored on the
holdout. The second sees every row, and its models forecast. With no holdout there is only the second.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from fedmon.core.convert import from_plain, to_plain
from fedmon.core.errors import FedmonError, InputError
from fedmon.core.ordering import first_few
from fedmon.forecast.ensemble.blending import Evidence, pool
from fedmon.forecast.ensemble.finalists import VERSIONS, FittedFleet, global_regressor
from fedmon.forecast.ensemble.intervals import MAX_HORIZON
from fedmon.forecast.ensemble.validation import ValidationSummary
from fedmon.forecast.levels import parse_levels
from fedmon.forecast.outcome import Outcome
from fedmon.forecast.scores import Scores
from fedmon.forecast.training.families import Candidate
from fedmon.job.messages import Json
from fedmon.models.regressors import Regressor
from fedmon.report.forecast import write_forecast
from fedmon.tuning.traffic import MIN_HISTORY
from server.flower.federation import Federation, Request
from server.flower.strategies.base import FleetStrategy
from server.flower.tuning import tunable, tune

Versions = list[list[Regressor | None]]
"""By `[finalist][version]`."""

_FINAL_ROWS = 4000
"""The finalists are few, so they can learn from more rows than the search's trials."""
_FITS_FOR_A_HORIZON = 300
"""Finalists times streams. Beyond one step the regressors are one member of many, so a second adds little."""
_LARGEST_PARAMETER = 1e9
_NAMED = 5


class GlobalModelStrategy(FleetStrategy[Versions]):
    """Clients fit the finalists of `fleet`, and the server makes a global model of each."""

    stage = "Fitting"

    def __init__(self, federation: Federation, fleet: FittedFleet, all_rows: bool) -> None:
        super().__init__(federation)
        self.fleet, self.all_rows = fleet, all_rows
        self.sizes = {name: rows.history + all_rows * rows.rest for name, rows in federation.rows.items()}
        self.answered: list[str] = []

    def to_json(self) -> Json:
        """Give what a client needs to rebuild its own and the global models."""
        return {**self.fleet.to_json(), "all_rows": self.all_rows}

    def configure_round(self, server_round: int) -> Request | None:
        if server_round > 1 or not self.fleet.candidates:
            return None
        streams = [name for name in self.federation.streams if self.sizes.get(name, 0) >= MIN_HISTORY]
        return Request("train.finalists", streams, self.to_json())

    def read_answer(self, name: str, answer: Json) -> Versions:
        versions = [[each and self._read(each) for each in row] for row in answer["regressors"]]
        finalists = len(self.fleet.candidates)
        if versions and [len(row) for row in versions] != [VERSIONS] * finalists:
            raise ValueError(f"it must have {VERSIONS} versions of each of {finalists} finalists")
        return versions

    def aggregate_round(self, server_round: int, answers: dict[str, Versions]) -> None:
        def merged(finalist: int, version: int) -> Regressor | None:
            fitted = {name: one for name, own in answers.items() if own and (one := own[finalist][version])}
            return global_regressor(list(fitted.values()), [self.sizes[name] for name in fitted])

        finalists = range(len(self.fleet.candidates))
        regressors = [[merged(finalist, version) for version in range(VERSIONS)] for finalist in finalists]
        self.fleet, self.answered = replace(self.fleet, regressors=regressors), list(answers)

    def _read(self, data: Json) -> Regressor | None:
        regressor, columns = Regressor.from_json(data), len(self.fleet.spec.columns)
        if len(regressor.weights) != columns:
            raise ValueError(f"{len(regressor.weights)} weights for {columns} columns")
        numbers = [
            regressor.bias,
            *regressor.weights,
            *(node.number for tree in regressor.trees for node in tree),
        ]
        return regressor if max(map(abs, numbers)) < _LARGEST_PARAMETER else None


class _Validated(NamedTuple):
    evidence: Evidence | None
    extreme: bool
    findings: ValidationSummary


class ValidationStrategy(FleetStrategy[_Validated]):
    """Clients validate every member, and the server pools what they found."""

    stage = "Validating"

    def __init__(self, federation: Federation, fitted: GlobalModelStrategy) -> None:
        super().__init__(federation)
        self.fitted = fitted
        self.evidence: Evidence | None = None
        self.findings = ValidationSummary.pool([])
        self.without_regressors: dict[str, list[str]] = defaultdict(list)
        """The streams that could validate none, by the cause."""

    def to_json(self) -> Json:
        """Give what a client needs to settle this stage's models."""
        evidence = self.evidence and self.evidence.to_json()
        return {**self.fitted.to_json(), "evidence": evidence, "findings": to_plain(self.findings)}

    def configure_round(self, server_round: int) -> Request | None:
        if server_round > 1:
            return None
        return Request("evaluate.members", self.federation.streams, self.fitted.to_json())

    def read_answer(self, name: str, answer: Json) -> _Validated:
        members = 2 * len(self.fitted.fleet.candidates)
        evidence = None if answer["evidence"] is None else Evidence.from_json(answer["evidence"], members)
        findings = from_plain(ValidationSummary, answer["findings"], "its validation")
        return _Validated(evidence, bool(answer["extreme"]), findings)

    def aggregate_round(self, server_round: int, answers: dict[str, _Validated]) -> None:
        sizes, found = self.fitted.sizes, {}
        for name, (evidence, extreme, _) in answers.items():
            if evidence:
                found[name] = evidence
            elif sizes.get(name, 0) < MIN_HISTORY:
                self.without_regressors["too short"].append(name)
            elif self.fitted.fleet.candidates:
                cause = "too large or too small in value" if extreme else "too steady or too sparse"
                self.without_regressors[cause].append(name)
        if found:
            self.evidence = pool(list(found.values()), [sizes.get(name, 1) for name in found])
        self.findings = ValidationSummary.pool([answer.findings for answer in answers.values()])


class ForecastStrategy(FleetStrategy[tuple[Scores, Outcome | None]]):
    """Each client settles its blends, predicts its holdout, and forecasts."""

    stage = "Forecasting"

    def __init__(self, federation: Federation, stages: Sequence[ValidationStrategy]) -> None:
        super().__init__(federation)
        self.stages = stages
        self.shared = [model for stage in stages for model in stage.fitted.fleet.models]
        self.levels = parse_levels(self.options.levels)
        self.scores: dict[str, Scores] = {}
        self.outcomes: dict[str, Outcome] = {}
        """Of the streams whose nodes do not keep them."""

    def configure_round(self, server_round: int) -> Request | None:
        if server_round > 1:
            return None
        stages = [stage.to_json() for stage in self.stages]
        return Request("query.forecast", self.federation.streams, {"stages": stages})

    def read_answer(self, name: str, answer: Json) -> tuple[Scores, Outcome | None]:
        scores, horizon = from_plain(Scores, answer["scores"], "its scores"), max(self.options.horizon, 1)
        outcome = None
        if answer["outcome"] is not None:
            outcome = Outcome.from_json(name, answer["outcome"], self.shared, len(self.levels))
        if len(scores.steps) > horizon or (outcome and len(outcome.outlook.times) != horizon):
            raise ValueError(f"it does not have {horizon} steps")
        if any(len(step.covered) != len(self.levels) for step in scores.steps):
            raise ValueError(f"it does not have {len(self.levels)} levels")
        return scores, outcome

    def aggregate_round(self, server_round: int, answers: dict[str, tuple[Scores, Outcome | None]]) -> None:
        self.scores = {name: scores for name, (scores, _) in answers.items()}
        self.outcomes = {name: outcome for name, (_, outcome) in answers.items() if outcome}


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
    if options.horizon > 1:
        tuning = replace(tuning, finalists=_affordable(tuning.finalists, len(federation.rows)))
    stages = _run_stages(
        federation, FittedFleet(replace(tuning.spec, max_rows=_FINAL_ROWS), tuning.finalists)
    )
    finished = ForecastStrategy(federation, stages).run()
    federation.require(len(finished.scores))
    for cause, names in stages[-1].without_regressors.items():
        if listed := first_few([name for name in names if name in finished.scores], _NAMED):
            federation.note(
                f"{listed}: the history is {cause} to learn regressors from; classical methods stand in"
            )

    details = {
        "options": {key: getattr(options, key) for key in ("holdout", "trials", "budget", "seed")},
        "horizon": max(options.horizon, 1),
        "left_out": federation.left_out,
        "notes": federation.notes,
        "trials": len(tuning.trials),
        "round_trips": federation.round_trips,
        "bytes": federation.bytes,
        **tuning.details(),
    }
    return write_forecast(
        finished.scores, finished.outcomes, finished.shared, finished.levels, details, Path(options.out)
    )


def _affordable(finalists: tuple[Candidate, ...], streams: int) -> tuple[Candidate, ...]:
    """Keep the best finalists. A fleet that cannot afford even one takes no trees, which cost the most."""
    if most := _FITS_FOR_A_HORIZON // streams:
        return finalists[:most]
    return tuple(sorted(finalists, key=lambda candidate: candidate.family == "xgboost"))[:1]


def _run_stages(federation: Federation, fleet: FittedFleet) -> list[ValidationStrategy]:
    stages: list[ValidationStrategy] = []
    for all_rows in (False, True) if any(rows.rest for rows in federation.rows.values()) else (True,):
        numbered = replace(fleet, first_number=len(stages) * len(fleet.candidates))
        fitted = GlobalModelStrategy(federation, numbered, all_rows).run()
        if federation.options.trials and tunable(federation) and not fitted.answered:
            causes = [f"{name}: {why}" for name, why in federation.left_out.items()] + federation.notes
            raise FedmonError(
                "no stream could fit any candidate of the search; mend the cause, or give --trials 0 to "
                "forecast by the classical methods alone" + "".join(f"\n  {each}" for each in causes[:_NAMED])
            )
        stages.append(ValidationStrategy(federation, fitted).run())
    return stages
