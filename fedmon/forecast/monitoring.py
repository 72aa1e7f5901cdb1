"""Messages as the objective of the search, counted by running the encoder forward in time."""

from collections.abc import Sequence
from dataclasses import replace

from fedmon.forecast.families import Candidate
from fedmon.forecast.features import FeatureSpec
from fedmon.forecast.training import Trainer
from fedmon.forecast.trend import TREND_SHARE, Trend
from fedmon.protocol.bounds import ErrorBound
from fedmon.protocol.deadband import deadband_messages
from fedmon.protocol.learning import count_messages, learn_plan
from fedmon.protocol.plan import NodePlan
from fedmon.series.stream import Stream

MIN_HISTORY = 32
"""With fewer readings there is nothing to tune."""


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
        self._bound = ErrorBound(ErrorBound.parse(error_bound).typical(history.values))
        self._start = int(len(history) * TREND_SHARE)
        self._plain = learn_plan(history, self._bound, spec.periods)

    def loss(self, candidate: Candidate) -> float:
        """Messages on the later half of the history, as a share of a deadband's."""
        later = self.trainer.history[self._start :]
        plan = replace(self._plain, model=self.trainer.fit(candidate, self._start))
        return count_messages(later, self._bound, plan) / max(
            deadband_messages(later.values, self._bound.amount), 1
        )

    def plan(self, candidates: Sequence[Candidate]) -> NodePlan:
        """The plan with this node's own winner among `candidates`."""
        if not candidates:
            return self._plain
        return replace(self._plain, model=self.trainer.fit(min(candidates, key=self.loss)).pruned())
