import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.core.errors import InputError
from fedmon.series import Clock, Stream, on_grid, split_history
from fedmon.series.amounts import count_rows, parse_amount

START = 1_700_000_040  # on a whole minute
DAY = 86_400


def stream(times, unit="s"):
    return Stream("a", np.array(times, np.int64), np.arange(len(times), dtype=float), Clock(unit, 0))


def seconds(dates):
    return dates.astype("datetime64[s]").astype(np.int64)


def test_absent_slots_become_gaps():
    placed = on_grid(stream([10, 15, 30, 35], "step"))
    assert placed.clock.spacing == 5
    assert placed.times.tolist() == [10, 15, 20, 25, 30, 35]
    np.testing.assert_array_equal(placed.values, [0, 1, np.nan, np.nan, 2, 3])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("unit", "spacing", "jitter"), [("s", 60, 2), ("s", 60, 12), ("ms", 1000, 100), ("s", 10, 1)]
)
def test_jitter_is_snapped_to_the_round_grid(seed, unit, spacing, jitter):
    slots = np.delete(np.arange(200), [5, *range(50, 90)])
    start = START * (1000 if unit == "ms" else 1)
    noise = np.random.default_rng(seed).integers(-jitter, jitter + 1, len(slots))
    placed = on_grid(stream(start + slots * spacing + noise, unit))
    assert placed.times.tolist() == (start + np.arange(200) * spacing).tolist()
    assert np.flatnonzero(~np.isnan(placed.values)).tolist() == slots.tolist()


DAYS = np.arange("2024-01-01", "2024-03-01", dtype="datetime64[D]")


@pytest.mark.parametrize(
    "times",
    [
        [0, 60, 60, 120],
        seconds(np.arange("2020-01", "2023-01", dtype="datetime64[M]")),
        seconds(np.arange("1990", "2023", dtype="datetime64[Y]")),
        seconds(DAYS[np.is_busday(DAYS)]),
        seconds(DAYS) + 3600 * (np.arange(len(DAYS)) > 30),
        [*range(START, START + 100), START + 36_500 * DAY],
        np.cumsum(np.random.default_rng(0).integers(1, 500, 100)),
    ],
    ids=["repeats", "months", "years", "business days", "clock change", "stray", "irregular"],
)
def test_streams_without_a_grid_keep_their_times(times):
    placed = on_grid(stream(times))
    assert placed.clock.spacing == 0
    assert placed.times.tolist() == list(times)


@given(
    st.one_of(
        st.lists(st.integers(-(2**63), 2**63 - 1), max_size=12).map(sorted),
        st.lists(st.sampled_from([0, 1, 58, 59, 60, 60, 60, 60, 61, 62, 120]), max_size=40).map(np.cumsum),
    ),
    st.sampled_from(["step", "s", "ns"]),
    st.integers(0, 40),
)
def test_no_reading_is_dropped_merged_or_reordered(times, unit, rows):
    original = stream(times, unit)
    placed = on_grid(original)
    kept = ~np.isnan(placed.values)
    assert placed.values[kept].tolist() == original.values.tolist()
    assert len(placed) <= 2 * len(original)
    assert (np.abs(placed.times[kept] - original.times) <= placed.clock.spacing / 4).all()
    if placed.clock.spacing:
        assert set(np.diff(placed.times.astype(object))) <= {placed.clock.spacing}
    history, rest = split_history(original, rows)
    assert [*history.times, *rest.times] == placed.times.tolist()
    assert rest.values[~np.isnan(rest.values)].tolist() == original.values[rows:].tolist()


def test_amounts():
    assert [count_rows(amount, 100) for amount in ("0.29", 0.29, "29%", "29", 29)] == [29] * 5
    assert [count_rows("0.2", 11), count_rows("0.2", 11, round_up=True), count_rows(50, 11)] == [2, 3, 11]
    assert count_rows(0.07, 100, round_up=True) == 7


@pytest.mark.parametrize("text", ["-1", "1.5", "1.0", "nan", "lots", ""])
def test_bad_amounts(text):
    with pytest.raises(InputError, match="--holdout"):
        parse_amount(text, "--holdout")
