import numpy as np
import pytest

from fedmon.series import Clock, Stream

DAY = 86_400


@pytest.fixture(scope="session")
def daily():
    """Make a stream with a reading a day, from Monday 2024-01-01."""

    def make(values, name="s"):
        values = np.asarray(values, np.float64)
        return Stream(name, (19_723 + np.arange(len(values))) * DAY, values, Clock("s", DAY))

    return make


@pytest.fixture(scope="session")
def weekly(daily):
    """A rising stream with quiet weekends, in whole numbers, so that trees meet ties."""
    rows = np.arange(420)
    return daily(
        np.round(100 + 0.2 * rows - 20 * (rows % 7 > 4) + np.random.default_rng(0).normal(0, 2, 420))
    )
