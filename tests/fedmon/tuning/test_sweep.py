"""Tuning the rules on a fleet's counts."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from fedmon.core.errors import InputError
from fedmon.protocol import Decoder, Encoder, NodePlan, count_messages, deadband_messages
from fedmon.protocol.policies.auto.rule_settings import LONGEST_HEAD_START, PLAIN_RULES, SETTINGS
from fedmon.tuning.sweep import Sweep, best_settings, head_starts, sweep_rules
from tests.fedmon.protocol.examples import assert_promise_kept, encode, eventful, stream_of


def tuned_on(histories, bound):
    sweeps = [sweep_rules(history, bound, ()) for history in histories]
    return NodePlan(rule_settings=best_settings(sweeps), head_starts=head_starts(sweeps))


def quick_to_return(seed, count):
    return stream_of(lfilter([1], [1, -0.7], np.random.default_rng(seed).normal(size=count)))


def test_the_fleets_settings_save_messages_on_streams_that_they_have_not_seen():
    tuned = tuned_on([quick_to_return(seed, 1000) for seed in range(8)], 2.0)
    plan = NodePlan(rule_settings=tuned.rule_settings)
    fresh = [quick_to_return(seed, 2000) for seed in range(8, 16)]
    untuned = sum(count_messages(stream, 2.0) for stream in fresh)
    assert sum(count_messages(stream, 2.0, plan) for stream in fresh) < 0.95 * untuned


def test_a_head_start_spares_a_new_stream_the_wait_for_evidence():
    random = np.random.default_rng(0)
    spiky = [stream_of(9.0 * (random.random(200) < 0.03)) for _ in range(80)]
    plan = NodePlan(head_starts=tuned_on(spiky[:40], 1.0).head_starts)
    untuned = sum(count_messages(stream, 1.0) for stream in spiky[40:])
    assert sum(count_messages(stream, 1.0, plan) for stream in spiky[40:]) < 0.95 * untuned


def test_no_rule_gets_a_head_start_on_random_walks():
    walks = np.random.default_rng(0).normal(size=(20, 1000)).cumsum(axis=1)
    assert tuned_on(map(stream_of, walks), 2.0).head_starts == {}


@pytest.mark.parametrize("rule", PLAIN_RULES)
def test_a_stream_unlike_its_fleet_soon_leaves_the_fleets_rule(rule):
    walk = np.random.default_rng(0).normal(size=4000).cumsum()
    plan = NodePlan(head_starts={rule: LONGEST_HEAD_START})
    assert count_messages(stream_of(walk), 2.0, plan) <= 1.03 * deadband_messages(walk, 2.0)


@settings(max_examples=20)
@given(
    st.fixed_dictionaries(
        {
            name: st.floats(min(each.default, *each.others), max(each.others))
            for name, each in SETTINGS.items()
        }
    ),
    st.dictionaries(st.sampled_from(PLAIN_RULES), st.floats(0, LONGEST_HEAD_START)),
)
def test_any_settings_keep_the_promise_and_survive_a_snapshot(rule_settings, starts):
    stream, plan = eventful(), NodePlan(rule_settings=rule_settings, head_starts=starts)
    data = encode(stream, 0.5, plan)[0]
    assert_promise_kept(stream, data)
    encoder = Encoder(stream.name, stream.clock, 0.5, plan)
    first = encoder.feed(stream.values[:500], stream.times[:500])
    encoder = Encoder.restore(encoder.snapshot())
    assert first + encoder.feed(stream.values[500:], stream.times[500:]) + encoder.close() == data


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"rule_settings": {"speed": 1}}, "no setting 'speed'"),
        ({"rule_settings": {"damping": 0}}, "'damping' is from 4 to 128"),
        ({"head_starts": {"line": np.nan}}, "'line' is from 0 to 100"),
    ],
)
def test_a_plan_refuses_what_no_rule_can_take(fields, cause):
    with pytest.raises(InputError, match=cause):
        NodePlan(**fields)


def test_a_sweep_travels_as_json_and_cannot_claim_more_messages_than_readings():
    counts = sweep_rules(eventful(), 0.5, ())
    data = json.loads(json.dumps(counts.to_json()))
    assert Sweep.from_json(data, 1500) == counts
    with pytest.raises(ValueError, match="from 0 to 1,500"):
        Sweep.from_json(data | {"gains": [10**6] * len(counts.gains)}, 1500)


def test_a_band_over_whole_numbers_holds_as_many_of_them_as_it_can():
    values = np.random.default_rng(0).integers(0, 10, 2000)
    view = Decoder().feed(encode(stream_of(values), 4.75)[0])
    assert view.sent[200:].sum() == 0
