"""Accuracy as the objective of the search, validated forward in time."""

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.stream import Stream
from fedmon.forecast.folds import FOLDS, forward_folds
from fedmon.forecast.measures import root_mean_square
from fedmon.forecast.training.families import Candidate
from fedmon.forecast.training.trainer import Trainer
from fedmon.forecast.training.trend import Trend
from fedmon.models.features import FeatureSpec
from fedmon.models.portable import PortableModel

WORST_LOSS = 3.0
"""Losses are capped, so that one client's disaster does not hide what all the others say."""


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
        """Return the one-step RMSE as a share of the last value's, so that all scales count alike."""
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
