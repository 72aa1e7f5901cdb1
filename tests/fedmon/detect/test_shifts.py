import numpy as np
import pytest

from fedmon.detect import ShiftDetector, ShiftSettings
from fedmon.detect.estimator import ESTIMATE, update_estimate
from fedmon.detect.state import as_record

ROWS = np.arange(3000)
NOISE = np.random.default_rng(0).normal(size=len(ROWS))
SEASON = 10 * np.sin(2 * np.pi * ROWS / 100)


@pytest.mark.parametrize(("step", "delay"), [(50, 2), (-6, 2), (3, 5), (-2, 15)])
def test_a_step_is_found_soon_and_dated(step, delay):
    (shift,) = ShiftDetector().feed(NOISE + step * (ROWS >= 1000))
    assert 1000 <= shift.row <= 1000 + delay
    assert abs(shift.start - 1000) <= delay // 3
    assert shift.direction == np.sign(step)


def test_a_spike_is_no_shift():
    assert ShiftDetector().feed(NOISE + 100 * np.isin(ROWS, [500, 1000, 1001])) == []


def test_a_gap_inside_a_shift_counts_toward_its_age():
    values = NOISE + 20 * (ROWS >= 1000)
    values[1001:1005] = np.nan
    assert [(shift.row, shift.start) for shift in ShiftDetector().feed(values)] == [(1006, 1000)]


def test_a_season_uncovers_a_step_smaller_than_its_swing():
    values = SEASON + NOISE + 5 * (ROWS >= 2000)
    assert [shift.start for shift in ShiftDetector(period=100).feed(values)] == [2000]
    assert all(abs(shift.start - 2000) > 5 for shift in ShiftDetector().feed(values))


@pytest.mark.parametrize(("values", "helps"), [(SEASON + NOISE, True), (NOISE, False)])
def test_the_season_is_used_only_where_it_helps(values, helps):
    detector = ShiftDetector(period=100)
    detector.feed(values)
    assert detector.seasonal == helps


def test_a_higher_threshold_takes_longer():
    values = NOISE + 2.5 * (ROWS >= 1000)
    (quick,), (slow,) = (ShiftDetector(ShiftSettings(min_threshold=h)).feed(values) for h in (0, 60))
    assert quick.row < slow.row


def estimated(values):
    estimate = np.zeros(1, ESTIMATE)[0]
    for value in values:
        update_estimate(estimate, float(value), np.nan, as_record(ShiftSettings())[0])
    return estimate["plain"]


def test_the_estimate_follows_a_trend_without_lag():
    track = estimated(3 * ROWS[:500])
    assert (track["level"], track["trend"]) == pytest.approx((3 * 499, 3), abs=1e-3)


def test_a_surprise_counts_for_less_than_an_expected_reading():
    before = estimated(NOISE[:200])
    expected = before["level"] + before["trend"]
    small, large = ((estimated([*NOISE[:200], expected + e])["level"] - expected) / e for e in (1e-3, 50))
    assert (small, large) == pytest.approx((1 - 0.45 * (1 - 1 / np.sqrt(2 * np.pi)), 1 - 0.45))
