"""What each policy sends."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.protocol import Decoder, count_messages, deadband_messages, learn_plan, pack_wire
from fedmon.series import read_fleet, split_history
from tests.fedmon.protocol.examples import assert_promise_kept, encode, stream_of, wave

ROWS = np.arange(3000)


def textbook(values, bound):
    last, sent = None, []
    for value in values:
        sent.append(last is None or abs(value - last) > bound)
        last = value if sent[-1] else last
    return sent


def share_of_a_deadband(values, bound):
    return count_messages(stream_of(values), bound) / deadband_messages(values, bound)


@given(
    st.lists(st.integers(-30, 30), max_size=60), st.sampled_from([1, 0.1, 1 / 3, 1e-30]), st.integers(0, 5)
)
def test_the_deadband_policy_is_the_textbook_one_even_at_ties(steps, unit, bound):
    stream = stream_of(np.array(steps) * unit)
    view = assert_promise_kept(stream, encode(stream, bound * unit, policy="deadband")[0])
    assert view.sent.tolist() == textbook(stream.values, bound * unit)
    assert (view.values == stream.values)[view.sent].all()


def test_a_gap_costs_a_message_at_each_end():
    assert deadband_messages([np.nan, np.nan, 1, 1, np.nan, np.inf, 1, 1], 0.5) == 4


@pytest.mark.parametrize("count", [3, 30, 1000])
@pytest.mark.parametrize("bound", [1, 4])
def test_auto_is_a_deadband_where_nothing_is_better(count, bound):
    random = np.random.default_rng(0)
    walks = [
        random.normal(size=count).cumsum(),
        random.standard_t(2, count).cumsum(),
        random.integers(-1, 2, count).cumsum(),
        random.choice([-0.1, 0.1], count).cumsum() * 10,
        (random.normal(0, 10, count) * (random.random(count) < 0.05)).cumsum(),
        np.full(count, 3.3),
    ]
    assert [share_of_a_deadband(values, bound) for values in walks] == [1] * len(walks)


@pytest.mark.parametrize(
    ("values", "most"),
    [
        pytest.param(20.0 * (np.random.default_rng(0).random(3000) < 0.05), 0.6, id="spikes"),
        pytest.param(np.random.default_rng(0).normal(0, 0.5, 3000), 0.45, id="noise"),
        pytest.param(1e6 + 0.3 * ROWS, 0.02, id="ramp"),
        pytest.param(np.resize([0, 9, 3, 3, 7], 3000), 0.03, id="short cycle"),
        pytest.param(ROWS % 97 * 0.5, 0.1, id="sawtooth"),
        pytest.param(500 + 20 * np.sin(ROWS * 2 * np.pi / 144), 0.2, id="long cycle"),
        pytest.param(
            np.r_[np.resize([0, 9, 3], 1000), np.resize([5, 0, 0, 8, 2], 2000)], 0.3, id="new cycle"
        ),
    ],
)
def test_auto_finds_structure_from_a_cold_start(values, most):
    assert share_of_a_deadband(values, 1) <= most


def test_auto_goes_back_to_the_deadband_when_the_structure_ends():
    random = np.random.default_rng(0)
    stream = stream_of(np.r_[random.normal(0, 3, 1000), random.normal(0, 1, 3000).cumsum()])
    rest = stream[1000:]
    assert count_messages(rest, 4, history=stream[:1000]) <= 1.1 * deadband_messages(rest.values, 4)


def test_a_season_that_ends_with_the_history_costs_only_a_few_messages():
    history, losses = stream_of(10 * np.sin(2 * np.pi * ROWS[:240] / 24)), []
    for seed in range(20):
        steps = np.repeat(np.random.default_rng(seed).normal(0, 8, 10), 30)
        rest = stream_of(steps, start=240)
        losses.append(count_messages(rest, 1.5, history=history) - deadband_messages(steps, 1.5))
    assert np.mean(losses) < 6


@pytest.mark.parametrize("pause", [0, 5])
def test_a_planned_profile_keeps_its_phase_and_finds_its_level(pause):
    stream = stream_of(1000 + np.resize(np.random.default_rng(0).normal(0, 9, 24), 1000), start=7)
    history, rest = stream[:250], stream[250 + pause :]
    plan = learn_plan(history, 0.5)
    assert len(plan.profile) == 24
    assert count_messages(rest, 0.5, plan) < 16 < count_messages(rest, 0.5) / 2
    assert count_messages(rest, 0.5, plan, history=history) == 1


def test_a_model_goes_on_the_wire_only_when_it_pays():
    stream, plan = wave(1000)
    data, encoder = encode(stream, 0.5, plan)
    decoder = Decoder()
    decoder.feed(data)
    assert decoder.model == "tuned model"
    assert encoder.traffic.wins["lasso"] > 950 and encoder.traffic.messages < 25
    flat = stream_of(np.ones(1000))
    assert encode(flat, 0.5, plan)[0] == encode(flat, 0.5)[0]


@pytest.mark.parametrize(
    ("fleet", "bound", "most"),
    [
        ("intel_lab", 0.678, 0.9),
        ("acsf1", 0.64, 0.04),
        ("metr_la", 3.38, 0.86),
        ("planetlab", 4.75, 0.75),
        ("ett_h1", 2.75, 0.72),
    ],
)
def test_public_fleets(public_data, fleet, bound, most):
    messages, deadband, streams = 0, 0, []
    for stream in read_fleet(public_data / "fleets" / f"{fleet}.csv").streams:
        history, rest = split_history(stream, 0.3)
        data, _ = encode(rest, bound, learn_plan(history, bound), history=history)
        messages += assert_promise_kept(rest, data).sent.sum()
        deadband += sum(textbook(rest.values.tolist(), bound))
        streams.append(data)
    assert messages <= most * deadband
    assert len(pack_wire(streams)) <= 0.4 * 16 * deadband
