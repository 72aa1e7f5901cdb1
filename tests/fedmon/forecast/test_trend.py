import sys

import numpy as np
import pandas as pd
import pytest

from fedmon.core.errors import FedmonWarning
from fedmon.forecast.training.trend import Trend, fit_trend, is_stationary

NOISE = np.random.default_rng(0).normal(size=400)


@pytest.mark.filterwarnings("ignore")
def test_the_test_for_stationarity_agrees_with_statsmodels():
    from statsmodels.tsa.stattools import adfuller

    random, verdicts = np.random.default_rng(0), []
    for rows in random.integers(12, 600, 60):
        values = np.convolve(random.normal(size=rows), random.uniform(0.8, 1) ** np.arange(rows))[:rows]
        verdicts.append(is_stationary(values))
        assert verdicts[-1] == (adfuller(values, int((rows - 1) ** (1 / 3)), autolag=None)[1] < 0.05)
    assert 10 < sum(verdicts) < 50


def test_linear_growth_is_prophets(daily):
    from prophet import Prophet

    rows = np.arange(480)
    values = 0.2 * rows + 0.5 * np.maximum(rows - 96, 0) + 3 * np.resize(NOISE, 480)
    places, heights = np.transpose(fit_trend(daily(values)).knots)
    dates = pd.to_datetime(places - places[0], unit="D")
    seen = pd.DataFrame({"ds": pd.to_datetime(rows[:240], unit="D"), "y": values[:240]})
    theirs = Prophet(changepoints=dates[1:5], weekly_seasonality=False, uncertainty_samples=0).fit(seen)
    expected = theirs.predict(pd.DataFrame({"ds": dates})).trend
    np.testing.assert_allclose(heights, expected, rtol=0.02, atol=1)


@pytest.mark.parametrize("module", [None, type("prophet", (), {"Prophet": lambda **_: None})])
def test_a_missing_or_broken_prophet_costs_only_the_logistic_trend(daily, monkeypatch, module):
    monkeypatch.setitem(sys.modules, "prophet", module)
    assert fit_trend(daily(np.arange(400) + NOISE)).knots
    with pytest.warns(FedmonWarning, match="Prophet failed with (ModuleNotFound|Attribute)Error"):
        assert fit_trend(daily(np.cumsum(np.cumsum(NOISE + 1)))) == Trend()
