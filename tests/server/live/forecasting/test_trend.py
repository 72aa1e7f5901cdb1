from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from server.live.forecasting.trend import Sketch, seconds_until_above

HOUR = 3600
SECONDS = 1.7e9 + np.arange(0, 96 * HOUR, 60)
HOURS = (SECONDS - SECONDS[0]) / HOUR
NOISE = np.random.default_rng(0).normal(size=len(SECONDS))


def warnings_of(values, bound=0.0, every=20):
    """Follow a stream, and give the hours until 95 for each hour at which that is within six."""
    values = np.round(values / bound) * bound if bound else values
    sketch, found = Sketch(), {}
    for end in range(every, len(values) + 1, every):
        sketch = sketch.extended(SECONDS[end - every : end], values[end - every : end], 72 * HOUR)
        if (seconds := seconds_until_above(sketch, 95, 6 * HOUR, bound)) is not None:
            found[HOURS[end - 1]] = seconds / HOUR
    return found


@pytest.mark.parametrize(("noise", "bound"), [(0, 0), (0, 1.0), (1.0, 0.5)])
def test_a_filling_disk_is_warned_of_in_time_and_without_a_break(noise, bound):
    found = warnings_of((55 + HOURS + noise * NOISE)[: 40 * 60], bound)
    assert 33.5 < min(found) < 35
    assert len(found) >= (max(found) - min(found)) * 3
    assert [now + left for now, left in found.items()] == pytest.approx([40] * len(found), abs=1)


def test_a_sudden_leak_is_warned_of_within_minutes():
    found = warnings_of(np.maximum(40, 40 + 55 * (HOURS - 10))[: 11 * 60], every=5)
    assert 10 < min(found) < 10.25


@pytest.mark.parametrize(
    "values",
    [
        np.full(len(HOURS), 94.0),
        88 + 2 * NOISE,
        np.where(HOURS < 30, 40, 90) + 0.1 * NOISE,
        np.where(NOISE > 2.8, 99, 70),
        94 - 0.5 * HOURS,
        np.minimum(20 + 2 * HOURS, 70),
    ],
    ids=["steady", "noisy", "one jump", "spikes", "falling", "a fill that ends far off"],
)
def test_other_streams_are_quiet(values):
    assert warnings_of(values) == {}


@pytest.mark.parametrize(
    "values",
    [60 - 28 * np.cos(2 * np.pi * HOURS / 24) + NOISE, 50 + 40 * (HOURS % 24) / 24],
    ids=["wave", "saw"],
)
def test_a_cycle_is_quiet_once_it_has_turned_back_twice(values):
    assert max(warnings_of(values, 0.5)) < 48


def test_a_cycle_that_fails_to_turn_is_warned_of():
    assert (
        72
        < min(filter(lambda now: now > 48, warnings_of(50 + 1.5 * (HOURS - 24 * np.minimum(HOURS // 24, 2)))))
        < 76
    )


@pytest.mark.parametrize(("after", "latest"), [(92, 41), (60, 37)])
def test_a_warning_ends_when_the_fill_stops_or_is_cleared(after, latest):
    assert 36 < max(warnings_of(np.where(HOURS < 37, 55 + HOURS, after))) < latest


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=6))
def test_a_sketch_is_small_and_keeps_the_mean_and_the_extremes(sizes):
    sketch, ends = Sketch(), np.minimum(np.cumsum([0, *sizes]), len(NOISE))
    for start, end in pairwise(ends):
        sketch = sketch.extended(SECONDS[start:end], NOISE[start:end], np.inf)
    seen = NOISE[: ends[-1]]
    assert len(sketch.means) < 1000
    assert (np.diff(sketch.seconds) > 0).all()
    assert sketch.means @ sketch.counts == pytest.approx(seen.sum())
    assert (sketch.lows.min(), sketch.highs.max()) == (seen.min(), seen.max())
