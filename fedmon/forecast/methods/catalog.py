"""The methods by name. A saved model holds only their weights, so a name keeps its meaning."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.forecast.methods import smoothing
from fedmon.forecast.methods.autoregression import autoregress, integrate
from fedmon.forecast.methods.seasons import Periods, fill_gaps, monthly_waves, moving_average, seasonal_shape
from fedmon.series.gaps import first_reading

_FEWEST_ROWS = 3
_WINDOW_ROWS, _WINDOW_SEASONS = 1000, 4
"""A method sees this many of the latest rows, or of the long seasons if that is more."""
_RECENT_LAGS = 24
_NEARBY_DAYS = np.array([0.15, 0.2, 0.3, 0.2, 0.15])
_YEAR_IN_52_WEEKS = 365.25 / 364
_YEARLY_WAVES = 4
_YEARLY_RIDGE = np.diag([0.0, 5.0, *[50.0] * 2 * _YEARLY_WAVES])
"""For the level, the slope and the waves, in readings' worth of evidence."""
_YEARLY_SHARE = 0.6
"""How much of last year's departure from its level is expected again."""


class Window:
    """The rows before one origin, without gaps, and what several methods compute from them."""

    def __init__(self, values: Floats, periods: Periods, horizon: int) -> None:
        self.values, self.periods, self.horizon = values, periods, horizon
        self.short = periods.short if len(values) >= 2 * periods.short else 1
        self.long = periods.long if len(values) >= 2 * periods.long else self.short
        self.positive = bool(values.min() > 0)
        self.logs = np.log(values) if self.positive else values
        """Where values are positive, seasons multiply. Elsewhere these are the values themselves."""

    def unlog(self, logs: Floats) -> Floats:
        """Undo `logs`."""
        return np.exp(logs) if self.positive else logs

    @cached_property
    def season(self) -> Floats:
        """The seasonal part of `logs`, for the window and then for the horizon."""
        rows = np.arange(len(self.values) + self.horizon)
        season = seasonal_shape(self.logs, self.short)[rows % self.short]
        if self.long > self.short:
            season += seasonal_shape(self.logs - season[: -self.horizon], self.long)[rows % self.long]
        if self.periods.year > 1:
            month = self.periods.year * _YEAR_IN_52_WEEKS / 12
            season += monthly_waves(self.logs - season[: -self.horizon], month, self.horizon)
        return season

    @cached_property
    def adjusted(self) -> Floats:
        """The values without their seasons."""
        return self.unlog(self.logs - self.season[: -self.horizon])

    @cached_property
    def median(self) -> float:
        """Of the last eight seasons of `adjusted`."""
        return float(np.median(self.adjusted[-8 * self.short :]))

    def reseason(self, path: Floats | float) -> Floats:
        """Put the seasons into a forecast of `adjusted`."""
        coming = self.season[-self.horizon :]
        return path * np.exp(coming) if self.positive else path + coming

    @cached_property
    def lags(self) -> list[int]:
        """The first lags, and those around each season."""
        short, long = self.short, self.long
        seasons = (short, 2 * short, 3 * short, long, long + short, 2 * long)
        return [1, 2, 3, short - 1, long - 1, *seasons, *(lag + 1 for lag in seasons)]


def _last_value(window: Window) -> Floats:
    return np.full(window.horizon, window.values[-1])


def _seasonal_naive(window: Window) -> Floats:
    period = window.periods.short
    return np.resize(window.values[-period if period <= len(window.values) else -1 :], window.horizon)


def _adjusted(method: Callable[[Floats, int], Floats]) -> Callable[[Window], Floats]:
    return lambda window: window.reseason(method(window.adjusted, window.horizon))


def _median(window: Window) -> Floats:
    return window.reseason(window.median)


def _holt_winters(window: Window) -> Floats:
    if window.short == 1:
        return smoothing.simple(window.values, window.horizon)
    return smoothing.holt_winters(window.values, window.short, window.long, window.horizon)


