"""Messages as the objective of the search, counted by running the encoder forward in time."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from fedmon.core.stream import Stream
from fedmon.forecast.training.families import Candidate
from fedmon.forecast.training.trainer import Trainer
from fedmon.forecast.training.trend import TREND_SHARE, Trend
from fedmon.models.features import FeatureSpec
from fedmon.protocol.bounds import ErrorBound, coded_kind
from fedmon.protocol.learning import learn_plan
from fedmon.protocol.plan import NodePlan, RunsOn
from fedmon.protocol.policies.auto.analogues.settings import FAMILY
from fedmon.tuning.accuracy import WORST_LOSS
from fedmon.tuning.backtest import Backtest, price
from fedmon.tuning.evidence import NO_EVIDENCE, Evidence
from fedmon.tuning.families import as_analogues
from fedmon.tuning.proposals import Proposal, with_rules, with_winner

MIN_HISTORY = 32
"""With fewer readings there is nothing to tune."""

_DEFAULT_RULES = NodePlan()
_MAX_VALIDATION_ROWS = 3000
_WEIGHT_OF_A_LOSS = 0.25
"""A node drops a model that does worse than its untuned rules, so how much worse matters little."""


class _Change(NamedTuple):
    """A plan, what it saved against the untuned one in validation, and its size in messages."""

    plan: NodePlan
    evidence: Evidence = NO_EVIDENCE
    price: float = 0.0


def validation_start(rows: int) -> int:
    """Give the row before which models and rules are learned, and from which they are checked."""
    return max(int(rows * TREND_SHARE), rows - _MAX_VALIDATION_ROWS)


class MonitorTask:
    """Scores candidates on one client's history, and makes its plan."""

    def __init__(
        self,
        history: Stream,
        error_bound: ErrorBound | float | str,
        spec: FeatureSpec,
        seed: int = 0,
        trend: Trend | None = None,
    ) -> None:
        self.trainer = Trainer(history, spec, seed, trend)
        self._kind = coded_kind(history.described)
        self._bound = ErrorBound.parse(error_bound).typical(history.values, self._kind)
        self._start = validation_start(len(history))

    def loss(self, candidate: Candidate) -> float:
        """Messages on the later half of the history, as a share of a deadband's."""
        untuned = self.untuned.messages
        messages = self._try(candidate)[0] if self._kind == "gauge" else untuned
        counted = min(messages, untuned + _WEIGHT_OF_A_LOSS * (messages - untuned))
        return min((counted + 1) / (self.untuned.deadband + 1), WORST_LOSS)

    def plan(self, candidates: Sequence[Candidate], rules: NodePlan = _DEFAULT_RULES) -> NodePlan:
        """Make the plan, with the fleet's `rules` or one of `candidates` if that surely saves messages."""
        return self.propose(candidates, rules)[0].plan

    def propose(
        self, candidates: Sequence[Candidate], rules: NodePlan = _DEFAULT_RULES
    ) -> tuple[Proposal, int]:
        """Make the plan as `plan` does, with the evidence for the fleet. Also count what the plan saved."""
        untuned = self._learn(self.trainer.history)
        if self._kind != "gauge":  # A counter may run no winner, and a state is always exact.
            return Proposal(untuned), 0
        regressors = [each for each in candidates if each.family != FAMILY]
        ruled = self._check_rules(untuned, rules)
        analogues = self._check_analogues(untuned, [each for each in candidates if each.family == FAMILY])
        changes = (ruled, analogues, self._check_regressors(untuned, regressors))
        proven = (each for each in changes if each.evidence.beats_chance(each.price))
        best = max(proven, key=lambda each: each.evidence.saved - each.price, default=_Change(untuned))
        return Proposal(best.plan, ruled.evidence, analogues.evidence), best.evidence.saved

    @cached_property
    def untuned(self) -> Backtest:
        """The later half, under the plan that a job with no search would make of the earlier half."""
        return Backtest(self.trainer.history, self._start, self._bound, self._early_plan)

    @cached_property
    def _early_plan(self) -> NodePlan:
        return self._learn(self.trainer.history[: self._start])

    def _learn(self, history: Stream) -> NodePlan:
        return learn_plan(history, self._bound, self.trainer.spec.periods)

    def _try(self, candidate: Candidate) -> tuple[float, RunsOn]:
        if candidate.family == FAMILY:
            return self.untuned.run_analogues(as_analogues(candidate, self.trainer.spec.periods)), "readings"
        return self.untuned.run(self.trainer.fit(candidate, self._start))

    def _evidence(self, early_plan: NodePlan) -> Evidence:
        changed = Backtest(self.trainer.history, self._start, self._bound, early_plan)
        return Evidence.between(self.untuned.spoke, changed.spoke)

    def _check_rules(self, untuned: NodePlan, rules: NodePlan) -> _Change:
        if not (rules.rule_settings or rules.head_starts):
            return _Change(untuned)
        return _Change(with_rules(untuned, rules), self._evidence(with_rules(self._early_plan, rules)))

    def _check_analogues(self, untuned: NodePlan, candidates: Sequence[Candidate]) -> _Change:
        """Check only the first, so that all streams' evidence is about the same settings."""
        if not candidates:
            return _Change(untuned)
        analogues = as_analogues(candidates[0], self.trainer.spec.periods)
        evidence = self._evidence(with_winner(self._early_plan, analogues=analogues))
        return _Change(with_winner(untuned, analogues=analogues), evidence)

    def _check_regressors(self, untuned: NodePlan, candidates: Sequence[Candidate]) -> _Change:
        """Check the one with the fewest messages alone. Only if it pays is it fitted on the whole history."""
        models = {candidate: self.trainer.fit(candidate, self._start).pruned() for candidate in candidates}
        results = {candidate: self.untuned.run(model) for candidate, model in models.items() if model.fitted}
        if not results:
            return _Change(untuned)
        winner = min(results, key=lambda candidate: results[candidate][0])
        early, runs_on = models[winner], results[winner][1]
        evidence = self._evidence(with_winner(self._early_plan, model=early, model_runs_on=runs_on))
        if not evidence.beats_chance(price(early)) or not (model := self.trainer.fit(winner).pruned()).fitted:
            return _Change(untuned)
        return _Change(with_winner(untuned, model=model, model_runs_on=runs_on), evidence, price(model))
