"""A random forest as plain arrays, used to measure how near two fleets are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.convert import rounded

LEAF = -1
_TREES = 150
_LEAF_RECORDS = 4
_FEATURES_PER_SPLIT = 0.33


@dataclass(frozen=True, eq=False)
class Forest:
    """The nodes of all trees, depth first, so that a node's left child is the next node."""

    roots: Ints
    feature: Ints
    """The column that each node tests, or `LEAF`."""
    threshold: Floats
    right: Ints
    """How far ahead the right child is."""

    @classmethod
    def grow(cls, features: Floats, targets: Floats, seed: int, trees: int = _TREES) -> Self:
        """Trees whose leaves gather rows with like targets."""
        from sklearn.ensemble import RandomForestRegressor

        forest = RandomForestRegressor(
            trees, min_samples_leaf=_LEAF_RECORDS, max_features=_FEATURES_PER_SPLIT, random_state=seed
        )
        forest.fit(features, targets if targets.shape[1] > 1 else targets[:, 0])
        return cls.from_json([_nodes(tree.tree_) for tree in forest.estimators_], features.shape[1])

    def leaves(self, features: Floats) -> Ints:
        """The leaf that each row reaches in each tree."""
        nodes = np.tile(self.roots, (len(features), 1))
        rows = np.arange(len(features))[:, None]
        while (inner := self.feature[nodes] != LEAF).any():
            goes_left = features[rows, self.feature[nodes]] <= self.threshold[nodes]
            nodes += inner * np.where(goes_left, 1, self.right[nodes])
        return nodes

    def nearness(self, queries: Floats, examples: Floats) -> Floats:
        """Each example's weight in the forest's prediction for each query. A row sums to 1."""
        homes = self.leaves(examples)
        shares = 1 / np.bincount(homes.ravel())[homes]
        weights = np.array([((homes == leaves) * shares).sum(axis=1) for leaves in self.leaves(queries)])
        weights[weights.sum(axis=1) == 0] = 1.0
        return weights / weights.sum(axis=1, keepdims=True)

    def to_json(self) -> list[dict[str, list]]:
        columns = {"feature": self.feature, "threshold": self.threshold, "right": self.right}
        ends = [*self.roots[1:], len(self.feature)]
        return [
            {name: column[root:end].tolist() for name, column in columns.items()}
            for root, end in zip(self.roots, ends, strict=True)
        ]

    @classmethod
    def from_json(cls, trees: Sequence[Mapping[str, Any]], columns: int) -> Self:
        """Raises `ValueError` unless every path ends at a leaf of its own tree."""
        sizes = np.array([len(tree["feature"]) for tree in trees])
        if not len(trees) or not sizes.all():
            raise ValueError("the forest or one of its trees is empty")
        if any(not len(tree["feature"]) == len(tree["threshold"]) == len(tree["right"]) for tree in trees):
            raise ValueError("the arrays of a tree differ in length")
        feature = np.fromiter(chain.from_iterable(tree["feature"] for tree in trees), np.int64)
        threshold = np.fromiter(chain.from_iterable(tree["threshold"] for tree in trees), np.float64)
        right = np.fromiter(chain.from_iterable(tree["right"] for tree in trees), np.int64)
        ends = np.cumsum(sizes)
        room = np.repeat(ends, sizes) - np.arange(len(feature))
        sound = (feature >= 0) & (feature < columns) & (right > 1) & (right < room) & np.isfinite(threshold)
        if not (sound | (feature == LEAF)).all():
            raise ValueError("a node points outside its tree or at an unknown meta-feature")
        return cls(ends - sizes, feature, threshold, right)


def _nodes(tree: Any) -> dict[str, list]:
    """One of scikit-learn's trees, which it builds depth first."""
    inner = tree.children_left >= 0
    return {
        "feature": np.where(inner, tree.feature, LEAF).tolist(),
        "threshold": [rounded(value, 6) for value in np.where(inner, tree.threshold, 0.0)],
        "right": np.where(inner, tree.children_right - np.arange(tree.node_count), 0).tolist(),
    }
