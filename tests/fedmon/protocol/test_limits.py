"""Counters, states, thresholds and relative bounds, under every policy with a hard bound."""

import numpy as np
import pytest

from fedmon.core.errors import InputError
from fedmon.protocol import Decoder, Encoder, ErrorBound, View
from fedmon.protocol.bounds.error_bound import INCREASES
from tests.fedmon.protocol import reference
from tests.fedmon.protocol.examples import rows_of, stream_of, wave

POLICIES = {
    "auto": {},
    "deadband": {"policy": "deadband"},
    "delay": {"max_delay": 16},
    "pool": {"policy": "auto:pool=last+pla-3"},
    "fedamon": {"policy": "fedamon:pool=pla-3+last,start=0"},
    "parameters": {"policy": "fedamon:pool=pla-3+last,start=0,updates=parameters"},
}
every_policy = pytest.mark.parametrize("options", POLICIES.values(), ids=POLICIES)


def counter(seed, rows=1200):
    """Steady, idle, bursting and sporadic stretches, with gaps, resets to about 0, and slight falls."""
    random = np.random.default_rng(seed)
    stretches = [
        random.normal(10, 0.3, 100),
        np.zeros(40),
        random.exponential(300, 10),
        random.poisson(0.2, 50),
    ]
    increases = np.resize(np.concatenate([stretches[at] for at in random.integers(0, 4, 30)]), rows)
    values = 10.0**seed + np.cumsum(increases.round(2))
    for row in np.sort(random.integers(1, rows, 12)):
        values[row:] -= values[row] - random.choice([0.0, 0.5, 0.999]) * values[row - 1]
    values[random.integers(0, rows, 10)] = np.nan
    return values


def view_of(values, error_bound, name="s", **options):
    encoder = Encoder(name, error_bound=error_bound, **options)
    view = Decoder().feed(encoder.feed(values) + encoder.close())
    known = ~np.isnan(values)
    assert (abs(view.values - values)[known] <= view.bounds[known]).all()
    return view


@every_policy
@pytest.mark.parametrize("bound", [0, 0.5, 40, "5%", ErrorBound(0.1, of_reading=0.02)], ids=repr)
def test_a_counters_view_falls_exactly_where_the_counter_does(options, bound):
    for seed in range(4):
        values = counter(seed)
        known = ~np.isnan(values)
        shown, values = view_of(values, bound, "bytes_total", **options).values[known], values[known]
        assert np.array_equal(np.diff(shown) < 0, np.diff(values) < 0)
        assert ((shown >= 0) & (shown <= values)).all()


@every_policy
def test_a_counters_predicted_present_does_not_fall(options):
    encoder, decoder = Encoder("", error_bound=8, kind="counter", **options), Decoder()
    for batch in np.split(counter(1, 600), 120):
        shown = decoder.feed(encoder.feed(batch) + encoder.flush()).values[-1]
        assert not (np.diff([shown, *decoder.peek(30).values]) < 0).any()


@every_policy
@pytest.mark.parametrize("span", [INCREASES, 20])
def test_a_share_on_a_counter_bounds_its_rate(options, span):
    """An increase is short by at most the share of itself, and over by the share of the one before."""
    values = counter(2)
    values = 1e9 + np.cumsum(np.nan_to_num(np.diff(values)).clip(0))
    view = view_of(values, "5%", kind="counter", **options)
    true, seen = (each[span:] - each[:-span] for each in (values, view.values))
    before = values[:-span] - values[np.maximum(np.arange(len(true)) - INCREASES, 0)]
    assert ((true - 0.05 * true <= seen) & (seen <= true + 0.05 * before)).all()
    assert view.bounds.max() > 1 and np.count_nonzero(np.diff(view.bounds)) < len(values) / 20


def test_neither_a_burst_nor_a_reset_widens_a_counters_bound_and_an_idle_one_is_exact():
    increases = np.r_[np.full(60, 10.0), np.full(5, 1e6), np.full(40, 10.0), np.zeros(10)]
    values = np.cumsum(increases)
    values[80:] -= values[80]
    view = view_of(values, "1%", kind="counter")
    assert view.bounds[59] == view.bounds.max() == 0.3
    assert view.bounds[-1] == 0 and view.values[-1] == values[-1]


