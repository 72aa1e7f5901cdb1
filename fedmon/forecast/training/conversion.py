"""From a library's fitted estimator to a `Regressor` that predicts the same."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from fedmon.core.errors import InputError
from fedmon.models.regressors import NO_COLUMN, Regressor, Tree, TreeNode, average

_NO_CHILD = -1


def to_regressor(estimator: Any, width: int) -> Regressor:
    """Convert a linear model, an `XGBRegressor`, or a scikit-learn tree or forest over `width` columns."""
    if hasattr(estimator, "get_booster"):
        return _from_xgboost(estimator, width)
    if hasattr(estimator, "coef_"):
        return Regressor(float(np.ravel(estimator.intercept_)[0]), tuple(np.ravel(estimator.coef_).tolist()))
    if hasattr(estimator, "tree_"):
        return Regressor(0.0, (0.0,) * width, (_from_sklearn_tree(estimator.tree_),))
    if {"RandomForestRegressor", "ExtraTreesRegressor"} & {base.__name__ for base in type(estimator).__mro__}:
        members = [to_regressor(member, width) for member in estimator.estimators_]
        return average(members, [1.0] * len(members))
    raise InputError(
        f"{type(estimator).__name__} has no portable form: a family's fit must return a fitted linear model, "
        "an XGBRegressor, or a scikit-learn regression tree or forest"
    )


def _from_xgboost(estimator: Any, width: int) -> Regressor:
    learner = json.loads(estimator.get_booster().save_raw("json"))["learner"]
    trees = tuple(
        _in_prefix_order(
            tree["left_children"],
            tree["right_children"],
            tree["split_indices"],
            np.array(tree["split_conditions"], np.float32).tolist(),  # holds the leaves' values too
        )
        for tree in learner["gradient_booster"]["model"]["trees"]
    )
    base_score = float(learner["learner_model_param"]["base_score"].strip("[]"))
    return Regressor(base_score, (0.0,) * width, trees)


def _from_sklearn_tree(tree: Any) -> Tree:
    # scikit-learn tests `<=`, so take the first float32 above its threshold.
    nearest = tree.threshold.astype(np.float32)
    above = np.where(nearest > tree.threshold, nearest, np.nextafter(nearest, np.float32(np.inf)))
    numbers = np.where(tree.children_left == _NO_CHILD, tree.value[:, 0, 0], above)
    return _in_prefix_order(tree.children_left, tree.children_right, tree.feature.tolist(), numbers.tolist())


def _in_prefix_order(
    left: Sequence[int], right: Sequence[int], columns: Sequence[int], numbers: Sequence[float]
) -> Tree:
    nodes, waiting = [], [0]
    while waiting:
        node = waiting.pop()
        if left[node] == _NO_CHILD:
            nodes.append(TreeNode(NO_COLUMN, numbers[node]))
        else:
            nodes.append(TreeNode(columns[node], numbers[node]))
            waiting += [right[node], left[node]]
    return tuple(nodes)
