"""`auto` with the analogues as its winner."""

from dataclasses import replace

import numpy as np
import pytest

from fedmon.core.errors import InputError
from fedmon.protocol import Encoder, NodePlan
from fedmon.protocol.policies.auto.analogues.settings import MOST_NEIGHBOURS, MOST_SMOOTHING, Analogues
from tests.fedmon.protocol.examples import assert_promise_kept, encode, eventful, stream_of

PLAN = NodePlan(analogues=Analogues(), winner_head_start=50.0)
EXTREMES = [
    Analogues(4, 0, 0, 0, 1, 0, 0),
    Analogues(MOST_NEIGHBOURS, 100, 100, 100, 1000, MOST_SMOOTHING, 1e-300),
]


@pytest.mark.parametrize("analogues", [Analogues(), *EXTREMES])
def test_the_promise_holds_and_a_snapshot_changes_no_byte(analogues):
    stream, plan = eventful(5000), replace(PLAN, analogues=analogues)
    data, whole = encode(stream, 0.5, plan)
    assert_promise_kept(stream, data)
    assert whole.traffic.wins["analogues"] > 0
    encoder = Encoder(stream.name, stream.clock, 0.5, plan)
    first = encoder.feed(stream.values[:4500], stream.times[:4500])
    encoder = Encoder.restore(encoder.snapshot())
    assert first + encoder.feed(stream.values[4500:], stream.times[4500:]) + encoder.close() == data


@pytest.mark.parametrize("bound", [0, 1e-9, 1.0, 1e99])
def test_readings_of_any_size(bound):
    random = np.random.default_rng(0)
    values = random.normal(size=600) * 10.0 ** random.choice([-300, 0, 0, 0, 3, 11, 300], 600)
    stream = stream_of(np.append(np.zeros(100), values))
    assert_promise_kept(stream, encode(stream, bound, PLAN)[0])


def test_a_plan_writes_them_only_if_it_has_them_and_checks_them():
    assert NodePlan.from_json(PLAN.to_json()) == PLAN
    assert "analogues" not in NodePlan().to_json()
    with pytest.raises(InputError, match="neighbours"):
        NodePlan.from_json(PLAN.to_json() | {"analogues": {"neighbours": MOST_NEIGHBOURS + 1}})
