"""Bytes under `compact` as the objective of the search, counted by running its encoder forward in time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from fedmon.core.stream import Stream
from fedmon.forecast.training.families import Candidate
from fedmon.forecast.training.trainer import Trainer
from fedmon.forecast.training.trend import TREND_SHARE, Trend
from fedmon.models.features import FeatureSpec
from fedmon.models.packing import pack_model
from fedmon.models.portable import PortableModel
from fedmon.protocol.bounds import ErrorBound, coded_kind
from fedmon.protocol.learning import learn_plan
from fedmon.protocol.plan import NodePlan
from fedmon.protocol.policies.compact.cost import bytes_cost
from fedmon.seasonality.profiles import calendar_periods
from fedmon.tuning.accuracy import WORST_LOSS

_NO_RULES = NodePlan()
_MAX_VALIDATION_ROWS = 3000
_PAYBACK = 2.0
"""A model is sent once. It must earn its size within this many times the rows that it was validated on."""
_LEAST_GAIN = 0.01
"""A smaller share of the bytes may be luck, or be what the group's other streams would have told anyway."""
_CHANGE_BYTES = 8
"""About what it takes to announce a period or a model."""
_WEIGHT_OF_A_LOSS = 0.25
"""A model that does not pay is dropped, so by how much it fails matters little."""


class BytesTask:
    """Scores candidates on one client's history, and makes its plan for `compact`."""

    def __init__(
        self,
        history: Stream,
        error_bound: ErrorBound | float | str,
        spec: FeatureSpec,
        seed: int = 0,
        trend: Trend | None = None,
    ) -> None:
        self.trainer = Trainer(history, spec, seed, trend)
        self._bound = ErrorBound.parse(error_bound).typical(history.values, coded_kind(history.described))
        self._start = max(int(len(history) * TREND_SHARE), len(history) - _MAX_VALIDATION_ROWS)

    def loss(self, candidate: Candidate) -> float:
        """Bytes on the later half of the history, the model's included, as a share of those without it."""
        size, without = self._try(candidate), self._seasonal[0]
        return min(min(size, without + _WEIGHT_OF_A_LOSS * (size - without)) / without, WORST_LOSS)

    def plan(self, candidates: Sequence[Candidate], rules: NodePlan = _NO_RULES) -> NodePlan:
        """The stream's period, and its winner among `candidates`, where they pay. `compact` has no rules."""
        without, period = self._seasonal
        plan = NodePlan(self._learned.value_range, (period,) if period else (), tuned_for="bytes")
        sizes = {candidate: self._try(candidate) for candidate in candidates}
        if not sizes or min(sizes.values()) > (1 - _LEAST_GAIN) * without:
            return plan
        model = self.trainer.fit(min(sizes, key=sizes.__getitem__)).pruned()
        return replace(plan, model=model, model_runs_on="view") if model.fitted else plan

    @cached_property
    def _learned(self) -> NodePlan:
        return learn_plan(self.trainer.history, self._bound, self.trainer.spec.periods)

    @cached_property
    def _seasonal(self) -> tuple[float, int]:
        """The bytes with no model, and the period that gives them, or 0."""
        history, learned = self.trainer.history, self._learned
        periods = {len(learned.profile), *learned.periods, *calendar_periods(history.clock)}
        sizes = [(self._size(None, period), period) for period in periods if 2 <= period <= len(history) // 2]
        plain, best = (self._size(None, 0), 0), min(sizes, default=None)
        return best if best and best[0] + _CHANGE_BYTES / _PAYBACK < plain[0] else plain

    def _try(self, candidate: Candidate) -> float:
        model = self.trainer.fit(candidate, self._start).pruned()
        if not model.fitted:
            return self._seasonal[0]
        return self._size(model, self._seasonal[1]) + (len(pack_model(model)) + _CHANGE_BYTES) / _PAYBACK

    def _size(self, model: PortableModel | None, period: int) -> float:
        return bytes_cost(self.trainer.history, self._bound, model, self._start, period)