@pytest.mark.parametrize("options", [{}, {"max_delay": 16}], ids=["auto", "delay"])
def test_a_steady_counter_takes_far_fewer_messages_than_a_deadband(options):
    values = np.cumsum(np.random.default_rng(0).normal(10, 1, 3000))
    sent, held = (
        view_of(values, 30, kind="counter", **each).sent for each in (options, POLICIES["deadband"])
    )
    assert sent.sum() < held.sum() / 5


def test_a_new_wire_does_not_start_below_the_last_view():
    values = np.cumsum(np.r_[np.random.default_rng(0).normal(10, 1, 500), np.zeros(5)])
    assert view_of(values[500:], 30, kind="counter", history=stream_of(values[:500])).values[0] == values[500]


@pytest.mark.parametrize("options", [*POLICIES.values(), {"policy": "admin"}], ids=[*POLICIES, "admin"])
@pytest.mark.parametrize(("name", "kind"), [("valve", "state"), ('wait_bucket{le="0.5"}', None)])
def test_states_and_buckets_are_exact_at_any_bound(options, name, kind):
    values = np.random.default_rng(0).poisson(0.1, 300).cumsum() % 7.0
    view = view_of(values, ErrorBound(0.5, True, of_reading=0.5), name, kind=kind, **options)
    assert np.array_equal(view.values, values) and not view.bounds.any()


@every_policy
@pytest.mark.parametrize("kind", ["gauge", "counter"])
def test_the_view_stays_on_the_readings_side_of_each_threshold(options, kind):
    noise = np.random.default_rng(0).normal(0, 1, 1500)
    values = (80 + 9 * np.sin(np.arange(1500) / 40) + noise).round(1) if kind == "gauge" else counter(1)
    thresholds = np.array([79.9, 80, 85.05, *values[[100, 900]]])
    view = view_of(values, 5, kind=kind, thresholds=thresholds, **options)
    sides = (np.sign(each[:, None] - thresholds) for each in (view.values, values))
    assert np.array_equal(*sides, equal_nan=True)
    assert view.sent.mean() < 0.5 or kind == "counter"


def test_thresholds_hold_under_a_tuned_model_and_the_decoder_of_the_manual_reads_them():
    stream, plan = wave(400)
    middle = float(np.median(stream.values))
    encoder = Encoder(stream.name, stream.clock, 0.5, plan, thresholds=[middle])
    data = encoder.feed(stream.values, stream.times) + encoder.close()
    view = Decoder().feed(data)
    assert np.array_equal(view.values > middle, stream.values > middle)
    assert reference.decode_stream(data)[1] == rows_of(view)


@every_policy
def test_thresholds_can_change_and_neither_batches_nor_snapshots_change_the_bytes(options):
    values, wires = counter(1, 400), []
    for size in (200, 25):
        encoder, wire = Encoder("", error_bound="20%", kind="counter", **options), b""
        for start in range(0, 400, size):
            if start == 200:
                encoder.set_thresholds([values[300]])
            wire += encoder.feed(values[start : start + size])
            encoder = Encoder.restore(encoder.snapshot()) if size < 200 else encoder
        wires.append(wire + encoder.close())
    assert wires[0] == wires[1]
    assert View.join(Decoder().pieces(wires[0])).values[300] == values[300]


@pytest.mark.parametrize("thresholds", [[np.nan], ["hot"], 80])
def test_bad_thresholds_are_refused(thresholds):
    with pytest.raises(InputError, match="finite numbers"):
        Encoder("", thresholds=thresholds)


@every_policy
@pytest.mark.parametrize("floor", [0, 0.5])
def test_a_relative_error_is_a_share_of_each_reading(options, floor):
    random = np.random.default_rng(0)
    values = np.repeat(random.choice([0, 0.4, 3, -6, 2000], 30), 30) * random.normal(1, 0.005, 900)
    view = view_of(values, ErrorBound(floor).with_relative_error("5%"), **options)
    assert (view.bounds <= np.maximum(floor, 0.05 * abs(values))).all()
    assert view.sent.mean() < 0.25
