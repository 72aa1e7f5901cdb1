import numpy as np
import pytest

from fedmon.core.errors import FedmonWarning, InputError
from fedmon.core.stream import Stream
from fedmon.protocol import Encoder, ErrorBound, decode_wire, encode_compact, unpack_wire
from fedmon.protocol.bounds.error_bound import INCREASES
from fedmon.protocol.policies.compact import fleet
from tests.fedmon.protocol.test_limits import counter


def stream(name, values):
    return Stream(name, np.arange(len(values)), np.asarray(values, float))


def view_of(name, values, bound, **options):
    return next(decode_wire(encode_compact([stream(name, values)], bound, **options))).view


@pytest.mark.parametrize("bound", [0, 0.5, 40, "5%", ErrorBound(0.1, of_reading=0.02)], ids=repr)
def test_a_counters_view_falls_exactly_where_the_counter_does(bound):
    for seed in range(4):
        values = counter(seed)
        known, view = ~np.isnan(values), view_of("bytes_total", values, bound)
        assert np.array_equal(np.diff(view.values[known]) < 0, np.diff(values[known]) < 0)
        assert (abs(view.values - values) <= view.bounds)[known].all() and view.values[known].min() >= 0


def test_a_counters_bound_is_a_share_of_its_increases_unless_its_view_stands_above_it():
    values = 1e9 + np.cumsum(np.nan_to_num(np.diff(counter(2))).clip(0))
    view = view_of("bytes_total", values, "5%")
    allowed = 0.05 * (values - values[np.maximum(np.arange(len(values)) - INCREASES, 0)])
    waits = np.flatnonzero(view.bounds > allowed)
    assert len(waits) and (view.values[waits] > values[waits]).all()
    assert (view.values[waits] == view.values[waits - 1]).all()
    assert (view.bounds[waits] <= view.bounds[waits - 1]).all()


@pytest.mark.parametrize("span", [4, 20])
def test_a_steady_counters_rate_is_within_eight_shares_over_its_intervals(span):
    values = 1e6 + np.cumsum(np.random.default_rng(0).normal(100, 2, 2000))
    shown = view_of("cpu_seconds_total", values, "1%").values
    true, seen = (each[span:] - each[:-span] for each in (values, shown))
    assert 0.01 / span < abs(seen / true - 1).max() <= 0.08 / span


def test_buckets_stay_in_order():
    counts = np.cumsum(np.cumsum(np.random.default_rng(0).poisson(0.5, (3, 300)), axis=1), axis=0)
    names = [f'wait_bucket{{le="{limit}"}}' for limit in (1, 2, "+Inf")]
    wire = encode_compact(list(map(stream, names, counts)), 10)
    views = {each.name: each.view.values for each in decode_wire(wire)}
    assert (np.array([views[name] for name in names]) == counts).all()


@pytest.mark.parametrize(
    ("history", "warning"),
    [([*range(40), -9999], "leaves out -9999.*--missing"), ([0.0] * 40, "constant.*moving range")],
)
def test_an_unusual_history_is_explained_and_sets_the_same_bounds_as_under_auto(history, warning):
    values, past = np.arange(100.0), stream("s", history)
    with pytest.warns(FedmonWarning, match=warning):
        view = view_of("s", values, "5%", histories=[past])
    with pytest.warns(FedmonWarning, match=warning):
        encoder = Encoder("s", error_bound="5%", history=past)
    encoder.feed(values)
    assert 1 < view.bounds[-1] == encoder.bound < 5


def test_each_stream_can_have_its_own_bound():
    streams = [stream(name, np.arange(50.0) ** 1.5) for name in "ab"]
    assert [each.view.bounds[0] for each in decode_wire(encode_compact(streams, {"a": 0, "b": 2}))] == [0, 2]
    with pytest.raises(InputError, match="b: the stream has no error bound"):
        encode_compact(streams, {"a": 0})


def test_a_group_is_never_larger_than_a_decoder_takes(monkeypatch):
    monkeypatch.setattr(fleet, "MAX_READINGS", 100)
    wire = encode_compact([stream(name, np.arange(50.0)) for name in "abcde"])
    assert len(unpack_wire(wire)) == 3 and len(list(decode_wire(wire, limit=100))) == 5


def test_times_that_decrease_are_refused():
    with pytest.raises(InputError, match="must not decrease"):
        encode_compact([Stream("s", np.array([2, 1]), np.zeros(2))])
