import numpy as np
import pandas as pd
import pytest

from fedmon.core.errors import InputError
from fedmon.forecast.calendar import calendar_periods, place, times_after
from fedmon.forecast.opening_hours import OpeningHours
from fedmon.series import Clock, Stream


def read_at(times):
    return Stream("s", times.as_unit("s").asi8, np.arange(len(times), dtype=float), Clock("s", 0))


def office_hours(weeks):
    times = pd.date_range("2024-01-01", periods=weeks * 168, freq="h")
    return times[(times.day_of_week < 5) & (times.hour >= 9) & (times.hour < 17)]


def test_opening_hours_skip_nights_and_weekends():
    stream = read_at(office_hours(4))
    hours = OpeningHours.find(stream[:120])
    assert hours.periods[:2] == (8, 40)
    assert times_after(stream[:120], 40, hours).tolist() == stream.times[120:].tolist()


def test_a_missed_open_slot_is_a_gap_and_a_closed_one_is_not():
    stream = read_at(office_hours(4).delete(50))
    placed, places = place(stream, OpeningHours.find(stream))
    assert np.flatnonzero(np.isnan(placed.values)).tolist() == [50]
    assert placed.values[places].tolist() == stream.values.tolist()


def test_an_outage_or_random_losses_are_no_opening_hours():
    times = pd.date_range("2024-01-01", periods=600, freq="h")
    assert OpeningHours.find(read_at(times.delete(range(200, 260)))) is None
    assert OpeningHours.find(read_at(times[np.random.default_rng(0).random(600) > 0.2])) is None


@pytest.mark.parametrize(
    ("frequency", "periods"),
    [("h", (24, 168)), ("D", (7, 7)), ("MS", (12, 12)), ("QS", (4, 4)), ("YS", (1, 1))],
)
def test_the_pace_suggests_the_seasons(frequency, periods):
    assert calendar_periods(read_at(pd.date_range("1990", periods=30, freq=frequency)))[:2] == periods


@pytest.mark.parametrize(
    "frequency", ["h", "D", "B", "W", "30D", "MS", "ME", "QS", "QE", "YS", "YE", "BMS", "BME"]
)
def test_future_times_follow_the_calendar(frequency):
    times = pd.date_range("1968-01-01", periods=60, freq=frequency, unit="s").asi8
    stream = Stream("s", times[:45], np.ones(45), Clock("s", 0))
    assert times_after(stream, 15).tolist() == times[45:].tolist()


def test_future_times_that_cannot_be_held_are_refused():
    with pytest.raises(InputError, match="past the last time"):
        times_after(Stream("s", np.array([0, 2**61]), np.ones(2), Clock("ns", 2**61)), 5)
