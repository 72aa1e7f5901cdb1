"""Making one record: the steps of a federated job in one process, with a fixed grid for its search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median_low
from typing import Self

from fedmon.core.errors import InputError
from fedmon.core.stream import Stream
from fedmon.forecast.training.families import Candidate, families
from fedmon.forecast.training.selection import feature_importances, select_features
from fedmon.forecast.training.trainer import Trainer
from fedmon.forecast.training.trend import fit_trend
from fedmon.models.features import FeatureSpec
from fedmon.models.portable import PortableModel
from fedmon.protocol.bounds import value_range
from fedmon.tuning.accuracy import AccuracyTask
from fedmon.tuning.traffic import MonitorTask
from knowledge_base.datasets import DataSet
from knowledge_base.grid import grid
from metalearning.features.fleet import aggregate, fleet_loss
from metalearning.features.stream import describe
from metalearning.model.records import OBJECTIVES, Objective, Record, best_of_each_family
from metalearning.search.trials import Trial

SAMPLED_CLIENTS = 3
_MAX_ROWS = 4000
_ERROR_SHARES = (0.01, 0.02, 0.05, 0.1, 0.15)
"""A record's ε is one of these shares of its median client's range."""


@dataclass(frozen=True)
class Testbed:
    """A fleet that is ready to score candidates: meta-features from all clients, losses from a sample."""

    features: Mapping[str, float]
    tasks: Mapping[Objective, Sequence[AccuracyTask | MonitorTask]]
    sizes: Sequence[int]

    @classmethod
    def of(cls, data_set: DataSet, sampled_clients: int = SAMPLED_CLIENTS) -> Self:
        clients, seed = data_set.clients(), data_set.seed
        ranges = [value_range(client.values) or 0.0 for client in clients]
        varying = [client for client, span in zip(clients, ranges, strict=True) if span > 0]
        if not varying:
            raise InputError(f"{data_set.name}: no client's readings vary, so there is nothing to forecast")
        share = data_set.rng("error bound").choice(_ERROR_SHARES)
        error_bound = float(share * median_low(span for span in ranges if span > 0))
        fleet = aggregate([describe(client, error_bound) for client in clients])

        sample = [client[-_MAX_ROWS:] for client in _even_sample(varying, sampled_clients)]
        prepared = [(client, fit_trend(client)) for client in sample]
        spec = FeatureSpec(fleet.lags, fleet.periods)
        spec = select_features(spec, [feature_importances(one, spec, seed, trend) for one, trend in prepared])
        accuracy = [AccuracyTask(one, spec, seed, trend, folds=1) for one, trend in prepared]
        messages = [MonitorTask(one, error_bound, spec, seed, trend) for one, trend in prepared]
        for one, other, (client, trend) in zip(accuracy, messages, prepared, strict=True):
            one.trainer = other.trainer = _RememberingTrainer(client, spec, seed, trend)
        return cls(fleet.features, {"accuracy": accuracy, "messages": messages}, list(map(len, sample)))

    def losses(self, candidates: Sequence[Candidate], objective: Objective) -> list[float]:
        """Each candidate's loss over the fleet."""
        table = [[task.loss(candidate) for candidate in candidates] for task in self.tasks[objective]]
        return fleet_loss(table, self.sizes)


class _RememberingTrainer(Trainer):
    """Both objectives fit on the same rows, and fitting is most of a record's cost."""

    @cached_property
    def _models(self) -> dict[tuple[Candidate, int | None], PortableModel]:
        return {}

    def fit(self, candidate: Candidate, rows: int | None = None) -> PortableModel:
        if (candidate, rows) not in self._models:
            self._models[candidate, rows] = super().fit(candidate, rows)
        return self._models[candidate, rows]


def make_record(data_set: DataSet, sampled_clients: int = SAMPLED_CLIENTS) -> Record:
    """Try every family's grid on the set, for both objectives."""
    testbed = Testbed.of(data_set, sampled_clients)
    candidates = [candidate for family in families().values() for candidate in grid(family)]
    best = {
        objective: best_of_each_family(map(Trial, candidates, testbed.losses(candidates, objective)))
        for objective in OBJECTIVES
    }
    labels = (data_set.name, data_set.source, data_set.credit)
    return Record(*labels, testbed.features, best, data_set.fingerprint())


def _even_sample(clients: Sequence[Stream], count: int) -> list[Stream]:
    count = min(count, len(clients))
    return [clients[(2 * index + 1) * len(clients) // (2 * count)] for index in range(count)]
