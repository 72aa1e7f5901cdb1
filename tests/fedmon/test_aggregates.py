import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon import aggregates
from fedmon.core.errors import InputError

numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-5, 5).map(float)


@st.composite
def fleets(draw):
    """Readings, and a view of them that keeps the promise with nothing to spare."""
    pairs = st.tuples(numbers, numbers).filter(lambda pair: math.isfinite(pair[0] - pair[1]))
    readings, view = zip(*draw(st.lists(pairs, min_size=1, max_size=8)), strict=True)
    return readings, view, [abs(seen - true) for seen, true in zip(view, readings, strict=True)]


@given(fleets(), numbers)
def test_intervals_hold_the_exact_aggregate(fleet, threshold):
    readings, view, bounds = fleet
    exact = sorted(map(Fraction, readings))
    median = (exact[len(exact) // 2] + exact[(len(exact) - 1) // 2]) / 2
    for truth, found in [
        (sum(exact), aggregates.total(view, bounds)),
        (sum(exact) / len(exact), aggregates.mean(view, bounds)),
        (exact[0], aggregates.minimum(view, bounds)),
        (exact[-1], aggregates.maximum(view, bounds)),
        (median, aggregates.quantile(view, bounds, 0.5)),
        (sum(reading > threshold for reading in readings), aggregates.count_above(view, bounds, threshold)),
    ]:
        assert found.low <= truth <= found.high
        assert found.low <= found.value <= found.high


@given(fleets(), st.integers(1, 9))
def test_the_true_top_lies_between_certain_and_possible(fleet, k):
    readings, view, bounds = fleet
    found = aggregates.top_k(view, bounds, k)
    for tie_break in (1, -1):
        true_top = sorted(range(len(readings)), key=lambda i: (-readings[i], tie_break * i))[:k]
        assert set(found.certain) <= set(true_top) <= set(found.possible)


def test_intervals_are_no_wider_than_they_must_be():
    view = [1.0, 5.0, 5.5, 20.0]
    found = aggregates.total(view, 0.5)
    assert (found.low, found.value, found.high) == pytest.approx((29.5, 31.5, 33.5), rel=1e-14)
    found = aggregates.quantile(view, 0.5, 0.9)
    assert (found.low, found.high) == pytest.approx(np.quantile(view, 0.9) + np.array([-0.5, 0.5]))
    assert aggregates.top_k(view, 0.5, 2) == aggregates.TopK((3, 2), (3,), (3, 2, 1), known=4, unknown=0)


def test_unknown_streams_are_counted_and_left_out():
    found = aggregates.mean([2.0, math.nan, 4.0], [0.0, math.nan, 0.0])
    assert (found.value, found.known, found.unknown) == (3.0, 2, 1)
    assert aggregates.top_k([math.nan, 1.0], 0.0, 1).top == (1,)
    assert math.isnan(aggregates.maximum([math.nan], 1.0).high)
    assert aggregates.top_k([], 1.0, 3).possible == ()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: aggregates.total([1.0], -1.0), "negative"),
        (lambda: aggregates.total([1.0, 2.0], [1.0, 2.0, 3.0]), "shapes"),
        (lambda: aggregates.quantile([1.0], 1.0, 95), "between 0 and 1"),
        (lambda: aggregates.top_k([1.0], 1.0, 0), "at least 1"),
        (lambda: aggregates.count_above([1.0], 1.0, math.nan), "threshold"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
