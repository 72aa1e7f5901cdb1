from dataclasses import replace

import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from fedmon.core.errors import InputError
from fedmon.forecast import Family, Range, register_family
from fedmon.forecast.folds import forward_folds
from fedmon.forecast.training import families
from fedmon.forecast.training.families import Candidate, built_in_families
from fedmon.forecast.training.selection import feature_importances, select_features
from fedmon.forecast.training.trainer import Trainer
from fedmon.forecast.training.trend import Trend, fit_trend
from fedmon.models.features import FeatureSpec
from fedmon.tuning.accuracy import AccuracyTask

SPEC = FeatureSpec((1, 7), (7.0,))
NOISE = np.random.default_rng(1).normal(size=400)


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setattr(families, "_registered", {})

    def add(estimator):
        def fit_it(features, target, weights, settings, seed):
            return estimator.fit(features, target)

        register_family(Family("mine", {"strength": Range(0.1, 10, log=True)}, fit_it))

    return add


@pytest.mark.parametrize("name", built_in_families())
def test_every_family_learns_a_season_and_fits_at_the_ends_of_its_space(weekly, name):
    task, family = AccuracyTask(weekly, SPEC, trend=Trend(), folds=1), built_in_families()[name]
    assert task.loss(family.default) < 0.6
    for share in (0.0, 1.0):
        settings = {setting: values.at(share) for setting, values in family.space.items()}
        assert task.trainer.fit(Candidate(name, settings)).family == name


def test_the_loss_is_relative_to_the_last_value_at_any_scale(weekly):
    tasks = [
        AccuracyTask(replace(weekly, values=weekly.values * unit), SPEC) for unit in (1, 2.0**700, 2.0**-700)
    ]
    assert {task.loss(Candidate("last_value")) for task in tasks} == {1.0}
    assert len({task.loss(Candidate("lasso")) for task in tasks}) == 1


@pytest.mark.parametrize(
    "values",
    [[], [1.0], [np.nan] * 90, [4.0] * 90, NOISE[:9], [1.7e308, -1.7e308] * 45, [5e-324, 0.0] * 45],
    ids=["empty", "one", "gaps", "constant", "short", "huge", "tiny"],
)
def test_with_nothing_to_learn_a_fit_is_the_last_value(daily, values):
    stream, candidate = daily(values), Candidate("lasso", {"target": "levels"})
    assert Trainer(stream, SPEC).fit(candidate).family == "last_value"
    assert AccuracyTask(stream, SPEC).loss(candidate) == 1.0
    assert feature_importances(stream, SPEC) == {}


@pytest.mark.parametrize("name", built_in_families())
@pytest.mark.parametrize(
    "values",
    [
        np.arange(90.0),
        np.arange(90) == 30,
        np.where(np.arange(90) == 20, 1e140, NOISE[:90]),
        np.where(NOISE > 0, NOISE, np.nan),
    ],
    ids=["ramp", "one blip", "outlier", "half gaps"],
)
def test_awkward_streams_get_a_finite_loss(daily, name, values):
    assert 0 <= AccuracyTask(daily(values), SPEC).loss(Candidate(name)) <= 3


@pytest.mark.parametrize("target", ["changes", "levels"])
def test_a_fit_sees_nothing_after_its_rows(daily, target):
    values = np.cumsum(NOISE + 0.3)
    values[295:300] = np.nan
    changed = np.append(values[:300], values[300:] * -7)
    first, second = (
        Trainer(daily(each), SPEC).fit(Candidate("huber", {"target": target}), 300)
        for each in (values, changed)
    )
    assert bool(first.frame.trend) == (target == "levels")
    assert first == second


def test_folds_run_forward_and_score_only_readings(daily):
    folds = forward_folds(daily([1, 2, 3, 4, 5, np.nan, 7, 8]), 2)
    assert [(fold.start, fold.rows.tolist()) for fold in folds] == [(4, [4]), (6, [6, 7])]


def test_a_stationary_stream_has_no_trend(daily):
    assert fit_trend(daily(NOISE)) == Trend()


def test_prophet_finds_a_slope_and_prints_nothing(daily, capfd, caplog):
    trend = fit_trend(daily(50 + 0.5 * np.arange(400) + NOISE))
    positions, values = np.transpose(trend.knots)
    np.testing.assert_allclose(values, 50 + 0.5 * (positions - positions[0]), rtol=0.03)
    assert Trend.from_json(trend.to_json()) == trend
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_a_trend_that_bends_is_logistic_and_levels_off(daily):
    values = np.cumsum(np.cumsum(NOISE + 1))
    assert values[199] < fit_trend(daily(values)).knots[-1][1] < 1.6 * values[199]


def test_the_forest_finds_the_lag_that_matters(daily):
    steps = NOISE.copy()
    for row in range(9, len(steps)):
        steps[row] += 0.9 * steps[row - 9]
    importances = feature_importances(daily(np.cumsum(steps)), FeatureSpec((5, 9, 11)), trend=Trend())
    assert max(importances, key=importances.get) == "change 9"
    assert "time of day" not in importances


def test_selection_keeps_95_percent_of_the_importance():
    clients = [
        {"lag 7": 0.9, "weekday": 0.06, "mean 4": 0.04},
        {"lag 7": 0.5, "weekday": 0.48, "trend": 0.02},
        {},
    ]
    selected = select_features(SPEC, clients)
    assert list(selected.features) == ["level", "change 1", "lag 7", "weekday"]
    assert FeatureSpec.from_json(selected.to_json()) == selected
    assert select_features(SPEC, [{}]) == SPEC


@pytest.mark.parametrize(
    "estimator",
    [Ridge(), DecisionTreeRegressor(max_depth=5), RandomForestRegressor(3), ExtraTreesRegressor(3)],
    ids=str,
)
def test_a_registered_family_predicts_as_its_library_does(weekly, register, estimator):
    register(estimator)
    trainer, rows = Trainer(weekly, SPEC), np.arange(1, len(weekly))
    model, examples = trainer.fit(Candidate("mine"), 300), trainer.examples(True, 300)
    moves = estimator.predict(model.inputs(weekly, rows)[:, examples.usable] / examples.column_scales)
    np.testing.assert_allclose(model.predict(weekly, rows), weekly.values[:-1] + model.frame.scale * moves)


def test_an_estimator_with_no_portable_form_is_refused(weekly, register):
    register(KNeighborsRegressor())
    with pytest.raises(InputError, match="KNeighborsRegressor has no portable form"):
        Trainer(weekly, SPEC).fit(Candidate("mine"))


@pytest.mark.parametrize(
    ("candidate", "cause"),
    [
        (Candidate("mine"), "not registered"),
        (Candidate("xgboost", {"n_estimators": 10**9}), "outside the search space"),
        (Candidate("xgboost", {"device": "cuda"}), "outside the search space"),
        (Candidate("quantile", {"quantile": 1.0}), "outside the search space"),
    ],
)
def test_a_candidate_outside_the_known_spaces_is_refused(weekly, candidate, cause):
    with pytest.raises(InputError, match=cause):
        Trainer(weekly, SPEC).fit(candidate)


def test_a_built_in_family_cannot_be_replaced():
    with pytest.raises(InputError, match="taken"):
        register_family(Family("lasso", {}, print))