def _last_year(window: Window) -> Floats:
    """The recent level, with the departures from it that the same weeks had in earlier years."""
    year, adjusted = window.periods.year, window.adjusted
    if not 1 < year < 0.9 * len(adjusted):
        return _median(window)
    departures = np.convolve(adjusted - moving_average(adjusted, year // 3 | 1), _NEARBY_DAYS, "same")
    years = np.append(np.full(-len(departures) % year, np.nan), departures).reshape(-1, year)
    coming = np.resize(np.nanmean(years, axis=0), window.horizon)
    return window.reseason(np.median(adjusted[-year // 4 :]) + _YEARLY_SHARE * coming)


def _time_of_year(window: Window) -> Floats:
    """A smooth yearly wave on a line, fitted robustly. The line is held at its end."""
    year, adjusted = window.periods.year * _YEAR_IN_52_WEEKS, window.adjusted
    if window.periods.year == 1 or len(adjusted) < 1.2 * year:
        return _median(window)
    rows = np.arange(-len(adjusted), window.horizon)
    angles = np.outer(rows, 2 * np.pi * np.arange(1, _YEARLY_WAVES + 1) / year)
    columns = np.column_stack([rows**0, rows.clip(max=0) / len(adjusted), np.sin(angles), np.cos(angles)])
    past, trust = columns[: len(adjusted)], np.ones(len(adjusted))
    for _ in range(3):
        weights = np.linalg.solve((past.T * trust) @ past + _YEARLY_RIDGE, (past.T * trust) @ adjusted)
        errors = adjusted - past @ weights
        trust = np.minimum(1, np.abs(errors).mean() / (np.abs(errors) + 1e-30)).clip(1e-6)
    return window.reseason(columns[len(adjusted) :] @ weights + np.median(errors[-8 * window.short :]) / 2)


def _ar_of_levels(window: Window) -> Floats:
    return window.unlog(autoregress(window.logs, window.lags, window.horizon, 10, centred=True))


def _ar_of_changes(window: Window) -> Floats:
    lags = [*window.lags, *range(min(window.short, _RECENT_LAGS)), *range(0, 8 * window.short, window.short)]
    changes = autoregress(np.diff(window.logs), lags, window.horizon, 20, centred=False)
    return window.unlog(integrate(window.logs, changes, 1))


def _ar_of_seasonal_changes(window: Window) -> Floats:
    values, short = window.values, window.short
    changes = autoregress(values[short:] - values[:-short], window.lags, window.horizon, 10, centred=False)
    return integrate(values, changes, short)


def _ar_of_adjusted_levels(window: Window) -> Floats:
    lags = [1, 2, 3, 4, window.short, window.short + 1, 2 * window.short]
    return window.reseason(autoregress(window.adjusted, lags, window.horizon, 10, centred=True))


def _ar_of_adjusted_changes(window: Window) -> Floats:
    lags = [1, 2, 3, 4, window.short, 2 * window.short]
    changes = autoregress(np.diff(window.adjusted), lags, window.horizon, 30, centred=True)
    return window.reseason(integrate(window.adjusted, changes, 1))


class Method(NamedTuple):
    """A way to forecast from a window, and the trust that it has before any validation."""

    forecast: Callable[[Window], Floats]
    prior: float = 1.0
    needs: Literal["short", "year"] | None = None
    """The period without which it only repeats another method, and would double that one's share."""


LAST_VALUE = "last value"
METHODS = {
    LAST_VALUE: Method(_last_value, 0.3),
    "seasonal naive": Method(_seasonal_naive, 0.3, "short"),
    "median": Method(_median, 0.3),
    "last year": Method(_last_year, 0.3, "year"),
    "time of year": Method(_time_of_year, 0.3, "year"),
    "exponential smoothing": Method(_adjusted(smoothing.simple)),
    "theta": Method(_adjusted(smoothing.theta), 3.0),
    "drift": Method(_adjusted(smoothing.drift)),
    "damped trend": Method(_adjusted(smoothing.damped)),
    "holt-winters": Method(_holt_winters, needs="short"),
    "ar of levels": Method(_ar_of_levels),
    "ar of changes": Method(_ar_of_changes),
    "ar of seasonal changes": Method(_ar_of_seasonal_changes, needs="short"),
    "ar of adjusted levels": Method(_ar_of_adjusted_levels, needs="short"),
    "ar of adjusted changes": Method(_ar_of_adjusted_changes),
}


def methods_for(periods: Periods) -> tuple[str, ...]:
    """Name the methods that suit a stream with these seasons."""
    return tuple(name for name, each in METHODS.items() if not each.needs or getattr(periods, each.needs) > 1)


@np.errstate(all="ignore")
def forecast_with(names: Sequence[str], values: Floats, periods: Periods, horizon: int) -> Floats:
    """Forecast the rows after `values`, which hold a reading, by each method: `paths[step, method]`."""
    most = max(_WINDOW_ROWS, _WINDOW_SEASONS * periods.long)
    latest = np.flatnonzero(~np.isnan(values))[-1]
    values = values[max(latest + 1 - most, 0) :]
    values = values[first_reading(values) :].copy()
    fill_gaps(values, periods.short)
    if len(values) < _FEWEST_ROWS or values.min() == values.max():
        return np.full((horizon, len(names)), values[-1])
    size = 2.0 ** (np.frexp(np.abs(values).max())[1] - 1)  # A power of two divides exactly.
    window = Window(values / size, periods, horizon)
    paths = np.array([METHODS[name].forecast(window) for name in names]).reshape(len(names), horizon).T
    # An autoregression can explode. No path may leave the readings' range much faster than they crossed it.
    low, high = window.values.min(), window.values.max()
    reach = (high - low) * (1 + 3 * np.arange(1, horizon + 1) / len(values))[:, None]
    paths = size * paths.clip(low - reach, high + reach)
    return np.where(np.isfinite(paths), paths, values[-1])
