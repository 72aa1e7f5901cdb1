"""Messages as the objective of the search, counted by running the encoder forward in time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from fedmon.core.stream import Stream
from fedmon.forecast.training.families import Candidate
from fedmon.forecast.training.trainer import Trainer
from fedmon.forecast.training.trend import TREND_SHARE, Trend
from fedmon.models.features import FeatureSpec
from fedmon.models.portable import LAST_VALUE
from fedmon.protocol.bounds import ErrorBound
from fedmon.protocol.learning import learn_plan
from fedmon.protocol.plan import NodePlan, RunsOn
from fedmon.tuning.accuracy import WORST_LOSS
from fedmon.tuning.backtest import Backtest

MIN_HISTORY = 32
"""With fewer readings there is nothing to tune."""

_DEFAULT_RULES = NodePlan()
_MAX_VALIDATION_ROWS = 3000
_CLOSE_ENOUGH = 1.1
"""A model within this factor of the untuned rules is kept: the node picks among them as it goes."""
_WEIGHT_OF_A_LOSS = 0.25
"""A node drops a model that does worse than its untuned rules, so how much worse matters little."""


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
        self._bound = ErrorBound.parse(error_bound).typical(history.values)
        self._start = max(int(len(history) * TREND_SHARE), len(history) - _MAX_VALIDATION_ROWS)

    def loss(self, candidate: Candidate) -> float:
        """Messages on the later half of the history, as a share of a deadband's."""
        backtest = self._untuned
        messages, untuned = self._try(candidate, backtest)[0], backtest.messages
        counted = min(messages, untuned + _WEIGHT_OF_A_LOSS * (messages - untuned))
        return min((counted + 1) / (backtest.deadband + 1), WORST_LOSS)

    def plan(self, candidates: Sequence[Candidate], rules: NodePlan = _DEFAULT_RULES) -> NodePlan:
        """The fleet's `rules`, with this node's own winner among `candidates` unless they do better."""
        own = learn_plan(self.trainer.history, self._bound, self.trainer.spec.periods)
        plan = replace(own, rule_settings=rules.rule_settings, head_starts=rules.head_starts)
        if not candidates:
            return plan
        backtest = self._backtest(rules)
        results = {candidate: self._try(candidate, backtest) for candidate in candidates}
        winner = min(results, key=lambda candidate: results[candidate][0])
        messages, runs_on = results[winner]
        if messages > _CLOSE_ENOUGH * backtest.messages:
            return plan
        model = self.trainer.fit(winner).pruned()
        return plan if model.family == LAST_VALUE else replace(plan, model=model, model_runs_on=runs_on)

    @cached_property
    def _untuned(self) -> Backtest:
        return self._backtest(_DEFAULT_RULES)

    def _backtest(self, rules: NodePlan) -> Backtest:
        plan = replace(rules, periods=tuple(map(round, self.trainer.spec.periods)))
        return Backtest(self.trainer.history, self._start, self._bound, plan)

    def _try(self, candidate: Candidate, backtest: Backtest) -> tuple[float, RunsOn]:
        return backtest.run(self.trainer.fit(candidate, self._start))
