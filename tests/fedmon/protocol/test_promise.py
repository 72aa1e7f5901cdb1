"""The bound holds for any input, and no decision looks ahead."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedmon.core.errors import FedmonWarning
from fedmon.core.stream import Clock, Stream
from fedmon.models.features import Column, FeatureKind
from fedmon.models.portable import PortableModel, Scaling
from fedmon.models.regressors import Regressor
from fedmon.protocol import Decoder, Encoder, ErrorBound, NodePlan, deadband_messages, learn_plan
from tests.fedmon.protocol import reference
from tests.fedmon.protocol.examples import assert_promise_kept, encode, eventful, rows_of, stream_of, wave

any_reading = st.floats(allow_infinity=False) | st.integers(-5, 5).map(float)
any_bound = (
    st.floats(0, allow_infinity=False)
    | st.sampled_from([0.0, 0.5, 1.0])
    | st.builds(ErrorBound, st.floats(0, 2), st.just(True), st.integers(2, 50))
)
policies = st.sampled_from(["auto", "deadband"])


@settings(max_examples=250)
@given(st.lists(any_reading, max_size=40), st.integers(1, 12), any_bound, policies)
@pytest.mark.filterwarnings("ignore:.*far from the other readings")
def test_any_readings_and_any_bound(pattern, repeats, error_bound, policy):
    stream = stream_of(pattern * repeats)
    data, encoder = encode(stream, error_bound, policy=policy)
    view = assert_promise_kept(stream, data)
    assert encoder.traffic.messages == view.sent.sum()
    assert encoder.traffic.bytes == len(data)
    assert encoder.traffic.deadband_messages == deadband_messages(stream.values, view.bounds)
    assert reference.decode_stream(data)[1] == rows_of(view)
    if isinstance(error_bound, float):
        assert (view.bounds == error_bound).all()


@settings(max_examples=150)
@given(
    st.integers(0, 99),
    st.integers(-320, 300),
    st.integers(0, 18),
    st.sampled_from([0, 1e-9, 0.1, 0.5, 3]),
    st.dictionaries(st.integers(0, 599), any_reading, max_size=5),
    st.booleans(),
)
def test_lively_streams_at_any_scale_with_wild_readings(seed, scale, offset, bound, wild, warm):
    values = (eventful(600, seed).values + 10.0**offset * (scale < 280)) * 10.0**scale
    values[list(wild)] = list(wild.values())
    stream, bound = stream_of(values), bound * 10.0**scale
    history, rest = stream[: 450 * warm], stream[450 * warm :]
    assert_promise_kept(rest, encode(rest, bound, learn_plan(history, bound), history=history)[0])


@settings(max_examples=60)
@given(
    st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-9, 9), max_size=20),
    st.builds(
        Clock,
        st.sampled_from(["step", "s", "ms", "us", "ns"]),
        st.integers(0, 3),
        st.booleans(),
        st.booleans(),
    ),
    st.text(max_size=8),
)
def test_names_clocks_and_times_come_back(times, clock, name):
    stream = Stream(name, np.array(sorted(times), np.int64), np.arange(len(times)) // 3 * 1.0, clock)
    data = encode(stream, 0.5)[0]
    view = assert_promise_kept(stream, data)
    assert reference.decode_stream(data) == (name, rows_of(view))


@pytest.mark.parametrize("runs_on", ["readings", "view"])
@pytest.mark.parametrize("weight", [-3.0, 60000.0])
def test_a_model_that_diverges(runs_on, weight):
    model = PortableModel("lasso", (Column(FeatureKind.LEVEL),), Regressor(0.0, (weight,)), Scaling(False))
    # Following the model at first makes it the leader, and then it runs away, above all in the gap.
    values = np.concatenate([np.tile(weight ** np.arange(3), 60), np.full(900, np.nan), np.ones(50)])
    stream = stream_of(values)
    assert_promise_kept(stream, encode(stream, 0.1, NodePlan(model=model, model_runs_on=runs_on))[0])


def test_an_infinite_reading_is_a_gap_with_one_warning():
    encoder = Encoder("pump", error_bound=1)
    with pytest.warns(FedmonWarning, match="pump: infinite") as caught:
        data = encoder.feed([1, np.inf, 2]) + encoder.feed(-np.inf) + encoder.close()
    assert len(caught) == 1
    assert np.isnan(Decoder().feed(data).values).tolist() == [False, True, False, True]


@pytest.mark.parametrize("error_bound", [0.5, "5%"])
@pytest.mark.parametrize("cut", [1, 19, 20, 333, 900])
def test_later_readings_change_nothing_earlier(cut, error_bound):
    stream, other = eventful(), eventful()
    other.values[cut:] = eventful(seed=1).values[cut:] * 7
    first, second = (Decoder().feed(encode(each, error_bound)[0]) for each in (stream, other))
    assert rows_of(first[:cut]) == rows_of(second[:cut])
    assert rows_of(first) != rows_of(second)


@settings(max_examples=25)
@given(st.lists(st.integers(0, 1500), max_size=12), st.sampled_from([0.5, "5%"]), policies, st.booleans())
def test_batches_and_restarts_change_no_byte(cuts, error_bound, policy, tuned):
    stream, plan = wave(1500) if tuned else (eventful(), None)
    encoder, data = Encoder(stream.name, stream.clock, error_bound, plan, policy), b""
    for values, times in zip(
        np.split(stream.values, sorted(cuts)), np.split(stream.times, sorted(cuts)), strict=True
    ):
        data += encoder.feed(values, times)
        encoder = Encoder.restore(encoder.snapshot())
    whole, unbroken = encode(stream, error_bound, plan, policy)
    assert data + encoder.close() == whole
    assert encoder.traffic == unbroken.traffic


def test_streams_longer_than_a_block():
    values = np.concatenate([np.zeros(40_000), eventful(20_000).values, np.full(20_000, np.nan), [1.0]])
    stream = stream_of(values)
    data = encode(stream, 0.5)[0]
    assert_promise_kept(stream, data)
    encoder = Encoder(stream.name, stream.clock, 0.5)
    assert b"".join(encoder.feed(part) for part in np.array_split(values, 7)) + encoder.close() == data
    assert max(len(view) for view in Decoder().pieces(data)) == 16_384
