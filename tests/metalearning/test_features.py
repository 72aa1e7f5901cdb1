import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

from fedmon.core.errors import InputError
from metalearning import ClientSummary, aggregate, describe

pytestmark = pytest.mark.filterwarnings("error")

ROWS = np.arange(2000)
NOISE = np.random.default_rng(0).standard_normal(len(ROWS))


def periods(summary):
    return [season.period for season in summary.seasons]


def numbers_in(data):
    if isinstance(data, dict):
        data = list(data.values())
    return [number for item in data for number in numbers_in(item)] if isinstance(data, list) else [data]


@pytest.mark.parametrize(
    ("values", "verdicts"),
    [
        (NOISE, (True, True, True)),
        (NOISE.cumsum(), (False, True, True)),
        (NOISE.cumsum().cumsum(), (False, False, True)),
    ],
)
def test_stationarity_follows_the_order_of_integration(stream, values, verdicts):
    assert describe(stream(values)).stationary == verdicts


def test_significant_lags_are_those_of_the_process(stream):
    summary = describe(stream(lfilter([1], [1, -0.5, 0, 0, 0, -0.3], NOISE)))
    assert summary.lags[0] == 1
    assert 5 in summary.lags
    assert max(summary.lags[:4]) == 5


def test_moments_agree_with_scipy(stream):
    values = np.exp(NOISE / 2)
    statistics = describe(stream(values)).statistics
    assert statistics["skewness"] == pytest.approx(stats.skew(values), rel=0.01)
    assert statistics["kurtosis"] == pytest.approx(stats.kurtosis(values), rel=0.01)


@pytest.mark.parametrize(("values", "dimension"), [(ROWS, 1.0), (NOISE.cumsum(), 1.5), (NOISE, 2.0)])
def test_fractal_dimension_of_known_curves(stream, values, dimension):
    assert describe(stream(values)).statistics["fractal_dimension"] == pytest.approx(dimension, abs=0.05)


def test_large_changes_are_counted_against_the_error_bound(stream):
    steps = stream(np.tile([1.0, 1.0, 1.0, 5.0], 100).cumsum())
    assert describe(steps, 2.0).statistics["large_changes"] == pytest.approx(0.25, abs=0.01)
    assert describe(steps, 5.0).statistics["large_changes"] == 0


@pytest.mark.parametrize(
    ("values", "period"),
    [
        (np.sin(2 * np.pi * ROWS / 37.3) + 0.3 * NOISE, pytest.approx(37.3, abs=0.1)),
        (5 * np.sin(2 * np.pi * ROWS / 24) + NOISE.cumsum() + 0.05 * ROWS, 24),
        ((ROWS % 50 == 0) + 0.02 * NOISE, 50),
        (ROWS % 100 < 30, 100),
        (ROWS % 2, 2),
    ],
    ids=["fractional", "on a trend", "spikes", "square", "shortest"],
)
def test_the_strongest_period_comes_first(stream, values, period):
    assert periods(describe(stream(values)))[0] == period


def test_two_days_are_enough_to_find_the_day(stream):
    values = np.sin(2 * np.pi * ROWS / 288 + 1) + 0.2 * NOISE
    assert periods(describe(stream(values[:600], seconds=300))) == [288]


def test_random_walks_seldom_get_a_period(stream):
    walks = np.random.default_rng(1).standard_normal((30, 500)).cumsum(axis=1)
    assert sum(bool(describe(stream(walk)).seasons) for walk in walks) <= 3


def test_gaps_are_counted_and_keep_the_period(stream):
    values = np.sin(2 * np.pi * ROWS / 24) + 0.1 * NOISE
    values[np.random.default_rng(2).permutation(len(ROWS))[:300]] = np.nan
    summary = describe(stream(values))
    assert (summary.rows, summary.readings, periods(summary)[0]) == (2000, 1700, 24)


@pytest.mark.parametrize("scale", [2.0**-1000, 2.0**1000])
def test_the_scale_changes_nothing_but_the_histogram(stream, scale):
    plain, scaled = (describe(stream(NOISE.cumsum() * each)) for each in (1.0, scale))
    assert (scaled.statistics, scaled.lags) == (plain.statistics, plain.lags)
    assert scaled.histogram.percents == plain.histogram.percents


def test_only_the_recent_part_of_a_long_stream_is_measured(stream):
    recent = np.tile(NOISE, 40)
    one, other = (describe(stream(np.append(np.full(200_000, old), recent))) for old in (0.0, 1e6))
    assert one == other
    assert one.rows == 280_000


@pytest.mark.parametrize("values", [NOISE * 7.3 + 40, np.full(500, 41.375), 41.375 + 1e-9 * NOISE, NOISE[:3]])
def test_a_summary_is_small_and_holds_no_reading(stream, values):
    summary = describe(stream(values))
    assert len(json.dumps(summary.to_json())) < 1000
    bins = summary.histogram
    assert not set(numbers_in(summary.to_json())) & set(values.tolist())
    assert not bins.percents or 2.0**bins.exponent >= np.abs(values).max() / 1024


ANY_READING = st.floats(allow_infinity=False) | st.sampled_from([0.0, 1.0, np.nan, 1.7e308, -1.7e308, 5e-324])
RUNS = st.lists(st.tuples(ANY_READING, st.sampled_from([1, 1, 2, 13, 70])), max_size=20)


@settings(max_examples=150)
@given(st.lists(RUNS, min_size=1, max_size=3))
def test_any_fleet_gives_summaries_that_travel_and_finite_features(stream, fleet):
    summaries = [describe(stream([value for value, count in runs for _ in range(count)])) for runs in fleet]
    sent = json.dumps([summary.to_json() for summary in summaries], allow_nan=False)
    assert list(map(ClientSummary.from_json, json.loads(sent))) == summaries
    assert np.isfinite(list(aggregate(summaries).features.values())).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rows": float("nan")}, "in rows: expected `int`"),
        ({"readings": 5000}, "readings must be"),
        ({"lags": [10**6]}, r"in lags\[0\]: expected `int` <= 40"),
        ({"seasons": [[1e9, 0.5]]}, "a period must be"),
        ({"seasons": [7]}, "in seasons"),
        ({"statistics": [1.0]}, "statistics must be"),
        ({"histogram": {"percents": [101]}}, "in histogram.percents"),
        ({"version": 2}, "version is 2"),
    ],
)
def test_a_wrong_summary_is_refused(stream, change, cause):
    with pytest.raises(InputError, match=cause):
        ClientSummary.from_json(describe(stream(NOISE)).to_json() | change)


def test_a_version_1_summary_opens():
    file = Path(__file__).parents[1] / "formats/client-summary/v1.json"
    assert periods(ClientSummary.from_json(json.loads(file.read_text()))) == [24]


@pytest.mark.parametrize("period", [44.7, 45])
def test_a_clear_period_is_whole_only_if_it_is(stream, period):
    values = np.sin(2 * np.pi * ROWS[:900] / period) + 0.1 * NOISE[:900]
    assert periods(describe(stream(values)))[0] == pytest.approx(period, abs=0.03)
