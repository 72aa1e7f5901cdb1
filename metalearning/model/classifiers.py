"""The classifiers of FedForecaster's Table 4, which learn the bare winner. They are only compared."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
from sklearn import ensemble
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

EXTRA = ("lightgbm", "catboost")
"""These come with the `classifiers` extra, as packages of the same names."""


def _scaled(classifier: Any) -> Any:
    """Counts, rates and kurtoses span many powers of ten."""
    return make_pipeline(FunctionTransformer(np.arcsinh), StandardScaler(), classifier)


def _xgboost(seed: int) -> Any:
    from xgboost import XGBClassifier

    settings = {"max_depth": 3, "learning_rate": 0.08, "colsample_bytree": 0.5, "max_bin": 32}
    return XGBClassifier(n_estimators=60, **settings, n_jobs=1, random_state=seed)


def _lightgbm(seed: int) -> Any:
    from lightgbm import LGBMClassifier

    settings: dict[str, Any] = {"num_leaves": 8, "learning_rate": 0.05, "colsample_bytree": 0.5}
    return LGBMClassifier(
        n_estimators=60, min_child_samples=10, **settings, n_jobs=1, verbose=-1, random_state=seed
    )


def _catboost(seed: int) -> Any:
    from catboost import CatBoostClassifier

    quiet = {"verbose": False, "allow_writing_files": False, "thread_count": 1}
    return CatBoostClassifier(150, learning_rate=0.08, depth=4, border_count=32, **quiet, random_seed=seed)


CLASSIFIERS: dict[str, Callable[[int], Any]] = {
    "random_forest": lambda seed: ensemble.RandomForestClassifier(150, min_samples_leaf=2, random_state=seed),
    "extra_trees": lambda seed: ensemble.ExtraTreesClassifier(150, min_samples_leaf=2, random_state=seed),
    "gradient_boosting": lambda seed: ensemble.GradientBoostingClassifier(
        n_estimators=60, learning_rate=0.05, max_features="sqrt", random_state=seed
    ),
    "logistic_regression": lambda seed: _scaled(LogisticRegression(C=0.1, max_iter=500)),
    "mlp": lambda seed: _scaled(MLPClassifier((32,), alpha=3.0, max_iter=300, random_state=seed)),
    "xgboost": _xgboost,
    "lightgbm": _lightgbm,
    "catboost": _catboost,
}
"""Each makes an unfitted classifier from a seed."""


def installed_classifiers() -> list[str]:
    return [name for name in CLASSIFIERS if name not in EXTRA or find_spec(name)]
