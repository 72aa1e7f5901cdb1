import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.core.errors import InputError
from fedmon.detect import Sampler, SamplingSettings


def periods(values, **settings):
    sampler = Sampler(SamplingSettings(**settings))
    return np.array([sampler.update({"a": value}) for value in values])


def test_the_period_grows_by_the_papers_step_and_drops_at_a_jump():
    assert periods([5, 5, 5, 5, 90], growth=1, longest=4).tolist() == pytest.approx([1, 2.4, 3.8, 4, 1])


def test_a_lively_stretch_is_read_more_often():
    noise = np.random.default_rng(0).normal(size=1200)
    chosen = periods(noise * np.repeat([0.01, 1], [1000, 200]))
    assert chosen[1000:].mean() < chosen[:1000].mean() / 2


def test_a_sudden_calm_does_not_shorten_the_period():
    chosen = periods(np.cumsum([10] * 50 + [0.001] * 20), imprecision=0.2)
    assert (np.diff(chosen[49:]) >= 0).all()


def test_the_liveliest_metric_sets_the_period():
    sampler = Sampler()
    assert [sampler.update({"disk": 1, "cpu": cpu}) for cpu in (5, 5, 5, 90)][2:] == [6, 1]


@given(st.lists(st.floats(), min_size=1), st.floats(0, 1))
def test_any_readings_give_a_period_within_the_limits(values, imprecision):
    chosen = periods(values, shortest=2, longest=30, imprecision=imprecision)
    assert ((chosen >= 2) & (chosen <= 30)).all()


def test_the_limits_must_be_in_order():
    with pytest.raises(InputError, match="longest"):
        SamplingSettings(shortest=10)
