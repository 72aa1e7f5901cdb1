"""The encoder and the decoder as a live link uses them."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedmon.core.errors import FedmonError, InputError
from fedmon.core.stream import Clock
from fedmon.protocol import Decoder, Encoder, NodePlan, View
from tests.fedmon.protocol.examples import assert_promise_kept, encode, eventful, rows_of, wave


@pytest.mark.parametrize("tuned", [False, True])
def test_the_server_knows_each_reading_as_soon_as_it_is_taken(tuned):
    stream, plan = wave(400) if tuned else (eventful(900), None)
    encoder, decoder = Encoder(stream.name, stream.clock, 0.5, plan), Decoder()
    live, data = [], b""
    for row, (value, time) in enumerate(zip(stream.values, stream.times, strict=True)):
        message = encoder.feed(value, time)
        data += message
        view = decoder.feed(message) if message else decoder.peek(row + 1 - decoder.readings)
        live += rows_of(view[-1:])
    data += encoder.close()
    assert data == encode(stream, 0.5, plan)[0]
    assert live == rows_of(assert_promise_kept(stream, data))


@settings(max_examples=25)
@given(st.lists(st.integers(0, 600), max_size=15), st.booleans())
def test_any_pieces_and_restarts_give_the_same_view(cuts, tuned):
    stream, plan = wave(300) if tuned else (eventful(600), None)
    data = encode(stream, 0.5, plan)[0]
    decoder, views, edges = Decoder(), [], [0, *sorted(cuts), len(data)]
    for start, stop in pairwise(edges):
        views.append(decoder.feed(data[start:stop]))
        decoder = Decoder.restore(decoder.snapshot())
    assert decoder.ended
    assert rows_of(View.join(views)) == rows_of(Decoder().feed(data))


def test_a_decoder_can_be_saved_or_fed_between_two_pieces():
    encoder = Encoder("tank", error_bound=0)
    data = encoder.feed([1, 2]) + encoder.flush() + encoder.feed([3, 4]) + encoder.close()
    decoder = Decoder()
    pieces = decoder.pieces(data[:-1])
    assert next(pieces).values.tolist() == [1, 2]
    for each in (Decoder.restore(decoder.snapshot()), decoder):
        assert each.feed(data[-1:]).values.tolist() == [3, 4]
        assert each.ended
    assert list(pieces) == []


def test_a_heartbeat_confirms_silent_readings_and_is_no_message():
    encoder, decoder = Encoder("tank", error_bound=1), Decoder()
    assert len(decoder.feed(encoder.feed([5, 5.5, 4.5]))) == 1
    heartbeat = encoder.flush()
    assert rows_of(decoder.feed(heartbeat)) == [(1, 5, 1, False), (2, 5, 1, False)]
    assert len(heartbeat) <= 5
    assert encoder.flush() == b""
    assert encoder.traffic.messages == 1


def test_a_new_bound_starts_at_the_next_reading():
    stream = eventful()
    encoder = Encoder(stream.name, stream.clock, 0.5)
    data = encoder.feed(stream.values[:700])
    encoder.set_error_bound(0.01)
    data += encoder.feed(stream.values[700:]) + encoder.close()
    assert assert_promise_kept(stream, data).bounds.tolist() == [0.5] * 700 + [0.01] * 800
    assert encoder.bound == 0.01


@settings(max_examples=30)
@given(st.lists(st.sampled_from(["model", "profile", "none", "reselect", "gap", "bound"]), max_size=8))
def test_plans_can_change_at_any_time(changes):
    stream, tuned = wave(900)
    plans = {"model": tuned, "profile": NodePlan(profile=(1.0, -1.0, 0.0)), "none": NodePlan()}
    encoder, data = Encoder(stream.name, stream.clock, 0.5, tuned), b""
    for part, change in enumerate([None, *changes]):
        if change in plans:
            encoder.set_plan(plans[change])
        elif change == "reselect":
            encoder.reselect()
        elif change == "bound":
            encoder.set_error_bound(0.1 * part)
        stream.values[100 * part : 100 * part + 3 * (part % 2) + 50 * (change == "gap")] = np.nan
        data += encoder.feed(stream.values[100 * part : 100 * part + 100])
    assert_promise_kept(stream[: 100 * len(changes) + 100], data + encoder.close())


def test_a_snapshot_just_after_a_shared_model_was_dropped_carries_on():
    stream, plan = wave(500)
    stream.values[400:410] = np.nan
    encoder, decoder = Encoder(stream.name, stream.clock, 0.5, plan), Decoder()
    data = encoder.feed(stream.values[:400])
    decoder.feed(data)
    assert decoder.model == "tuned model"
    encoder.set_plan(NodePlan())
    restored = Encoder.restore(encoder.snapshot())
    # The model runs until the next update, and kernels would read past the end of an empty program.
    assert len(restored._sender._tables.program)
    rest = restored.feed(stream.values[400:]) + restored.close()
    assert rest == encoder.feed(stream.values[400:]) + encoder.close()
    assert "" not in restored.traffic.wins
    assert_promise_kept(stream, data + rest)


def test_a_snapshot_keeps_settings_that_came_as_numpy_numbers():
    clock, plan = Clock("s", np.int64(60)), NodePlan(np.float32(4), tuple(np.array([24])))
    restored = Encoder.restore(Encoder("fan", clock, 0.5, plan).snapshot())
    assert (restored.clock, restored.plan) == (clock, plan)


def test_state_does_not_grow_with_the_stream():
    encoder, decoder, sizes = Encoder("node", error_bound="5%"), Decoder(), []
    for seed in range(4):
        noise = np.random.default_rng(seed).normal(0, 0.3, 24_000)
        decoder.feed(encoder.feed(np.resize([0, 5, 9, 2], 24_000) + noise))
        sizes.append((len(encoder.snapshot()), len(decoder.snapshot())))
    assert max(node for node, _ in sizes) < sizes[0][0] + 100 < 64_000
    assert max(server for _, server in sizes) < 1000


@pytest.mark.parametrize(
    ("values", "times", "cause"),
    [
        (["high"], None, "must be numbers"),
        ([[1, 2], [3, 4]], None, "one column"),
        ([1, 2], [11], "one time"),
        ([1], [10.5], "as an integer"),
        ([1, 2], [12, 11], "must not decrease"),
        ([1], [9], "must not decrease"),
    ],
)
def test_bad_readings_are_refused_and_do_no_harm(values, times, cause):
    encoder = Encoder("fan", error_bound=0)
    data = encoder.feed(7, 10)
    with pytest.raises(InputError, match=f"fan: .*{cause}"):
        encoder.feed(values, times)
    assert Decoder().feed(data + encoder.feed(8) + encoder.close()).times.tolist() == [10, 11]


def test_a_closed_encoder_takes_no_more():
    encoder = Encoder("fan")
    assert len(Decoder().feed(encoder.close())) == 0
    with pytest.raises(FedmonError, match="closed"):
        encoder.feed(1)


def test_a_damaged_snapshot_is_refused():
    snapshot = Encoder("fan").snapshot()
    for damaged in (b"", snapshot[:-1], snapshot[:50] + b"!" + snapshot[51:], Decoder().snapshot()):
        with pytest.raises(InputError, match="snapshot"):
            Encoder.restore(damaged)


def test_no_training_library_is_loaded():
    code = (
        "import sys; from fedmon.protocol import *; Encoder('a', error_bound=1); "
        "print({'pandas', 'sklearn', 'scipy.stats', 'flwr', 'xgboost'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
