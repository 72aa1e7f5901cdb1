"""Predicting what a search would gain, so that a job can skip one that cannot pay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fedmon.core.arrays import Floats
from metalearning.features.fleet import FEATURE_NAMES
from metalearning.model.forest import Forest
from metalearning.model.records import Objective, Record

LEAST_GAIN = 0.005
"""A search that is expected to save a smaller share of the messages or bytes is not worth its time."""
_FEWEST_RECORDS = 30
"""Fewer cannot show that a search is in vain."""
_LARGEST_GAIN = 0.25
"""Larger gains count as this, so that the trees spend their splits on whether there is a gain at all."""
_TREES = 60


@dataclass(frozen=True, eq=False)
class GainModel:
    """A random forest's regression from the meta-features to a record's gain."""

    forest: Forest
    gains: Floats
    """For each node that is a leaf, the mean over its records."""

    @classmethod
    def train(cls, records: Sequence[Record], objective: Objective, seed: int) -> Self | None:
        """Learn from the records that have measured the gain, if there are enough."""
        known = sorted(
            (one for one in records if objective in one.gains), key=lambda one: (one.source, one.name)
        )
        if len(known) < _FEWEST_RECORDS:
            return None
        features = np.array([[one.features[name] for name in FEATURE_NAMES] for one in known])
        gains = np.minimum([one.gains[objective] for one in known], _LARGEST_GAIN)
        forest = Forest.grow(features, np.sqrt(gains)[:, np.newaxis], seed, _TREES)
        leaves, nodes = forest.leaves(features).ravel(), len(forest.feature)
        totals = np.bincount(leaves, np.repeat(gains, _TREES), nodes)
        return cls(forest, (totals / np.maximum(np.bincount(leaves, minlength=nodes), 1)).round(4))

    def predict(self, features: Floats) -> float:
        """Give the expected share of the messages or bytes that a search saves on this fleet."""
        return round(float(self.gains[self.forest.leaves(features[np.newaxis])].mean()), 4)

    def to_json(self) -> dict[str, Any]:
        return {"trees": self.forest.to_json(), "gains": self.gains.tolist()}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        forest, gains = (
            Forest.from_json(data["trees"], len(FEATURE_NAMES)),
            np.array(data["gains"], np.float64),
        )
        if gains.shape != forest.feature.shape or not ((gains >= 0) & (gains <= 1)).all():
            raise ValueError("it needs a gain from 0 to 1 for each node of its trees")
        return cls(forest, gains)
