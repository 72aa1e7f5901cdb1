import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fedmon.core.errors import InputError
from fedmon.forecast import ForecastModel

STORED = Path(__file__).parents[2] / "formats" / "forecast-model" / "v1.json"


@pytest.fixture(scope="module")
def model():
    """`daily` is on a grid and blends two models. `business` is off any grid and has a season of 4 rows."""
    return ForecastModel.load(STORED)


def table(name, rows, frequency="D", start="2024-01-01", unit="s"):
    times = pd.date_range(start, periods=rows, freq=frequency, unit=unit)
    return pd.DataFrame({"time": times, name: np.resize([10.0, 30.0, 20.0, 0.0], rows)})


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_the_stored_format_predicts_and_forecasts(model, unit):
    data = table("daily", 8, unit=unit).assign(daily=10.0 * np.arange(8))
    # Half of (half the last change) and a quarter of (a tree: +4 after a fall, else -4).
    assert model.predict(data).predicted.tolist()[-3:] == [41.5, 51.5, 61.5]
    ahead = model.forecast(data, 2)
    assert ahead.time.tolist() == list(pd.date_range("2024-01-09", periods=2))
    assert ahead.predicted.tolist() == [71.5, 70.875]
    assert (ahead.lower < ahead.predicted).all()
    assert model.to_bytes() == STORED.read_bytes()


def test_version_2_blends_the_regressors_with_methods_and_keeps_to_working_days():
    stored = STORED.with_name("v2.json")
    model = ForecastModel.load(stored)
    ahead = model.forecast(table("daily", 8).assign(daily=10.0 * np.arange(8)), 2, levels=[90, 50])
    assert ahead.predicted.tolist() == pytest.approx([(71.5 + 80) / 2, (70.875 + 90) / 2])
    assert (ahead.upper - ahead.predicted).tolist() == pytest.approx([15, 20])
    assert (ahead.upper_50 - ahead.predicted).tolist() == pytest.approx([15 / 4, 20 / 4])
    ahead = model.forecast(table("business", 20, "B"), 2)
    assert ahead.time.tolist() == list(pd.date_range("2024-01-29", periods=2))
    assert ahead.predicted.tolist() == [10, 30]
    assert model.to_bytes() == stored.read_bytes()


def test_absent_rows_are_gaps(model):
    data = table("daily", 30)
    emptied = data.assign(daily=data.daily.mask(data.index == 20))
    assert (
        model.predict(data.drop(20)).predicted[1:].tolist()
        == model.predict(emptied).predicted.drop(20)[1:].tolist()
    )


def test_gaps_at_the_end_count_as_steps_ahead(model):
    data = table("daily", 30)
    silent = model.forecast(data.assign(daily=data.daily.mask(data.index >= 27)), 2)
    earlier = model.forecast(data[:27], 5)[3:].reset_index(drop=True)
    pd.testing.assert_frame_equal(silent.drop(columns="step"), earlier.drop(columns="step"))


def test_one_reading_gives_no_interval(model):
    ahead = model.forecast(table("daily", 1))
    assert ahead[["predicted", "lower", "upper"]].isna().values.tolist() == [[False, True, True]]


def test_off_a_grid_later_data_keep_the_phase_of_a_season(model):
    data = table("business", 120, "B")
    whole = model.predict(data).predicted[-8:].tolist()
    assert len(set(np.subtract(whole, data.business[-9:-1]).round(6))) > 1
    assert model.predict(data[13:]).predicted[-8:].tolist() == whole


def test_a_single_stream_can_be_named(model):
    assert set(model.predict(table("anything", 5), node="daily").node) == {"daily"}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (table("other", 9), "no node 'other'.*daily, business"),
        (table("daily", 9, "h"), "every 86400 s.*every 3600 s"),
        (pd.DataFrame({"daily": [1.5, 2.5, 0.5]}), "needs timestamps"),
    ],
)
def test_data_that_do_not_suit_the_model_are_refused(model, data, cause):
    with pytest.raises(InputError, match=cause):
        model.predict(data)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"version": 3}, "upgrade"), ({"global": []}, "no global model 0"), ({"nodes": {"a": {}}}, "damaged")],
)
def test_a_damaged_file_is_named(tmp_path, change, cause):
    (tmp_path / "model.json").write_text(json.dumps(json.loads(STORED.read_text()) | change))
    with pytest.raises(InputError, match=rf"model\.json.*{cause}"):
        ForecastModel.load(tmp_path / "model.json")
