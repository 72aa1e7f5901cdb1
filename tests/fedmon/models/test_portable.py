import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from fedmon.core.errors import InputError
from fedmon.forecast.training.families import Candidate, built_in_families
from fedmon.forecast.training.trainer import Trainer
from fedmon.forecast.training.trend import Trend
from fedmon.models.features import PERIOD_STEPS, Column, FeatureKind, FeatureSpec
from fedmon.models.portable import PortableModel, Scaling
from fedmon.models.program import next_value
from fedmon.models.regressors import NO_COLUMN, Regressor, TreeNode, average
from fedmon.series import Stream

SPEC = FeatureSpec((1, 7), (7.0,))
RISING = Trend(((19_723, 95.0), (20_500, 250.0)))


def blank(*columns, **frame):
    return PortableModel("test", columns, Regressor(0.0, (0.0,) * len(columns)), Scaling(**frame))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("target", ["changes", "levels"])
@pytest.mark.parametrize("name", built_in_families())
def test_every_family_predicts_as_its_library_does(weekly, name, target):
    family, trainer = built_in_families()[name], Trainer(weekly, SPEC, seed=3, trend=RISING)
    settings = dict(family.default.settings)
    del settings["target"]
    examples = trainer.examples(target == "changes", 300)
    estimator = family.fit(examples.features, examples.target, examples.weights, settings, 3)
    model = trainer.fit(Candidate(name, {"target": target}), 300)

    rows = np.arange(1, len(weekly))
    features = model.inputs(weekly, rows)[:, examples.usable] / examples.column_scales
    anchor = weekly.values[rows - 1] if target == "changes" else model.frame.centre
    expected = anchor + model.frame.scale * estimator.predict(features).astype(np.float64)
    stored = PortableModel.from_json(json.loads(json.dumps(model.pruned().to_json())))

    assert model.regressor.used_columns
    np.testing.assert_allclose(
        stored.predict(weekly, rows), expected, rtol=1e-6 if name == "xgboost" else 1e-12
    )


def test_columns_of_readings():
    stream = Stream("s", np.arange(5), np.array([1.0, 2.0, np.nan, 8.0, 99.0]))
    columns = [
        Column(FeatureKind.LEVEL),
        Column(FeatureKind.LAG, 4),
        Column(FeatureKind.CHANGE, 1),
        Column(FeatureKind.MEAN, 4),
        Column(FeatureKind.TREND),
    ]
    frame = {"centre": 4.0, "scale": 2.0, "trend": ((0, 0.0), (8, 6.0))}

    assert blank(*columns, **frame).inputs(stream, [4]).tolist() == [[2, -3.5, 3, -2.375, 1]]
    assert blank(*columns, **frame, from_last=False).inputs(stream, [4]).tolist() == [[2, -1.5, 3, -0.375, 3]]


def test_the_trend_is_flat_beyond_its_knots():
    model = blank(Column(FeatureKind.TREND), from_last=False, trend=((2, 1.0), (4, 5.0), (5, 2.0)))
    inputs = model.inputs(Stream("s", np.arange(8), np.zeros(8)), np.arange(8))
    assert inputs.ravel().tolist() == [1, 1, 1, 3, 5, 2, 2, 2]


def test_waves_are_sines_and_cosines_also_before_1970():
    times = np.arange(-50, 50)
    model = blank(
        *(Column(FeatureKind.SEASON, int(12.5 * PERIOD_STEPS), part) for part in range(4)), spacing=1
    )
    angles = 2 * np.pi * times / 12.5
    expected = np.column_stack([np.sin(angles), np.cos(angles), np.sin(2 * angles), np.cos(2 * angles)])
    np.testing.assert_allclose(
        model.inputs(Stream("s", times, np.ones(100)), np.arange(100)), expected, atol=1e-3
    )


def test_weekdays_start_on_monday_and_steps_have_none(daily):
    columns, week = [Column(FeatureKind.WEEKDAY, 0, day) for day in range(7)], daily(np.ones(7))
    assert (blank(*columns, ticks_per_second=1).inputs(week, np.arange(7)) == np.eye(7)).all()
    assert not blank(*columns).inputs(week, np.arange(7)).any()


def test_a_ring_gives_the_same_bits_as_the_whole_stream(weekly):
    model = Trainer(weekly, SPEC, trend=RISING).fit(Candidate("xgboost", {"target": "levels"}))
    program, ring, predicted = model.program(), np.full(128, weekly.values[0]), []
    for row, (time, value) in enumerate(zip(weekly.times, weekly.values, strict=True)):
        predicted.append(next_value(program, ring, row, 127, row, time))
        ring[row & 127] = value
    assert predicted[1:] == model.predict(weekly)[1:].tolist()


def test_the_default_repeats_the_last_reading_and_knows_nothing_before_the_first(daily):
    predicted = PortableModel().predict(daily([np.nan, 3, np.nan, 5, 6]))
    np.testing.assert_array_equal(predicted, [np.nan, np.nan, 3, 3, 5])


@pytest.mark.parametrize("family", ["lasso", "xgboost"])
def test_an_average_predicts_the_weighted_mean(weekly, family):
    trainer = Trainer(weekly, SPEC)
    model = trainer.fit(Candidate(family))
    parts = [model.regressor, trainer.fit(Candidate(family), 200).regressor]
    first, second, both = (
        replace(model, regressor=each).predict(weekly) for each in (*parts, average(parts, [3, 1]))
    )
    np.testing.assert_allclose(both, 0.75 * first + 0.25 * second)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Regressor(np.inf),
        lambda: Regressor(0.0, (0.0,), ((TreeNode(0, 1.0), TreeNode(NO_COLUMN, 1.0)),)),
        lambda: Regressor(0.0, (0.0,), ((TreeNode(NO_COLUMN, 1.0), TreeNode(NO_COLUMN, 1.0)),)),
        lambda: Regressor(
            0.0, (0.0,), ((TreeNode(1, 1.0), TreeNode(NO_COLUMN, 1.0), TreeNode(NO_COLUMN, 1.0)),)
        ),
        lambda: blank(Column(FeatureKind.LAG, 0)),
        lambda: blank(Column(FeatureKind.LAG, 5000)),
        lambda: blank(Column(FeatureKind.SEASON, 0)),
        lambda: Scaling(scale=0.0),
        lambda: Scaling(trend=((1, 0.0), (1, 1.0))),
    ],
)
def test_what_the_kernel_could_not_run_is_refused(make):
    with pytest.raises(InputError):
        make()


def test_running_a_model_imports_no_training_library():
    code = (
        "import sys, fedmon.models.packing, fedmon.forecast.saved\n"
        "print({'sklearn', 'xgboost', 'prophet', 'statsmodels', 'skopt', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
