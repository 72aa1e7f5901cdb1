"""The six regressors of FedForecaster's Table 2. Each imports its library only when it is fitted.

The ranges suit features and a target of about unit size. Iterations are capped, since a search makes
hundreds of fits and the last digits of a weight never change a choice.
"""

from typing import Any

from fedmon.core.arrays import Floats
from fedmon.forecast.training.families import Choice, Family, Range, Settings

_LINEAR_PROGRAM_ROWS = 400
_SELECTION = Choice(("cyclic", "random"))


def _lasso(features: Floats, target: Floats, weights: Floats, settings: Settings, seed: int) -> Any:
    from sklearn.linear_model import Lasso

    lasso = Lasso(**settings, precompute=True, max_iter=300, tol=1e-3, random_state=seed)
    return lasso.fit(features, target, weights)


def _linear_svr(features: Floats, target: Floats, weights: Floats, settings: Settings, seed: int) -> Any:
    from sklearn.svm import LinearSVR

    # The squared loss has a Newton solver, which ends in a few steps where the dual one takes thousands.
    svr = LinearSVR(**settings, loss="squared_epsilon_insensitive", dual=False, tol=1e-3, random_state=seed)
    return svr.fit(features, target, weights)


def _elastic_net(features: Floats, target: Floats, weights: Floats, settings: Settings, seed: int) -> Any:
    from sklearn import config_context
    from sklearn.linear_model import ElasticNetCV
    from sklearn.model_selection import TimeSeriesSplit

    folds = TimeSeriesSplit(2, test_size=len(target) // 4)
    net = ElasticNetCV(**settings, alphas=7, cv=folds, max_iter=200, tol=1e-3, random_state=seed)
    with config_context(assume_finite=True, skip_parameter_validation=True):  # It checks for every alpha.
        return net.fit(features, target, weights)


def _xgboost(features: Floats, target: Floats, weights: Floats, settings: Settings, seed: int) -> Any:
    from xgboost import XGBRegressor

    booster = XGBRegressor(**settings, max_bin=32, min_child_weight=8, n_jobs=1, random_state=seed)
    return booster.fit(features, target, sample_weight=weights)


def _huber(features: Floats, target: Floats, weights: Floats, settings: Settings, seed: int) -> Any:
    from sklearn.linear_model import HuberRegressor

    try:
        return HuberRegressor(**settings, max_iter=30).fit(features, target, weights)
    except ValueError:  # Its line search fails where most errors are exactly 0.
        return None


def _quantile(features: Floats, target: Floats, weights: Floats, settings: Settings, seed: int) -> Any:
    from sklearn.linear_model import QuantileRegressor

    latest = slice(-_LINEAR_PROGRAM_ROWS, None)
    quantile = QuantileRegressor(**settings, solver="highs-ds", solver_options={"presolve": False})
    try:
        return quantile.fit(features[latest], target[latest], weights[latest])
    except TypeError:  # How it fails when the solver finds no solution.
        return None


TABLE_2 = (
    Family("lasso", {"alpha": Range(1e-4, 0.5, log=True), "selection": _SELECTION}, _lasso),
    Family("linear_svr", {"C": Range(1e-4, 10, log=True), "epsilon": Range(0.01, 0.1)}, _linear_svr),
    Family("elastic_net", {"l1_ratio": Range(0.3, 1.0), "selection": _SELECTION}, _elastic_net),
    Family(
        "xgboost",
        {
            "n_estimators": Range(5, 20, integer=True),
            "max_depth": Range(2, 10, log=True, integer=True),
            "learning_rate": Range(0.01, 1.0),
            "reg_lambda": Range(0.8, 10.0),
            "subsample": Range(0.1, 1.0),
        },
        _xgboost,
    ),
    Family("huber", {"epsilon": Choice((1.35, 1.0, 1.5)), "alpha": Range(1e-3, 1e3, log=True)}, _huber),
    Family("quantile", {"alpha": Range(1e-3, 0.3, log=True), "quantile": Range(0.1, 0.9)}, _quantile),
)
