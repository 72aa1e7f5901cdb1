import numpy as np
import pytest
from scipy.optimize import least_squares

from fedmon.core.errors import InputError
from fedmon.predictors import AutoRegressive, Holt, HoltWinters, LeastMeanSquares, PiecewiseLinear
from fedmon.predictors.least_squares import solve_least_squares
from fedmon.predictors.pool import STANDARD, find_predictor
from fedmon.predictors.running import RunningPredictor

WALK = 50 + np.cumsum(np.random.default_rng(0).normal(size=200))


def test_a_column_that_adds_nothing_gets_no_weight():
    columns = np.array([[1.0, 1, 1], [0, 0, 0], [2, 2, 2], [0, 1, 2]])
    assert solve_least_squares(columns, np.array([3.0, 5, 7])).tolist() == [3, 0, 0, 2]


@pytest.mark.parametrize("offset", [0, 1e7])
def test_autoregression_is_least_squares(offset):
    recent = WALK[-100:]
    design = np.array([[1, *recent[row - 6 : row]] for row in range(6, 100)])
    weights, expected = np.linalg.lstsq(design, recent[6:], rcond=None)[0], list(recent)
    for _ in range(5):
        expected.append(weights @ [1, *expected[-6:]])
    forecasts = np.array(AutoRegressive(6, 100).forecast(WALK + offset, 5)) - offset
    assert forecasts == pytest.approx(expected[-5:], abs=1e-6)


def test_the_filter_takes_the_papers_step():
    predictor, state, weights = LeastMeanSquares(3, 10), np.zeros(6), np.zeros(3)
    for end in range(4, 40):
        lags, value = WALK[end - 4 : end - 1], WALK[end - 1]
        weights += (value - weights @ lags) * lags / (10 * np.mean(lags**2))
        predictor.fit(WALK[end - 4 : end], state)
        assert predictor.predict(state) == pytest.approx(weights @ WALK[end - 3 : end])


def test_the_line_is_least_squares():
    line = np.polyfit(np.arange(29), WALK[-29:], 1)
    assert PiecewiseLinear(29).forecast(WALK, 3) == pytest.approx(np.polyval(line, [29, 30, 31]))


@pytest.mark.parametrize(
    ("predictor", "period", "gains"),
    [(Holt(30, 0.8, 0.2), 0, (0.8, 0.2, 0)), (HoltWinters(4, 0.3, 0.1, 0.4), 4, (0.3, 0.1, 0.4))],
)
def test_smoothing_follows_the_papers_equations_from_the_best_start(predictor, period, gains):
    alpha, beta, gamma = gains

    def smooth(start):
        (level, trend), season, errors = start[:2], list(start[2:]) or [0], []
        for value in WALK[-predictor.window :]:
            term = season.pop(0)
            errors.append(value - level - trend - term)
            season.append(gamma * (value - level - trend) + (1 - gamma) * term)
            before, level = level, alpha * (value - term) + (1 - alpha) * (level + trend)
            trend = beta * (level - before) + (1 - beta) * trend
        return errors, [level + ahead * trend + season[(ahead - 1) % len(season)] for ahead in range(1, 7)]

    best = least_squares(lambda start: smooth(start)[0], np.zeros(2 + period)).x
    assert predictor.forecast(WALK, 6) == pytest.approx(smooth(best)[1], abs=1e-4)


@pytest.mark.parametrize("name", STANDARD)
def test_the_compiled_loop_and_the_plain_one_agree_to_the_bit(name):
    predictor = find_predictor(name, ())
    assert predictor.name == name
    plain = find_predictor(name, ())
    plain.__class__ = type("Plain", (type(plain),), {})
    results = []
    for track in (RunningPredictor(predictor), RunningPredictor(plain)):
        views, spoke = np.empty(200), np.empty(200, bool)
        track.run(WALK, np.full(200, 1.5), np.zeros(200, bool), views, spoke)
        results.append((views.tobytes(), track.state.tobytes()))
    assert results[0] == results[1]


def test_a_name_keeps_small_settings_exactly():
    assert find_predictor(Holt(5, 1e-7, 1 / 3).name, ()).__dict__ == Holt(5, 1e-7, 1 / 3).__dict__


def test_a_forecast_needs_a_whole_window():
    with pytest.raises(InputError, match="needs 29 readings, not 2"):
        PiecewiseLinear(29).forecast([1, 2], 1)
