import numpy as np
import pytest

from fedmon.forecast.training.families import Candidate
from fedmon.series import Clock, Stream
from metalearning import Record, Trial
from metalearning.features.fleet import FEATURE_NAMES


@pytest.fixture(scope="session")
def stream():
    def make(values, seconds=0):
        values = np.asarray(values, np.float64)
        clock = Clock("s", seconds) if seconds else Clock()
        return Stream("a", np.arange(len(values)) * (seconds or 1), values, clock)

    return make


@pytest.fixture(scope="session")
def two_worlds():
    """Records where `repeats_avg` decides: below a half, lasso wins with a small alpha; above, xgboost."""
    rng = np.random.default_rng(0)
    order = ["lasso", "elastic_net", "linear_svr", "huber", "quantile", "xgboost"]
    records = []
    for index in range(60):
        high = index % 2
        features = dict.fromkeys(FEATURE_NAMES, 0.0)
        features |= {"repeats_avg": round(0.6 * high + 0.4 * rng.random(), 3), "clients": float(index % 7)}
        settings = {"lasso": {"alpha": 0.3 if high else 0.001}}
        trials = tuple(
            Trial(Candidate(family, settings.get(family, {})), 1 + 0.1 * rank)
            for rank, family in enumerate(order[::-1] if high else order)
        )
        records.append(Record(f"set {index}", f"source {index // 4}", "", features, {"accuracy": trials}))
    return records
