"""The settings that every record tries. They are the same for all, so that records can be compared."""

from fedmon.forecast.training.families import Candidate, Family, Range
from fedmon.tuning.families import ANALOGUES
from metalearning.search.space import candidate_at, within

_XGBOOST = {"n_estimators": 20, "reg_lambda": 5.0, "subsample": 0.8}
_ANALOGUES = ("neighbours", "level_weight", "phase_weight", "age_weight", "horizon", "smoothing")
_ANALOGUE_POINTS = (
    (80, 2.0, 2.0, 0.1, 12.0, 3),
    (160, 0.5, 0.5, 2.0, 24.0, 4),
    (40, 10.0, 15.0, 0.1, 6.0, 2),
)
"""A middle way; many recent moments of any level and phase; a few of the same level and phase."""

# From a grid of 64, the few of each family that together came nearest to its best, on 30 synthetic
# sets that are not in the knowledge base. Elastic net needs fewer, as it tunes its own alpha.
_BUILT_IN: dict[str, list[tuple[str, dict]]] = {
    "lasso": [
        ("changes", {"alpha": 0.15}),
        ("levels", {"alpha": 0.04}),
        ("changes", {"alpha": 0.5}),
        ("changes", {"alpha": 0.01}),
    ],
    "linear_svr": [
        ("changes", {"C": 0.005, "epsilon": 0.05}),
        ("changes", {"C": 0.0001, "epsilon": 0.05}),
        ("changes", {"C": 0.3, "epsilon": 0.05}),
        ("levels", {"C": 0.03, "epsilon": 0.05}),
    ],
    "elastic_net": [
        ("changes", {"l1_ratio": 0.3}),
        ("changes", {"l1_ratio": 1.0}),
        ("levels", {"l1_ratio": 1.0}),
    ],
    "xgboost": [
        ("changes", {**_XGBOOST, "max_depth": 3, "learning_rate": 0.1}),
        ("changes", {**_XGBOOST, "max_depth": 4, "learning_rate": 0.25}),
        ("levels", {**_XGBOOST, "max_depth": 2, "learning_rate": 0.3, "subsample": 1.0}),
        ("changes", {**_XGBOOST, "max_depth": 2, "learning_rate": 0.05, "n_estimators": 15}),
    ],
    "huber": [
        ("changes", {"epsilon": 1.5, "alpha": 100.0}),
        ("changes", {"epsilon": 1.35, "alpha": 1000.0}),
        ("levels", {"epsilon": 1.5, "alpha": 100.0}),
        ("changes", {"epsilon": 1.35, "alpha": 10.0}),
    ],
    "quantile": [
        ("changes", {"alpha": 0.03, "quantile": 0.5}),
        ("changes", {"alpha": 0.15, "quantile": 0.5}),
        ("levels", {"alpha": 0.03, "quantile": 0.5}),
        ("levels", {"alpha": 0.007, "quantile": 0.5}),
    ],
}
_ANY_FAMILY = (("changes", 0.5), ("levels", 0.5), ("changes", 0.2), ("changes", 0.8))
"""A target, and how far through its range each numeric setting is."""


def grid(family: Family) -> list[Candidate]:
    """Up to four candidates, with all of their settings."""
    if family is ANALOGUES:
        return [
            Candidate(family.name, dict(zip(_ANALOGUES, point, strict=True))) for point in _ANALOGUE_POINTS
        ]
    points = _BUILT_IN.get(family.name) or [(target, _along(family, share)) for target, share in _ANY_FAMILY]
    found = (Candidate(family.name, {**settings, "target": target}) for target, settings in points)
    return list(dict.fromkeys(within(family, candidate) for candidate in found))


def _along(family: Family, share: float) -> dict:
    shares = [share if isinstance(values, Range) else 0.0 for values in family.space.values()]
    return dict(candidate_at(family, shares).settings)
