from dataclasses import replace

import numpy as np
import pytest

from fedmon.core.errors import InputError
from fedmon.forecast.training.families import Candidate, built_in_families
from fedmon.forecast.training.trend import Trend
from fedmon.models.features import FeatureSpec
from fedmon.protocol import NodePlan, count_messages
from fedmon.tuning.traffic import MonitorTask
from tests.fedmon.protocol.examples import assert_promise_kept, encode, stream_of

SPEC = FeatureSpec(periods=(17.3125, 44.703125))
ROWS = np.arange(1600)
# Two cycles that no one profile of a fair length holds.
BEATS = stream_of(5 * np.sin(2 * np.pi * ROWS / 17.3125) + 4 * np.sin(2 * np.pi * ROWS / 44.703125))
HISTORY, REST = BEATS[:800], BEATS[800:]


def task_for(history, error_bound=1.0):
    return MonitorTask(history, error_bound, SPEC, trend=Trend())


@pytest.mark.parametrize("family", built_in_families())
def test_every_family_runs_in_the_monitor_on_the_node_and_on_both_ends(family):
    model = task_for(HISTORY).trainer.fit(Candidate(family, {"target": "changes"}))
    for runs_on in ("readings", "view"):
        data, encoder = encode(REST, 1.0, NodePlan(model=model, model_runs_on=runs_on))
        assert_promise_kept(REST, data)
        assert encoder.traffic.wins[family] > 0


def test_the_search_buys_fewer_messages():
    task = task_for(HISTORY)
    good, poor = Candidate("huber", {"target": "levels"}), Candidate("last_value")
    assert task.loss(good) < task.loss(poor)
    plan = task.plan([poor, good])
    assert plan.model.family == "huber"
    untuned = count_messages(REST, 1.0, replace(plan, model=None), history=HISTORY)
    assert count_messages(REST, 1.0, plan, history=HISTORY) < 0.5 * untuned


def test_a_model_that_does_worse_than_the_untuned_rules_is_left_out():
    history = stream_of(np.resize(np.random.default_rng(0).normal(0, 9, 50), 800))
    plan = task_for(history).plan([Candidate("lasso")])
    assert plan.model is None and len(plan.profile) == 50


@pytest.mark.parametrize("values", [[], [1.0], [np.nan] * 99, [2.0] * 99, [1e308, -1e308] * 50])
@pytest.mark.parametrize("error_bound", [0, 1.0, "5%"])
def test_histories_with_nothing_to_learn(values, error_bound):
    task = task_for(stream_of(values), error_bound)
    assert 0 < task.loss(Candidate("lasso")) <= 3
    assert task.plan([Candidate("lasso")]).model is None


def test_on_random_walks_the_plan_is_that_of_no_search():
    candidates = [Candidate("lasso"), Candidate("huber"), Candidate("analogues")]
    for walk in np.random.default_rng(0).normal(size=(8, 800)).cumsum(axis=1):
        task = task_for(stream_of(walk))
        assert task.plan(candidates, NodePlan(head_starts={"lean": 9.0})) == task.plan([])


def test_analogues_win_where_no_regressor_can():
    """A thermostat's sawtooth turns at set levels, at no set times."""
    random, value, slope, values = np.random.default_rng(0), 0.0, 0.7, []
    for _ in range(3000):
        value += slope + random.normal(0, 0.15)
        slope = -0.4 if value > 10 else 0.7 if value < 0 else slope
        values.append(value)
    history, rest = stream_of(values)[:1500], stream_of(values)[1500:]
    task = task_for(history)
    plan = task.plan([Candidate("lasso"), Candidate("analogues")])
    assert plan.winner == "analogues"
    untuned = count_messages(rest, 1.0, task.plan([]), history=history)
    assert count_messages(rest, 1.0, plan, history=history) < 0.85 * untuned


def test_analogues_outside_their_space_are_refused():
    with pytest.raises(InputError, match="neighbours = 1000 is outside"):
        task_for(HISTORY).loss(Candidate("analogues", {"neighbours": 1000}))
