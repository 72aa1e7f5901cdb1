"""After the search: fit the finalists, make global models of them, and blend for each client.

Every model comes in *versions*: one for each validation fold, fitted on the rows before it, and a last
one fitted on the whole history. So a global model is validated on rows that this client never gave it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.stream import Stream
from fedmon.forecast.ensemble.blending import Evidence, gather_evidence
from fedmon.forecast.ensemble.forecaster import Forecaster, Member
from fedmon.forecast.ensemble.intervals import MEMORY_ROWS, Intervals, backtest, calibrate
from fedmon.forecast.folds import FOLDS, forward_folds
from fedmon.forecast.training.examples import calm_weights
from fedmon.forecast.training.families import Candidate
from fedmon.forecast.training.trainer import Trainer
from fedmon.models.features import MAX_LAG
from fedmon.models.portable import PortableModel
from fedmon.models.regressors import Regressor, average
from fedmon.series.gaps import last_values

VERSIONS = FOLDS + 1

_MOST_MERGED_NODES = 8000
_FEWEST_CALIBRATED_STEPS = 24


def fit_versions(trainer: Trainer, candidate: Candidate) -> list[PortableModel]:
    """A client's versions of one finalist."""
    starts = [fold.start for fold in forward_folds(trainer.history)]
    return [trainer.fit(candidate, rows) for rows in (*starts, None)]


def global_regressor(regressors: Sequence[Regressor], sizes: Sequence[float]) -> Regressor | None:
    """Two or more clients' regressors as one. Merged trees add up, so the largest clients' come first."""
    if len(regressors) < 2:
        return None
    taken, nodes = [], 0
    for client in sorted(range(len(regressors)), key=lambda client: -sizes[client]):
        if nodes < _MOST_MERGED_NODES:
            taken.append(client)
            nodes += sum(map(len, regressors[client].trees))
    return average([regressors[client] for client in taken], [sizes[client] for client in taken])


class Finalists:
    """One client's members: for each finalist its own model, then the global one in this client's frame."""

    def __init__(
        self,
        history: Stream,
        own: Sequence[Sequence[PortableModel]],
        shared: Sequence[Sequence[Regressor | None]],
    ) -> None:
        """`own` and `shared` are by `[finalist][version]`."""
        self._history, self._folds = history, forward_folds(history)
        self._versions: list[list[Member]] = [[] for _ in range(VERSIONS)]
        for number, (models, regressors) in enumerate(zip(own, shared, strict=True)):
            for members, model, regressor in zip(self._versions, models, regressors, strict=True):
                adopted = (
                    replace(model, regressor=regressor) if model.fitted and regressor else PortableModel()
                )
                members += [Member(0.0, model.pruned()), Member(0.0, adopted, number)]

    @np.errstate(all="ignore")
    def evidence(self) -> Evidence | None:
        """What the validation folds say of the members. None where they are too short or constant."""
        history, last = self._history, last_values(self._history.values)
        rows = np.concatenate([fold.rows for fold in self._folds])
        scales = [
            member.model.frame.scale
            for members in self._versions[:-1]
            for member in members
            if member.model.fitted
        ]
        if not (len(rows) and scales):
            return None
        scale = scales[-1]
        predicted = [
            np.column_stack([member.model.predict(history, fold.rows) for member in members])
            for fold, members in zip(self._folds, self._versions, strict=False)
        ]
        steps, moves = (history.values - last) / scale, (np.vstack(predicted) - last[rows, None]) / scale
        return gather_evidence(steps[rows], moves, calm_weights(steps, rows))

    def forecaster(self, weights: Floats, version: int = -1) -> Forecaster:
        """The blend, by default of the versions that were fitted on the whole history."""
        weighted = zip(weights.tolist(), self._versions[version], strict=True)
        return Forecaster(tuple(each._replace(weight=w) for w, each in weighted if w and each.model.fitted))

    def intervals(self, weights: Floats, horizon: int) -> Intervals:
        """Calibrated on the folds, each forecast by the blend of the versions that have not seen it."""
        backtests = []
        for version, fold in enumerate(self._folds):
            first = max(fold.start - 2 * MAX_LAG - MEMORY_ROWS, 0)
            forecaster, steps = self.forecaster(weights, version), max(horizon, _FEWEST_CALIBRATED_STEPS)
            backtests.append(
                backtest(forecaster, self._history[first : fold.stop], fold.start - first, steps, first)
            )
        return calibrate(backtests)
