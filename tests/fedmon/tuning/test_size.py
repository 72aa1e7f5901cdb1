import numpy as np

from fedmon.core.stream import Stream
from fedmon.forecast.training.families import Candidate, families
from fedmon.forecast.training.trend import Trend
from fedmon.models.features import FeatureSpec
from fedmon.protocol import ErrorBound, NodePlan, Plan, encode_compact
from fedmon.tuning.size import BytesTask
from knowledge_base.grid import grid

ROWS = 6000
NOISE = np.random.default_rng(0).normal(size=ROWS)
LINEAR: list[Candidate] = grid(families()["elastic_net"])


def tuned(values, spec):
    """The task on the first half, and the bytes of the second with its plan as a share of those with none."""
    stream = Stream("s", np.arange(ROWS), values)
    history, rest = stream[: ROWS // 2], stream[ROWS // 2 :]
    task = BytesTask(history, 0.1, spec, trend=Trend())
    plan = NodePlan.from_json(task.plan(LINEAR).to_json())
    sizes = [
        len(encode_compact([rest], 0.1, Plan(ErrorBound(0.1), {"s": each}), histories=[history]))
        for each in (plan, NodePlan())
    ]
    return task, plan, sizes[0] / sizes[1]


def test_a_model_that_knows_a_far_lag_earns_its_size():
    moves = NOISE.copy()
    for row in range(40, ROWS):
        moves[row] -= 0.9 * moves[row - 40]
    task, plan, share = tuned(moves, FeatureSpec((1, 40)))
    assert plan.coder_model is not None and share < 0.9
    assert min(map(task.loss, LINEAR)) < 0.9


def test_a_season_gets_its_period():
    _, plan, share = tuned(np.tile(NOISE[:60], ROWS // 60) * 5 + NOISE / 5, FeatureSpec((1, 2)))
    assert plan.period == 60 and share < 0.8


def test_a_random_walk_gets_nothing():
    task, plan, share = tuned(np.cumsum(NOISE), FeatureSpec((1, 2), (50,)))
    assert (plan.model, plan.period, share) == (None, 0, 1) and min(map(task.loss, LINEAR)) > 0.99


def test_a_model_that_was_tuned_for_messages_is_not_sent():
    _, plan, _ = tuned(np.cumsum(NOISE), FeatureSpec((1, 2)))
    model = BytesTask(Stream("s", np.arange(ROWS), NOISE), 0.1, FeatureSpec((1, 2))).trainer.fit(LINEAR[0])
    assert NodePlan(model=model).coder_model is None and plan.tuned_for == "bytes"
