"""Choosing the fleet's features by random-forest importance."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fedmon.core.stream import Stream
from fedmon.forecast.training.examples import make_examples
from fedmon.forecast.training.trend import Trend, fit_trend
from fedmon.models.features import FeatureSpec

KEPT_IMPORTANCE = 0.95

_ALWAYS_KEPT = ("level", "change 1")
_TREES = 12
_ROWS_PER_TREE = 300


def feature_importances(
    history: Stream, spec: FeatureSpec, seed: int = 0, trend: Trend | None = None
) -> dict[str, float]:
    """Each feature's share in a forest's account of the stream's changes. Empty with nothing to learn."""
    from sklearn.ensemble import RandomForestRegressor

    examples = make_examples(history, spec, True, fit_trend(history) if trend is None else trend)
    if examples is None:
        return {}
    # With few columns to choose from at a split, features that tell the same story share the credit.
    forest = RandomForestRegressor(
        _TREES,
        max_features="sqrt",
        min_samples_leaf=5,
        max_samples=min(len(examples.target), _ROWS_PER_TREE),
        random_state=seed,
    ).fit(examples.features, examples.target, examples.weights)
    names = np.array([name for name, columns in spec.features.items() for _ in columns])[examples.usable]
    shares = forest.feature_importances_  # Computed anew on each access.
    return {str(name): float(shares[names == name].sum()) for name in dict.fromkeys(names)}


def select_features(spec: FeatureSpec, importances: Sequence[Mapping[str, float]]) -> FeatureSpec:
    """Keep the features that hold 95% of the clients' mean importance."""
    totals = Counter({name: sum(each.get(name, 0.0) for each in importances) for name in spec.features})
    missing = KEPT_IMPORTANCE * totals.total()
    if not missing > 0:
        return spec
    kept = set(_ALWAYS_KEPT)
    for name, importance in totals.most_common():
        if missing > 0:
            kept.add(name)
        missing -= importance
    return replace(spec, selected=tuple(name for name in spec.features if name in kept))
