"""FedForecaster's online phase: describe, recommend, choose features, search. Both jobs begin with it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fedmon.core.ordering import in_order, shuffled
from fedmon.forecast.training.families import Candidate
from fedmon.job.options import JobOptions
from fedmon.models.features import FeatureSpec
from fedmon.protocol.plan import NodePlan
from fedmon.tuning.traffic import MIN_HISTORY
from metalearning import FleetSummary, MetaModel, Recommendation, Trial, tuning_record
from metalearning.model.gains import LEAST_GAIN
from server.flower.checkpoint import Checkpoint, StreamTrials
from server.flower.federation import Federation
from server.flower.strategies.describing import FeatureStrategy, MetaFeatureStrategy
from server.flower.strategies.searching import Round, SearchStrategy
from server.flower.strategies.sweeping import SurveyStrategy

# A large fleet is tuned on seeded samples, each the start of the one before, so the cost stays flat.
MOST_DESCRIBED = 256
MOST_SEARCHED = 24
MOST_WEIGHED = 12

MOST_FINALISTS = 4
_FINAL_FITS = 1000
"""Every stream tries every finalist, so a fleet that would need more fits than this gets fewer finalists."""


@dataclass(frozen=True)
class Tuning:
    """What the search found. With no history long enough to tune on, it has only its defaults."""

    objective: str
    summary: FleetSummary | None = None
    recommendation: Recommendation | None = None
    spec: FeatureSpec = field(default_factory=FeatureSpec)
    trials: tuple[Trial, ...] = ()
    searched: tuple[str, ...] = ()
    """The streams on which every one of the trials was scored."""
    finalists: tuple[Candidate, ...] = ()
    """The few candidates that each stream picks from or blends; the fleet's best comes first."""
    rules: NodePlan = field(default_factory=NodePlan)
    """For monitoring: the fleet's settings of `auto`'s rules, and their head starts."""
    rounds: tuple[Round, ...] = ()
    """The search's course, for a job that named its `search`."""
    is_skipped: bool = False
    """Whether the meta-model expected too little of a search."""
    has_failed: bool = False
    """Whether a search was due, and no candidate got a loss."""

    def details(self) -> dict[str, Any]:
        """Fields for report.json. `fedmon kb add` makes a record from `tuning`."""
        if self.summary is None or self.recommendation is None:
            return {}
        rounds = {"search_rounds": [each._asdict() for each in self.rounds]} if self.rounds else {}
        return {
            "recommended": list(self.recommendation.families),
            "features": list(self.spec.features),
            "searched_on": list(self.searched),
            "finalists": [candidate.to_json() for candidate in self.finalists],
            "rule_settings": dict(self.rules.rule_settings),
            "predicted_gain": self.recommendation.gain,
            "search_skipped": self.is_skipped,
            **rounds,
            "tuning": tuning_record(self.objective, self.summary.features, self.trials),
        }


def tunable(federation: Federation) -> list[str]:
    """The streams whose history is long enough to tune on."""
    return [name for name in federation.streams if federation.rows[name].history >= MIN_HISTORY]


def tune(federation: Federation) -> Tuning:
    """Run the strategies from meta-features to the search, for the objective of the federation's job."""
    options = federation.options
    model = MetaModel.load(Path(options.meta_model) if options.meta_model else None)
    sample = shuffled(tunable(federation), options.seed)[:MOST_DESCRIBED]
    described = MetaFeatureStrategy(federation, sample).run()
    if described.fleet is None:
        return Tuning(options.objective, has_failed=bool(sample and options.trials))
    # A meta-model from before `compact` knows no bytes. What saves messages is the next best advice.
    knows = options.objective != "bytes" or "bytes" in model.objectives
    recommendation = model.recommend(described.fleet.features, options.objective if knows else "messages")
    if not knows:
        recommendation = replace(recommendation, gain=None)
    if _cannot_pay(federation, recommendation.gain):
        spec = FeatureSpec(described.fleet.lags, described.fleet.periods)
        return Tuning(options.objective, described.fleet, recommendation, spec, is_skipped=True)
    columns = {
        name: StreamTrials.begin(described.clients[name], options)
        for name in sample
        if name in described.clients
    }
    state = _resume(federation, columns) or _begin(federation, columns, described.fleet)
    swept = list(columns) if options.objective == "messages" and _may_spend(federation) else []
    rules = SurveyStrategy(federation, swept, state.spec.periods).run().rules
    searched = SearchStrategy(federation, recommendation, state).run()
    out_of_time = 0 < options.budget < federation.elapsed
    most = 1 if out_of_time else max(min(MOST_FINALISTS, _FINAL_FITS // len(federation.rows)), 1)
    finalists = (
        searched.portfolio(most) if options.objective != "accuracy" else searched.best_of_families(most)
    )
    return Tuning(
        options.objective,
        described.fleet,
        recommendation,
        state.spec,
        tuple(searched.search.trials),
        tuple(searched.state.columns),
        tuple(finalists),
        rules,
        tuple(searched.rounds) if options.search != "auto" else (),
        has_failed=bool(options.trials and not searched.search.best),
    )


def _cannot_pay(federation: Federation, gain: float | None) -> bool:
    """Decide whether to skip the search, and say so. One that the user has shaped always runs."""
    options = federation.options
    is_default = (options.search, options.trials, options.checkpoint) == ("auto", JobOptions.trials, "")
    if not is_default or gain is None or gain >= LEAST_GAIN:
        return False
    federation.note(
        f"the search was skipped: on fleets like this one it saves {gain:.1%} of the {options.objective}; "
        "--search recommended runs it anyway"
    )
    return True


def _may_spend(federation: Federation) -> bool:
    """Whether to run a round that only prepares for the search, which gets at least half of a budget."""
    options = federation.options
    return options.trials > 0 and not 0 < options.budget < 2 * federation.elapsed


def _begin(federation: Federation, columns: dict[str, StreamTrials], fleet: FleetSummary) -> Checkpoint:
    spec = FeatureSpec(fleet.lags, fleet.periods)
    if _may_spend(federation):
        spec = FeatureStrategy(federation, list(columns)[:MOST_WEIGHED], spec).run().spec
    return Checkpoint(spec, {name: columns[name] for name in in_order(list(columns)[:MOST_SEARCHED])})


def _resume(federation: Federation, columns: dict[str, StreamTrials]) -> Checkpoint | None:
    path = federation.options.checkpoint
    if not path or not Path(path).exists():
        return None
    state = Checkpoint.load(Path(path)).on(columns)
    if state is None:
        federation.note(f"{path}: this checkpoint is of other data or options, so the search starts anew")
    else:
        federation.note(f"{path}: resuming the search after trial {len(state.candidates)}")
    return state
