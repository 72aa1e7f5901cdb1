"""Accuracy as the objective of the search, validated forward in time."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.stream import Stream
from fedmon.forecast.measures import root_mean_square
from fedmon.forecast.training.families import Candidate
from fedmon.forecast.training.trainer import Trainer
from fedmon.forecast.training.trend import TREND_SHARE, Trend
from fedmon.models.features import FeatureSpec
from fedmon.models.portable import PortableModel
from fedmon.series.gaps import first_reading

FOLDS = 2
WORST_LOSS = 3.0
"""Losses are capped, so that one client's disaster does not hide what all the others say."""

_MAX_FOLD_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Fold:
    """Fit on the rows before `start`, then predict `rows`, the readings from there to `stop`."""

    start: int
    stop: int
    rows: Ints


def forward_folds(history: Stream, count: int = FOLDS) -> list[Fold]:
    """`count` folds, one after another, over the later half of `history`. Only readings are scored."""
    first = max(int(len(history) * TREND_SHARE), len(history) - count * _MAX_FOLD_ROWS)
    edges = np.linspace(first, len(history), count + 1).astype(int).tolist()
    scored = np.flatnonzero(~np.isnan(history.values))
    scored = scored[scored > first_reading(history.values)]
    return [Fold(start, stop, scored[(start <= scored) & (scored < stop)]) for start, stop in pairwise(edges)]


class AccuracyTask:
    """Scores candidates on one client's history."""

    def __init__(
        self,
        history: Stream,
        spec: FeatureSpec,
        seed: int = 0,
        trend: Trend | None = None,
        folds: int = FOLDS,
    ) -> None:
        self.trainer = Trainer(history, spec, seed, trend)
        self._folds = forward_folds(history, folds)
        self._baseline = root_mean_square(self._errors([PortableModel()] * folds))

    def loss(self, candidate: Candidate) -> float:
        """One-step RMSE as a share of the last value's, so that clients of any scale count alike."""
        if not 0 < self._baseline < np.inf:
            return 1.0
        errors = self._errors([self.trainer.fit(candidate, fold.start) for fold in self._folds])
        loss = root_mean_square(errors) / self._baseline
        return loss if loss < WORST_LOSS else WORST_LOSS

    def _errors(self, models: list[PortableModel]) -> Floats:
        history = self.trainer.history
        pairs = zip(models, self._folds, strict=True)
        with np.errstate(all="ignore"):
            return np.concatenate(
                [history.values[f.rows] - model.predict(history, f.rows) for model, f in pairs]
            )
