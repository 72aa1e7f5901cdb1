"""What is left of a fitted regressor once its library is gone: a bias, weights, and trees."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from fedmon.core.errors import InputError

NO_COLUMN = -1


class TreeNode(NamedTuple):
    """A split on `column < number`, or with `NO_COLUMN` a leaf worth `number`."""

    column: int
    number: float


Tree = tuple[TreeNode, ...]
"""In prefix order: a split, all of its "less than" side, then all of the other."""


@dataclass(frozen=True)
class Regressor:
    """`bias + weights · columns + the sum of the trees`. It knows no stream's level or scale."""

    bias: float = 0.0
    weights: tuple[float, ...] = ()
    """One for each column."""
    trees: tuple[Tree, ...] = ()

    def __post_init__(self) -> None:
        nodes = [node for tree in self.trees for node in tree]
        if not all(map(math.isfinite, (self.bias, *self.weights, *(node.number for node in nodes)))):
            raise InputError("a model's parameters must be finite")
        if not all(NO_COLUMN <= node.column < len(self.weights) for node in nodes):
            raise InputError("a tree tests a column that the model does not have")
        for tree in self.trees:
            other_sides(tree)

    @property
    def used_columns(self) -> list[int]:
        """The columns that bear on the result."""
        tested = {node.column for tree in self.trees for node in tree}
        return [column for column, weight in enumerate(self.weights) if weight or column in tested]

    def moved(self, places: Mapping[int, int], width: int) -> "Regressor":
        """The same function of `width` columns, where column `c` has gone to `places[c]`."""
        weights = [0.0] * width
        for old, new in places.items():
            weights[new] = self.weights[old]
        trees = tuple(tuple(TreeNode(places.get(c, NO_COLUMN), x) for c, x in tree) for tree in self.trees)
        return Regressor(self.bias, tuple(weights), trees)

    def unscaled(self, scales: Sequence[float]) -> "Regressor":
        """Undo a division of each column by its scale, made before the fit."""
        weights = tuple(weight / scale for weight, scale in zip(self.weights, scales, strict=True))
        trees = tuple(
            tuple(TreeNode(c, x if c == NO_COLUMN else x * scales[c]) for c, x in tree) for tree in self.trees
        )
        return Regressor(self.bias, weights, trees)

    def times(self, factor: float) -> "Regressor":
        """The result multiplied by `factor`."""
        trees = tuple(
            tuple(TreeNode(c, x * factor if c == NO_COLUMN else x) for c, x in tree) for tree in self.trees
        )
        return Regressor(self.bias * factor, tuple(weight * factor for weight in self.weights), trees)

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data."""
        trees = [{"columns": [c for c, _ in tree], "numbers": [x for _, x in tree]} for tree in self.trees]
        return {"bias": self.bias, "weights": list(self.weights), "trees": trees}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_json` made."""
        trees = tuple(
            tuple(TreeNode(int(c), float(x)) for c, x in zip(tree["columns"], tree["numbers"], strict=True))
            for tree in data["trees"]
        )
        return cls(float(data["bias"]), tuple(map(float, data["weights"])), trees)


def other_sides(tree: Tree) -> dict[int, int]:
    """For each split, where its "not less than" side starts. Refuses nodes that are not one whole tree."""
    starts: dict[int, int] = {}
    waiting = []
    for place, node in enumerate(tree):
        if node.column != NO_COLUMN:
            waiting.append(place)
        elif waiting:
            starts[waiting.pop()] = place + 1
        elif place == len(tree) - 1:
            return starts
        else:
            break
    raise InputError("a tree's nodes do not make one whole tree")


def average(regressors: Sequence[Regressor], sizes: Sequence[float]) -> Regressor:
    """The size-weighted mean of regressors over the same columns: weights are averaged, trees merged."""
    total = sum(sizes)
    parts = [regressor.times(size / total) for regressor, size in zip(regressors, sizes, strict=True)]
    weights = tuple(map(math.fsum, zip(*(part.weights for part in parts), strict=True)))
    trees = tuple(tree for part in parts for tree in part.trees)
    return Regressor(math.fsum(part.bias for part in parts), weights, trees)
