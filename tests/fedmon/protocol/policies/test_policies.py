"""What holds for every policy that is not plain `auto` or the deadband."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedmon.core.errors import WireError
from fedmon.predictors import Predictor
from fedmon.protocol import Decoder, Encoder, NodePlan, View
from fedmon.protocol.policies.base import Readings, Setup
from fedmon.protocol.policies.registry import make_receiver, make_sender
from fedmon.series import Clock, Stream


class Runaway(Predictor):
    """Right on a stream that doubles; on any other it overflows."""

    name, window, size = "runaway", 1, 1

    def fit(self, readings, state):
        state[0] = readings[0]

    def predict(self, state):
        state[0] = math.ldexp(state[0], 1)
        return state[0]


EAGER = "start=0,window=5,threshold=0"
CASES = {
    "fedamon": {"policy": "fedamon"},
    "fedamon-eager": {"policy": f"fedamon:{EAGER},alpha=0.3,pool=ar-2-5+lms-2-1+pla-3+holt-3+hw-2"},
    "fedamon-parameters": {"policy": f"fedamon:{EAGER},updates=parameters,pool=ar-2-5+lms-2-1+last"},
    "fedamon-own": {"policy": f"fedamon:{EAGER},pool=runaway+last", "predictors": [Runaway()]},
    "guests": {"policy": "auto:pool=ar-2-9", "predictors": [Runaway()]},
    "delay-1": {"max_delay": 1},
    "delay-32": {"max_delay": 32},
    "delay-1000": {"max_delay": 1000},
    "admin": {"policy": "admin:confidence=0.8,buffer=4"},
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
PLAN = NodePlan(periods=(40,))

any_floats = st.floats() | st.sampled_from([0.0, -0.0, 5e-324, 1.7e308, -1.7e308, 1 / 3, -1 / 3, math.nan])
bounds = st.sampled_from([0.0, 5e-324, 1e-9, 0.1, 0.5, 3.0, 1e300, 1.7e308, "5%"])


def regime(kind, count, random):
    steps = np.arange(count)
    return [
        random.normal(20, 1, count).round(2),
        np.cumsum(random.normal(0, 0.3, count)),
        0.37 * steps,
        30 * np.sin(steps * 0.83),
        20 * np.sin(steps * np.pi / 20) + 9 * (steps % 40 < 7),
        np.where(random.random(count) < 0.05, 50.0, 0.0) + steps % 4,
        2.0 ** (steps % 200),
        1e16 + 2 * random.integers(0, 3, count),
        np.where(random.random(count) < 0.3, np.nan, steps // 9),
    ][kind]


@st.composite
def streams(draw, wild=True):
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    shapes = st.builds(regime, st.integers(0, 8), st.sampled_from([1, 7, 60, 300]), st.just(random))
    parts = shapes | st.lists(any_floats, min_size=1, max_size=12) if wild else shapes
    values = np.concatenate(draw(st.lists(parts, min_size=1, max_size=4)), dtype=float)
    return np.where(np.isinf(values), np.nan, values)


def encode(values, bound, case, **more):
    encoder = Encoder("s", error_bound=bound, plan=PLAN, **case, **more)
    return encoder.feed(values) + encoder.close(), encoder.traffic


def new_decoder(case):
    return Decoder(predictors=case.get("predictors", ()))


def cut(sequence, shares):
    places = [0, *sorted(int(share * len(sequence)) for share in shares), len(sequence)]
    return [sequence[start:end] for start, end in pairwise(places)]


@every_case
@settings(max_examples=60)
@given(values=streams(), bound=bounds, history=st.none() | streams())
def test_the_promise_holds_for_any_input(case, values, bound, history):
    past = None if history is None else Stream("s", np.arange(-len(history), 0), history)
    wire, traffic = encode(values, bound, case, history=past)
    decoder = new_decoder(case)
    view = decoder.feed(wire)
    decoder.finish()
    assert (np.isnan(view.values) == np.isnan(values)).all()
    assert (view.sent.sum(), sum(traffic.wins.values())) == (traffic.messages, len(values))
    with np.errstate(over="ignore"):
        broken = abs(view.values - values) > view.bounds
    if decoder.guaranteed:
        assert not broken.any()
    else:
        assert (np.cumsum(broken) <= 0.2 * np.cumsum(~np.isnan(values))).all()


@every_case
@settings(max_examples=20)
@given(values=streams(), bound=bounds, shares=st.lists(st.floats(0, 1), max_size=5), restores=st.booleans())
def test_batching_and_snapshots_change_nothing(case, values, bound, shares, restores):
    expected, traffic = encode(values, bound, case)
    own = {"predictors": case.get("predictors", ())}
    encoder, wire = Encoder("s", error_bound=bound, plan=PLAN, **case), b""
    for batch in cut(values, shares):
        encoder = Encoder.restore(encoder.snapshot(), **own) if restores else encoder
        wire += encoder.feed(batch)
    assert (wire + encoder.close(), encoder.traffic) == (expected, traffic)

    decoder, views = Decoder(**own), []
    for chunk in cut(expected, shares):
        decoder = Decoder.restore(decoder.snapshot(), **own) if restores else decoder
        decoder.peek(3)
        views.append(decoder.feed(chunk))
    assert View.join(views).values.tobytes() == Decoder(**own).feed(expected).values.tobytes()


@every_case
@settings(max_examples=15)
@given(start=streams(wild=False), one=streams(), other=streams(), bound=st.sampled_from([0.1, 0.5, "5%"]))
def test_no_view_depends_on_readings_past_the_delay(case, start, one, other, bound):
    settled = max(len(start) - case.get("max_delay", 0), 0)
    first, second = (
        new_decoder(case).feed(encode(np.append(start, future), bound, case)[0])[:settled]
        for future in (one, other)
    )
    assert first.values.tobytes() == second.values.tobytes()
    assert first.sent.tobytes() == second.sent.tobytes()


@every_case
@pytest.mark.parametrize("kind", [1, 4, 8])
def test_the_server_can_know_each_view_within_the_delay(case, kind):
    values, delay = regime(kind, 200, np.random.default_rng(kind)), case.get("max_delay", 0)
    expected = new_decoder(case).feed(encode(values, 0.5, case)[0]).values
    encoder, decoder, heard = Encoder("s", error_bound=0.5, plan=PLAN, **case), new_decoder(case), []
    for row, value in enumerate(values):
        heard += decoder.feed(encoder.feed(value)).values.tolist()
        if (due := row - delay) >= 0:
            known = heard + decoder.peek(max(due + 1 - len(heard), 0)).values.tolist()
            np.testing.assert_equal(known[due], expected[due])


@every_case
def test_heartbeats_and_changes_on_the_way_keep_both_ends_in_step(case):
    values = regime(4, 600, np.random.default_rng(0))
    encoder, decoder, views = Encoder("s", error_bound=0.5, **case), new_decoder(case), []
    for turn, batch in enumerate(np.split(values, 12)):
        views.append(decoder.feed(encoder.feed(batch) + encoder.flush()))
        assert decoder.readings == 50 * (turn + 1)
        encoder.set_error_bound([0.5, 0.5, 2.0, 0.0][turn % 4])
        encoder.set_plan(PLAN)
        encoder.reselect()
    view = View.join(views)
    assert np.mean(abs(view.values - values) <= view.bounds) >= (1 if decoder.guaranteed else 0.8)


@every_case
def test_damaged_words_give_a_wire_error_or_some_view(case):
    """Below the checksums, which would catch nearly all of this first."""
    random = np.random.default_rng(0)
    values = np.concatenate([regime(kind, 130, random) for kind in (4, 6, 3)])
    times, bounds, own = np.arange(len(values)), np.full(len(values), 0.5), case.get("predictors", ())
    sender = make_sender(case.get("policy", "auto"), Setup(Clock(), PLAN, case.get("max_delay", 0), own))
    parts = sender.feed(Readings(values, times, bounds, times == 0)), sender.settle()
    sizes, words, _ = map(np.concatenate, zip(*parts, strict=True))
    odd_words = [0, 1, -1, -64, 2, 3, 63, 200, 5000, 2**40, 2**63 - 1, -(2**63)]
    refused = 0
    for trial in range(80):
        bad_sizes, bad_words = sizes.copy(), words.copy()
        if trial % 4 == 0:
            bad_sizes = np.bincount(random.integers(0, 12, len(words) // 20 + 3) ** 2, minlength=len(values))
            bad_words = random.choice(np.array([*odd_words, *words]), bad_sizes.sum())
        else:
            places = random.integers(0, len(words) if trial % 2 else min(len(words), 12), 2)
            bad_words[places] = random.choice(odd_words, 2)
        try:
            views = make_receiver(sender.codec, Clock(), own).feed(bad_sizes, bad_words, times, bounds)
            assert len(views) == len(values)
        except WireError:
            refused += 1
    assert refused
