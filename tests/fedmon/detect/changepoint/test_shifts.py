import numpy as np
import pytest

from fedmon.detect import Detector, DetectorSettings, ShiftSettings
from fedmon.detect.changepoint.estimator import ESTIMATE, update_estimate
from fedmon.detect.state import as_record

ROWS = np.arange(3000)
NOISE = np.random.default_rng(0).normal(size=len(ROWS))
SEASON = 10 * np.sin(2 * np.pi * ROWS / 100)

BACKGROUNDS = {
    "flat": 0.0 * ROWS,
    "ramp": 0.1 * ROWS,
    "trend": NOISE + 3 * ROWS,
    "slow swing": NOISE + 15 * np.sin(ROWS / 200),
    "season": NOISE + SEASON,
    "shifts of work": NOISE + 20 * (ROWS % 100 < 40),
    "walk": np.cumsum(NOISE) / 2,
    "correlated": np.convolve(NOISE, 0.8 ** np.arange(40) / 2)[: len(ROWS)],
    "rare counts": 1.0 * (NOISE > 1),
    "rounded": np.round(3 * np.sin(ROWS / 100) + NOISE / 8),
}


def shifts(values, **changes):
    """After the first few cycles, in which a season cannot be told from a shift."""
    events = Detector("a", settings=DetectorSettings(shift=ShiftSettings(**changes))).feed(values).events
    return [event for event in events if event.kind == "shift" and event.time > 400]


@pytest.mark.parametrize(("step", "delay"), [(50, 2), (-6, 2), (3, 5), (-2, 15)])
def test_a_step_is_found_soon_and_dated(step, delay):
    (shift,) = shifts(NOISE + step * (ROWS >= 1000))
    assert 1000 <= shift.time <= 1000 + delay
    assert abs(shift.since - 1000) <= delay // 3
    assert np.sign(shift.size) == np.sign(step)


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_steps_are_the_only_shifts_on_any_background(name):
    found = shifts(BACKGROUNDS[name] + 8 * (ROWS >= 1220) - 8 * (ROWS >= 2070))
    assert [(shift.time, shift.since) for shift in found] == [(1222, 1220), (2072, 2070)]


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_a_spike_is_no_shift(name):
    assert shifts(BACKGROUNDS[name] + 100 * np.isin(ROWS, [520, 1020, 1021])) == []


def test_a_short_plateau_is_two_shifts():
    assert [shift.since for shift in shifts(NOISE + 20 * (abs(ROWS - 1003) <= 3))] == [1000, 1007]


@pytest.mark.parametrize("change", [1000 * NOISE, 50 * (ROWS - 1000)], ids=["noise", "slope"])
def test_a_stream_that_turns_wild_does_not_shift_for_ever(change):
    found = shifts(NOISE + change * (ROWS >= 1000))
    assert 1000 <= found[-1].time < 1100


def test_a_gap_inside_a_shift_counts_toward_its_age():
    values = NOISE + 20 * (ROWS >= 1000)
    values[1001:1005] = np.nan
    assert [(shift.time, shift.since) for shift in shifts(values)] == [(1006, 1000)]


@pytest.mark.parametrize("length", [2, 200])
def test_a_jump_over_a_gap_is_a_shift_unless_the_stream_was_going_there(length):
    gap = np.where((1000 - length <= ROWS) & (ROWS < 1000), np.nan, 0)
    assert shifts(NOISE + 5 * ROWS + gap) == []
    assert [shift.since for shift in shifts(NOISE + 10 * (ROWS >= 1000) + gap)] == [1000]


def test_a_season_uncovers_a_step_that_its_bends_would_hide():
    values = 10 * np.sin(2 * np.pi * ROWS / 24) + NOISE + 5 * (ROWS >= 2000)
    assert [shift.since for shift in shifts(values)] == [2000]


def test_a_run_of_like_shifts_is_one_unless_all_are_asked_for():
    stairs = NOISE + 20 * np.clip((ROWS - 970) // 30, 0, 4) + 100 * (ROWS >= 1130)
    assert [shift.since for shift in shifts(stairs)] == [1000, 1130]
    assert [shift.since for shift in shifts(stairs, rest=0)] == [1000, 1030, 1060, 1090, 1130]


@pytest.mark.parametrize(
    ("change", "found"),
    [(20 * (ROWS >= 20), [20]), (-5 * abs(ROWS - 20.4), [21]), (3 * ROWS, []), (ROWS**2, []), (0, [])],
    ids=["step", "turn", "trend", "bend", "none"],
)
def test_a_break_among_the_first_readings(change, found):
    events = Detector("a").feed((NOISE + change)[:40]).events
    assert [event.since for event in events] == pytest.approx(found, abs=1)


def test_a_higher_threshold_takes_longer():
    values = NOISE + 4 * (ROWS >= 1000)
    (quick,), (slow,) = (shifts(values, min_threshold=h) for h in (0, 30))
    assert quick.time < slow.time


@pytest.mark.parametrize(("values", "helps"), [(SEASON + NOISE, True), (NOISE, False)])
def test_the_season_is_used_only_where_it_helps(values, helps):
    estimate, terms = np.zeros(1, ESTIMATE)[0], np.full(100, np.nan)
    for phase, value in zip(ROWS % 100, values, strict=True):
        terms[phase] = update_estimate(estimate, value, terms[phase], as_record(ShiftSettings())[0])
    assert estimate["seasonal"] == helps


def estimated(values):
    estimate = np.zeros(1, ESTIMATE)[0]
    for value in values:
        update_estimate(estimate, float(value), np.nan, as_record(ShiftSettings())[0])
    return estimate["plain"]


def test_the_estimate_follows_a_trend_without_lag():
    smoother = estimated(3 * ROWS[:500])
    assert (smoother["level"], smoother["trend"]) == pytest.approx((3 * 499, 3), abs=1e-3)


def test_a_surprise_counts_for_less_than_an_expected_reading():
    before = estimated(NOISE[:200])
    expected = before["level"] + before["trend"]
    small, large = ((estimated([*NOISE[:200], expected + e])["level"] - expected) / e for e in (1e-3, 50))
    assert (small, large) == pytest.approx((1 - 0.45 * (1 - 1 / np.sqrt(2 * np.pi)), 1 - 0.45))
