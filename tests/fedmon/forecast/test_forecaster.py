from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.forecast.ensemble.forecaster import BlendMember, Forecaster
from fedmon.forecast.measures import trailing_mean
from fedmon.forecast.training.families import Candidate
from fedmon.forecast.training.trainer import Trainer
from fedmon.models.features import Column, FeatureKind, FeatureSpec
from fedmon.models.portable import PortableModel, Scaling
from fedmon.models.regressors import Regressor


@pytest.fixture(scope="module")
def blend(weekly):
    trainer = Trainer(weekly[:300], FeatureSpec((7,), (7.0,)))
    models = [trainer.fit(Candidate(name)).pruned() for name in ("lasso", "xgboost")]
    return Forecaster((BlendMember(0.6, models[0]), BlendMember(0.35, models[1])))


@given(values=st.lists(st.floats(0, 1e6) | st.just(np.nan), max_size=30), rows=st.integers(1, 9))
def test_a_trailing_mean_is_of_earlier_rows_only(values, rows):
    before = [[x for x in values[max(row - rows, 0) : row] if x == x] for row in range(len(values))]
    expected = [np.mean(each) if each else 0.0 for each in before]
    np.testing.assert_allclose(trailing_mean(np.array(values), rows), expected, atol=1e-300)


@given(row=st.integers(1, 419), value=st.sampled_from([0.0, np.nan, 1e300, -1.7e308]))
def test_later_readings_move_no_prediction_and_none_is_lost(weekly, blend, row, value):
    changed = replace(weekly, values=np.where(np.arange(len(weekly)) < row, weekly.values, value))
    predicted = blend.predict(changed)
    np.testing.assert_array_equal(predicted[: row + 1], blend.predict(weekly)[: row + 1])
    assert np.isfinite(predicted[1:]).all()


def test_a_path_starts_at_the_one_step_prediction_and_follows_the_season(weekly, blend):
    rows = np.array([320, 350])[:, None] + np.arange(14)
    paths = blend.paths(weekly, rows[:, 0], weekly.times[rows])
    assert paths[:, 0].tolist() == blend.predict(weekly)[rows[:, 0]].tolist()
    assert paths[:1].tolist() == blend.paths(weekly[:320], rows[:1, 0], weekly.times[rows[:1]]).tolist()
    assert np.abs(paths - weekly.values[rows]).mean() < 5


def test_shrinkage_stops_a_season_that_has_stopped(weekly, blend):
    stopped = replace(weekly, values=np.where(np.arange(len(weekly)) < 300, weekly.values, 150.0))
    assert np.abs(blend.members[1].model.predict(stopped)[-20:] - 150).max() > 1
    assert (blend.predict(stopped)[-20:] == 150).all()
    assert (blend.paths(stopped, np.array([400]), stopped.times[None, -20:]) == 150).all()


def test_after_a_level_shift_shrinkage_falls_back_to_the_last_value(daily):
    noise = np.random.default_rng(0).normal(size=300)
    shifted, the_mean = (
        daily(noise + 30 * (np.arange(300) >= 200)),
        PortableModel("test", frame=Scaling(from_last=False)),
    )
    errors = Forecaster((BlendMember(1.0, the_mean),)).predict(shifted) - shifted.values
    assert errors[50:200].std() < 1.03 * noise[50:200].std()
    assert np.abs(errors[210:]).mean() < 1.5
    path = Forecaster((BlendMember(1.0, the_mean),)).paths(shifted, np.array([230]), np.arange(50)[None, :])
    assert np.abs(path - 30).max() < 4


def test_shrinkage_is_quick_when_noise_turns_into_a_walk(daily):
    the_mean = Forecaster((BlendMember(1.0, PortableModel("test", frame=Scaling(from_last=False))),))
    ratios = []
    for noise in np.random.default_rng(0).normal(size=(20, 400)):
        stream = daily(np.append(noise[:300], np.cumsum(noise[300:])))
        ratios.append(np.std((the_mean.predict(stream) - stream.values)[301:]) / np.std(noise[301:]))
    assert np.mean(ratios) < 1.1


def test_small_misses_do_not_shrink_a_rare_large_move(daily):
    pulses = daily(10.0 * (np.arange(200) % 40 == 5))
    model = PortableModel("test", (Column(FeatureKind.LAG, 40),), Regressor(0.01, (1.0,)))
    forecaster = Forecaster((BlendMember(1.0, model),))
    assert np.abs(forecaster.predict(pulses) - pulses.values)[120:].max() < 0.1
    assert forecaster.paths(pulses, np.array([155]), np.arange(20)[None, :])[0, 10] > 9.9


def test_an_explosive_model_gives_a_finite_path(weekly):
    model = PortableModel("test", (Column(FeatureKind.CHANGE, 1),), Regressor(0.0, (50.0,)))
    path = Forecaster((BlendMember(1.0, model),)).paths(weekly, np.array([400]), np.arange(2000)[None, :])
    assert np.abs(path).max() < 1e6
