import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.core.errors import InputError
from fedmon.forecast.ensemble.forecaster import Forecaster
from fedmon.forecast.ensemble.intervals import Intervals, residual_volatility, volatility
from fedmon.forecast.ensemble.validation import ValidationSummary, rows_after, validate
from fedmon.forecast.ensemble.weights import best_weights, error_products
from fedmon.forecast.levels import parse_levels
from fedmon.forecast.methods.catalog import METHODS, forecast_with
from fedmon.forecast.methods.seasons import Periods, choose_periods


def held(blend, stream, origins, horizon, level=0.9):
    actual, times = rows_after(stream, origins, horizon)
    widths = blend.intervals.half_widths(blend.volatility(stream)[origins], horizon, level)
    return np.abs(actual - blend.paths(stream, origins, times)) <= widths


@given(
    values=st.lists(st.floats(allow_infinity=False), max_size=40),
    reading=st.floats(allow_infinity=False, allow_nan=False),
    period=st.integers(1, 9),
)
def test_every_method_gives_a_finite_path(values, reading, period):
    paths = forecast_with(list(METHODS), np.array([reading, *values]), Periods(period, 2 * period), 5)
    assert np.isfinite(paths).all()


@pytest.mark.parametrize("name", ["seasonal naive", "exponential smoothing", "theta", "holt-winters"])
def test_seasonal_methods_carry_a_season_on(name):
    wave = 20 + 5 * np.sin(2 * np.pi * np.arange(132) / 12)
    np.testing.assert_allclose(
        forecast_with([name], wave[:120], Periods(12, 12), 12)[:, 0], wave[120:], atol=0.1
    )


def test_paydays_are_carried_on_and_noise_makes_no_monthly_pattern():
    days, noise = np.arange(760), np.random.default_rng(0).normal(size=700)
    monthly, periods = 3 * np.cos(2 * np.pi * days / 30.4375), Periods(7, 7, 364)
    paid, plain = (
        forecast_with(["median"], 50 + noise + each, periods, 60)[:, 0] for each in (monthly[:700], 0)
    )
    assert np.abs(paid - 50 - monthly[700:]).mean() < 0.5
    assert plain.std() < 0.25


def test_products_that_no_errors_could_give_are_refused():
    with pytest.raises(InputError, match="products"):
        ValidationSummary({"theta": 0.5, "drift": 0.5}, products=((1.0, 2.0), (2.0, 1.0)))


def test_a_period_that_was_found_replaces_the_calendars_only_if_it_explains_more():
    noise, rows = np.random.default_rng(0).normal(size=400), np.arange(400)
    assert choose_periods(noise + 5 * (rows % 10 == 0), Periods(7, 7), [10.0]) == Periods(10, 10)
    assert choose_periods(noise, Periods(7, 7), [10.0]) == Periods(7, 7)


def test_weights_cancel_opposite_errors_and_drop_a_bad_member():
    shared, own = np.random.default_rng(0).normal(size=(2, 500))
    products = error_products(np.column_stack([shared + 0.1 * own, -shared, 30 * own]))
    np.testing.assert_allclose(best_weights(products, np.full(3, 1 / 3), 0), [0.5, 0.5, 0], atol=0.02)


def test_members_with_the_same_huge_errors_get_no_weight():
    products = np.array([[1.0, 0, 0], [0, 1e18, 1e18], [0, 1e18, 1e18]])
    assert best_weights(products, np.full(3, 1 / 3), 0.05).tolist() == [1, 0, 0]


@pytest.mark.parametrize(("level", "slack"), [(0.5, 0.1), (0.9, 0.07)])
def test_intervals_hold_their_level_when_volatility_grows(daily, level, slack):
    walk = daily(np.cumsum(np.random.default_rng(2).normal(size=4000) * np.geomspace(1, 30, 4000)))
    blend = validate(walk[:2000], Periods(), 8).blend(Forecaster())
    assert held(blend, walk, np.arange(2000, 3990, 8), 8, level).mean() == pytest.approx(level, abs=slack)


def test_short_streams_lean_on_the_fleets_weights_and_errors(daily):
    random = np.random.default_rng(0)
    fleet = [daily(100 + np.cumsum(1 + 0.5 * random.normal(size=30))) for _ in range(60)]
    pooled = ValidationSummary.pool([validate(each, Periods(), 6).findings for each in fleet[:30]])

    def score(findings):
        blends = [
            (validate(each[:7], Periods(), 6).blend(Forecaster(), findings), each) for each in fleet[30:]
        ]
        origin = np.array([7])
        errors = [blend.paths(s, origin, s.times[None, 7:13]) - s.values[7:13] for blend, s in blends]
        return np.abs(errors).mean(), np.mean([held(blend, s, origin, 6) for blend, s in blends])

    (error, coverage), (error_alone, _) = score(pooled), score(None)
    assert error < 0.95 * error_alone
    assert coverage > 0.85


@pytest.mark.parametrize("values", [np.append(np.arange(20.0) % 3, np.ones(80)), np.arange(100.0) / 10])
def test_stuck_or_exact_streams_do_not_narrow_the_fleets_intervals(daily, values):
    random = np.random.default_rng(0)
    walks = [daily(100 + np.cumsum(random.normal(size=100))) for _ in range(60)]
    fleet = walks[:8] + [daily(values)] * 2
    pooled = ValidationSummary.pool([validate(each, Periods(), 6).findings for each in fleet])
    blends = [(validate(each[:12], Periods(), 6).blend(Forecaster(), pooled), each) for each in walks[8:]]
    assert np.mean([held(blend, each, np.array([12]), 6) for blend, each in blends]) > 0.85


def test_an_outage_does_not_narrow_the_intervals():
    assert volatility(np.append(np.arange(50.0), np.full(500, np.nan)), 1, 40)[2:] == pytest.approx(1)


def test_errors_from_before_the_lags_are_filled_count_only_while_no_others_do():
    usual = residual_volatility(np.append(np.full(30, 50.0), np.ones(100)), 30)
    assert usual[[20, -1]].tolist() == pytest.approx([50, 1])


def test_intervals_grow_past_the_validated_steps_and_with_the_level():
    intervals, usual = Intervals((2.0,)), np.array([3.0])
    assert intervals.half_widths(usual, 4)[0, [0, 3]].tolist() == [6, 12]
    widths = [intervals.half_widths(usual, 1, level)[0, 0] for level in (0.1, 0.5, 0.9, 0.99, 0.999)]
    assert (np.diff([0, *widths]) > 0).all()


@pytest.mark.parametrize("levels", ["", "100", "0", "80,high", "nan", "-5"])
def test_impossible_levels_are_refused(levels):
    with pytest.raises(InputError, match="such as 80,95"):
        parse_levels(levels)
