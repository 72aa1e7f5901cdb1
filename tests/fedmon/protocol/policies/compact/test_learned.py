import numpy as np
import pytest

from fedmon.core.errors import WireError
from fedmon.protocol import GroupDecoder, GroupEncoder
from fedmon.protocol.policies.compact import group as group_module
from fedmon.protocol.policies.compact.learned import pools, weights
from tests.fedmon.protocol.policies.compact.examples import bits, echo, group, tables

RANDOM = np.random.default_rng(0)
WALK = np.cumsum(RANDOM.normal(size=(3000, 1)), axis=0)
CYCLE = np.tile(RANDOM.normal(size=(100, 1)), (30, 1)) * 10


def size(values, bound=0.1, model=None, period=0, **settings):
    encoder = GroupEncoder(**settings)
    for _ in values.T:
        encoder.set_model(encoder.join(), model, period=period)
    encoded = encoder.encode(np.arange(len(values)), values, bound)
    assert (GroupDecoder().decode(encoded.frame).views == encoded.views).all()
    return len(encoded.frame)


def test_gaussian_steps_cost_little_more_than_their_entropy():
    entropy = np.log2(np.sqrt(2 * np.pi * np.e * (1 + 2 * 0.2**2 / 12)) / 0.2) * len(WALK) / 8
    assert 0.98 < size(WALK) / entropy < 1.05


@pytest.mark.parametrize("bound", [0, 0.1])
def test_a_stream_that_follows_another_costs_far_less(bound):
    walk = np.round(WALK, 1 if bound == 0 else 6)
    assert size(np.hstack([walk, walk[::-1], 3 - walk]), bound) < 2.4 * size(walk, bound)


@pytest.mark.parametrize("plan", [{"period": 100}, {"model": echo(100)}])
def test_a_plan_saves_bytes_where_it_is_right_and_costs_little_where_it_is_wrong(plan):
    assert size(CYCLE, **plan) < 0.5 * size(CYCLE)
    assert size(WALK, **plan) < 1.03 * size(WALK)


def test_a_short_cycle_needs_no_plan():
    values = np.tile(CYCLE[:7], (400, 1))
    assert size(values) < 0.3 * size(values, learned=False)


def test_a_view_depends_on_neither_its_group_nor_its_plan_nor_the_network():
    for seed in range(20):
        encoder, times, columns = group(seed)
        together = encoder.encode(times, *tables(columns))
        for slot, each in enumerate(columns):
            encoder = GroupEncoder(learned=False)
            encoder.set_thresholds(encoder.join(each.kind, each.of_reading), each.thresholds)
            alone = encoder.encode(times, *tables([each]))
            assert (bits(alone.views[:, 0]) == bits(together.views[:, slot])).all()
            assert (alone.sent[:, 0] == together.sent[:, slot]).all()


def test_nothing_that_is_learned_is_nan_or_infinite():
    """A NaN's bits differ between processors, so the two ends could part."""
    for seed in range(100):
        encoder, times, columns = group(seed)
        encoder.encode(times, *tables(columns))
        *records, _, memory = encoder._state.arrays
        floats = [each[name] for each in records for name in each.dtype.names if each[name].dtype.kind == "f"]
        assert all(np.isfinite(each).all() for each in (*floats, memory))


def test_plans_come_and_go_without_disturbing_others_or_leaving_room_behind():
    encoder, decoder, sizes = GroupEncoder(), GroupDecoder(), []
    encoder.join(), encoder.set_model(encoder.join(), echo(100), period=100)
    for start in range(0, 3000, 100):
        encoder.leave(0)
        encoder.set_model(encoder.join(), echo(3), period=start % 7)
        frame = encoder.encode(start + np.arange(100), np.hstack([0 * CYCLE, CYCLE])[:100], 0.1).frame
        decoder.decode(frame)
        sizes.append(len(frame))
    assert decoder.checksum == encoder.checksum and sizes[-1] < 0.6 * sizes[0]
    assert len(decoder._state.pools.memory) < 400


def test_plans_beyond_the_limit_are_passed_over_by_an_encoder_and_refused_by_a_decoder(monkeypatch):
    encoder = GroupEncoder()
    encoder.set_model(encoder.join(), None, period=100)
    frame = encoder.encode([0], [[1.0]], 0).frame
    for module in (pools, group_module):
        monkeypatch.setattr(module, "MAX_POOL_BYTES", 1000)
    assert size(CYCLE, period=100) == size(CYCLE)
    with pytest.raises(WireError, match="plans would take"):
        GroupDecoder().decode(frame)


def test_weights_from_a_later_release_are_named():
    with pytest.raises(WireError, match="newer fedmon"):
        weights.starting_weights(weights.VERSION + 1)


def test_decimals_that_went_through_a_float32_cost_what_decimals_do():
    decimals = np.round(20 + WALK, 1)
    assert size(decimals.astype(np.float32).astype(float), 0) < 1.05 * size(decimals, 0)
