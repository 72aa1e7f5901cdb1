"""Making one record: the steps of a federated job in one process, with a fixed grid for its search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any, Self

from fedmon.core.errors import InputError
from fedmon.forecast.training.families import Candidate
from fedmon.forecast.training.selection import feature_importances, select_features
from fedmon.forecast.training.trainer import Trainer
from fedmon.forecast.training.trend import fit_trend
from fedmon.models.features import FeatureSpec
from fedmon.models.portable import PortableModel
from fedmon.protocol.bounds import value_range
from fedmon.tuning.accuracy import AccuracyTask
from fedmon.tuning.families import families_for
from fedmon.tuning.size import BytesTask
from fedmon.tuning.traffic import MonitorTask
from knowledge_base.datasets import DataSet
from knowledge_base.grid import grid
from metalearning.features.fleet import aggregate, fleet_loss
from metalearning.features.stream import describe
from metalearning.model.records import OBJECTIVES, Objective, Record, best_of_each_family
from metalearning.search.trials import Trial

SAMPLED_CLIENTS = 3
_MAX_ROWS = 4000


@dataclass(frozen=True)
class Testbed:
    """A fleet that is ready to score candidates: meta-features from all clients, losses from a sample."""

    features: Mapping[str, float]
    tasks: Mapping[Objective, Sequence[Any]]
    sizes: Sequence[int]

    @classmethod
    def of(cls, data_set: DataSet, sampled_clients: int = SAMPLED_CLIENTS) -> Self:
        clients, seed = data_set.clients(), data_set.seed
        ranges = [value_range(client.values) or 0.0 for client in clients]
        if not any(ranges):
            raise InputError(f"{data_set.name}: no client's readings vary, so there is nothing to forecast")
        bounds = data_set.error_bounds(ranges)
        fleet = aggregate(list(map(describe, clients, bounds)))

        chosen = _even_sample([index for index, span in enumerate(ranges) if span > 0], sampled_clients)
        sample = [clients[index][-_MAX_ROWS:] for index in chosen]
        trends, spec = list(map(fit_trend, sample)), FeatureSpec(fleet.lags, fleet.periods)
        pairs = zip(sample, trends, strict=True)
        spec = select_features(spec, [feature_importances(one, spec, seed, trend) for one, trend in pairs])
        tasks: dict[Objective, list[Any]] = {objective: [] for objective in OBJECTIVES}
        for index, client, trend in zip(chosen, sample, trends, strict=True):
            tasks["accuracy"].append(AccuracyTask(client, spec, seed, trend, folds=1))
            tasks["messages"].append(MonitorTask(client, bounds[index], spec, seed, trend))
            tasks["bytes"].append(BytesTask(client, bounds[index], spec, seed, trend))
            trainer = _RememberingTrainer(client, spec, seed, trend)
            for own in tasks.values():
                own[-1].trainer = trainer
        return cls(fleet.features, tasks, list(map(len, sample)))

    def table(self, candidates: Sequence[Candidate], objective: Objective) -> list[list[float]]:
        """Give each sampled client's loss for each candidate."""
        return [[task.loss(candidate) for candidate in candidates] for task in self.tasks[objective]]

    def losses(self, candidates: Sequence[Candidate], objective: Objective) -> list[float]:
        """Each candidate's loss over the fleet."""
        return fleet_loss(self.table(candidates, objective), self.sizes)


class _RememberingTrainer(Trainer):
    """All objectives fit on the same rows, and fitting is most of a record's cost."""

    @cached_property
    def _models(self) -> dict[tuple[Candidate, int | None], PortableModel]:
        return {}

    def fit(self, candidate: Candidate, rows: int | None = None) -> PortableModel:
        if (candidate, rows) not in self._models:
            self._models[candidate, rows] = super().fit(candidate, rows)
        return self._models[candidate, rows]


def make_record(data_set: DataSet, sampled_clients: int = SAMPLED_CLIENTS) -> Record:
    """Try every family's grid on the set, for each objective."""
    testbed = Testbed.of(data_set, sampled_clients)
    best: dict[Objective, tuple[Trial, ...]] = {}
    gains: dict[Objective, float] = {}
    for objective in OBJECTIVES:
        candidates = [candidate for family in families_for(objective).values() for candidate in grid(family)]
        table = testbed.table(candidates, objective)
        best[objective] = best_of_each_family(map(Trial, candidates, fleet_loss(table, testbed.sizes)))
        if objective == "messages":
            gains[objective] = _saved_messages(testbed.tasks[objective], best[objective])
        elif objective == "bytes":
            gains[objective] = _saved_bytes(table)
    labels = (data_set.name, data_set.source, data_set.credit)
    return Record(*labels, testbed.features, best, data_set.fingerprint(), gains)


def _saved_messages(tasks: Sequence[MonitorTask], best: Sequence[Trial]) -> float:
    """Give the share that the plans save. Analogues count unproven, as a whole fleet may yet prove them."""
    proposed = [task.propose([trial.candidate for trial in best]) for task in tasks]
    unproven = sum(proposal.analogues.saved for proposal, saved in proposed if not saved)
    saved = sum(saved for _, saved in proposed) + max(unproven, 0)
    return round(saved / max(sum(task.untuned.messages for task in tasks), 1), 4)


def _saved_bytes(table: Sequence[Sequence[float]]) -> float:
    """Give the share that each client's best candidate saves, on average. Its size is in its loss."""
    return round(fmean(max(1 - min(losses), 0.0) for losses in table), 4)


def _even_sample(indices: Sequence[int], count: int) -> list[int]:
    count = min(count, len(indices))
    return [indices[(2 * place + 1) * len(indices) // (2 * count)] for place in range(count)]
