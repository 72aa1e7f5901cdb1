import numpy as np
import pytest

from fedmon.core.stream import Clock
from fedmon.seasonality.profiles import calendar_periods, estimate_profile, find_period, median


@pytest.mark.parametrize("period", [2, 4, 7, 24, 97, 288])
def test_the_period_is_found_under_drift_and_spikes(period):
    random = np.random.default_rng(period)
    count = max(6 * period, 200)
    values = (
        np.resize(random.permutation(period) * 20 / period, count) + random.normal(0, 0.1, count).cumsum()
    )
    values[random.integers(0, count, 3)] += 100
    assert find_period(values, 1.0, ()) == period


def test_a_harmonic_does_not_stand_in_for_the_period_when_messages_are_few():
    hours = np.arange(3000) * 2 * np.pi / 24
    values = np.sin(hours) + 0.5 * np.sin(4 * hours) + np.random.default_rng(0).normal(0, 0.5, 3000)
    assert find_period(values, 2.7, (3, 6, 12)) == 24


def test_a_random_walk_has_no_period():
    assert find_period(np.random.default_rng(0).normal(size=2000).cumsum(), 1.0, (24, 288)) == 0


def test_a_long_profile_is_smoothed_where_it_is_noise_and_kept_where_it_is_not():
    random = np.random.default_rng(0)
    smooth, rough = 5 * np.sin(np.arange(288) * 2 * np.pi / 288), random.normal(0, 5, 288)
    assert (estimate_profile(np.tile(smooth, 3) + random.normal(size=864), 288)[0] - smooth).std() < 0.3
    assert (estimate_profile(np.tile(rough, 3), 288)[0] - rough).std() < 1e-9


@pytest.mark.parametrize("shape", [(1,), (6,), (7,), (4, 3), (5, 3)])
def test_the_median_is_numpys_to_the_bit(shape):
    values = np.random.default_rng(0).normal(size=shape)
    assert median(values).tobytes() == np.median(values, axis=0).tobytes()


def test_calendar_periods():
    assert calendar_periods(Clock("ms", 300_000)) == [12, 288, 2016]
    assert calendar_periods(Clock()) == calendar_periods(Clock("s", 0)) == []
