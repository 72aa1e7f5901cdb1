"""ADMin (Trihinas, Pallis and Dikaiakos): send a model of the stream, and a new one when the stream shifts.

A reading that is more than ε from the view is a *surprise*. The sender keeps it in a buffer, and the
view stays wrong. It sends the buffer and a new model when its CUSUM finds a shift, when the buffer
is full, or when one more surprise would leave less than the share `confidence` of all readings within ε.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.errors import WireError
from fedmon.core.kernels import kernel
from fedmon.core.stream import Clock
from fedmon.detect.changepoint.shifts import SHIFT, skip_reading, update_shift
from fedmon.detect.settings import ShiftSettings
from fedmon.detect.state import as_record
from fedmon.protocol.policies.base import Readings, Receiver, Sender, Setup, Updates
from fedmon.protocol.policies.options import MAX_BUFFER, AdminOptions
from fedmon.protocol.wire.numbers import from_number, to_number
from fedmon.protocol.wire.words import (
    as_updates,
    each_update,
    join_words,
    new_held,
    read_series,
    write_series,
)

MAX_PERIOD = 4096

_MODEL = np.dtype([("row", "<i8"), ("age", "<i8"), ("level", "<f8"), ("trend", "<f8"), ("seasonal", "<i8")])
"""What both ends hold: the readings so far, those since the last update (k), and that update's μ and X."""

_SENDER = np.dtype(
    [("shift", SHIFT), ("learned", "<i8"), ("credit", "<f8"), ("buffered", "<i8"), ("season_sent", "<i8")]
)
"""`learned` counts the history too. `credit` is how many more surprises the confidence allows."""

_SURPRISE = np.dtype([("row", "<i8"), ("value", "<f8")])

# What an update's first word says of the season.
_NO_SEASON, _SAME_SEASON, _NEW_SEASON = range(3)
_SEASON_CODES = 3

# How far numbers may be rounded to make them short, as shares of ε.
_LEVEL_SLACK = 1 / 8
_TREND_SLACK = 1 / 256

_VOTE_WEIGHT = 0.2
_VOTES_NEEDED = 0.3


@kernel
def _forecast(model: Any, season: Floats) -> float:
    """Pass a reading, and return μ + kX + S for it."""
    model.age += 1
    forecast = model.level + model.age * model.trend
    if model.seasonal:
        forecast += season[model.row % len(season)]
    model.row += 1
    return forecast


@kernel
def _coast(models: np.ndarray, season: Floats, views: Floats) -> None:
    for row in range(len(views)):
        views[row] = _forecast(models[0], season)


@kernel
def _watch(
    senders: np.ndarray,
    terms: Floats,
    settings: np.ndarray,
    buffer: np.ndarray,
    models: np.ndarray,
    season: Floats,
    readings: tuple[Floats, Floats, Bools],
    views: Floats,
    start: int,
) -> int:
    """Follow the readings from `start`. Return the row at which the sender must speak, or their count."""
    sender, model = senders[0], models[0]
    values, bounds, forced = readings
    for row in range(start, len(values)):
        views[row] = _forecast(model, season)
        phase = sender.learned % len(terms)
        sender.learned += 1
        if math.isnan(values[row]):
            skip_reading(sender.shift)
            continue
        shifted = update_shift(sender.shift, values[row], terms[phase], settings[0]) != 0
        if len(terms) > 1:
            terms[phase] = sender.shift.season
        sender.credit = min(sender.credit + (1 - settings[0].confidence), len(buffer) + 1)
        if shifted or forced[row] or not math.isfinite(views[row]):
            return row
        if abs(views[row] - values[row]) > bounds[row]:
            if sender.credit <= 1 or sender.buffered == len(buffer):
                return row
            buffer[sender.buffered].row, buffer[sender.buffered].value = model.row - 1, values[row]
            sender.buffered += 1
            sender.credit -= 1
    return len(values)


def _shorten(value: float, slack: float) -> float:
    return from_number(*to_number(value, slack)) if math.isfinite(value) else 0.0


class AdminReceiver(Receiver):
    policy = "admin"
    guaranteed = False
    saved = ("state", "season", "held")

    def __init__(self, clock: Clock, predictors: Sequence[Any] = ()) -> None:
        self.state = np.zeros(1, _MODEL)
        self.season = np.empty(0)
        self.held = new_held()

    def feed(self, sizes: Ints, words: Ints, times: Ints, bounds: Floats) -> Floats:
        views, done, surprises = np.empty(len(sizes)), 0, []
        for row, update in each_update(sizes, words):
            done, passed = row + 1, views[done : row + 1]
            _coast(self.state, self.season, passed)
            views[row], late = self.read(update)
            surprises += late
        _coast(self.state, self.season, views[done:])
        self.surprises = surprises
        return views

    def read(self, words: Ints) -> tuple[float, list[tuple[int, float]]]:
        """Take up the update for the reading just passed. Return its value, and the surprises before it."""
        model = self.state[0]
        count, code = divmod(int(words[0]), _SEASON_CODES)
        if not 0 <= count <= MAX_BUFFER or len(words) < count + 4:
            raise WireError("an update is too short for its surprises")
        ages, trend, series = words[1 : count + 1].tolist(), words[count + 1 : count + 3], words[count + 3 :]
        numbers = read_series(self.held, series)
        terms = numbers[count + 2 :]
        if code == _NEW_SEASON:
            self.season = terms.copy()
        if (
            len(numbers) < count + 2
            or not all(0 < age < model["age"] for age in ages)
            or len(terms) > (MAX_PERIOD if code == _NEW_SEASON else 0)
            or (code != _NO_SEASON and not len(self.season))
            or not np.isfinite(numbers).all()
        ):
            raise WireError("an update's model or surprises are damaged")
        rows = [int(model["row"]) - 1 - age for age in ages]
        self.state[0] = (model["row"], 0, numbers[count + 1], from_number(*trend), code != _NO_SEASON)
        return numbers[count], list(zip(rows, numbers[:count].tolist(), strict=True))

    @property
    def model(self) -> str:
        return "trend and season" if self.state[0]["seasonal"] else "trend"


class AdminSender(Sender):
    codec = 5
    saved = ("_state", "_terms", "_buffer", "_receiver", "_trends", "_wins")

    def __init__(self, setup: Setup, options: AdminOptions) -> None:
        self._settings = as_record(ShiftSettings(confidence=options.confidence))
        self._state = np.zeros(1, _SENDER)
        self._terms = np.full(
            next((each for each in setup.plan.periods if 1 < each <= MAX_PERIOD), 1), np.nan
        )
        self._buffer = np.zeros(0 if setup.kind == "state" else options.buffer, _SURPRISE)
        self._receiver = AdminReceiver(setup.clock)
        self._trends = [0.0, 0.0, 0.0]
        self._wins: dict[str, int] = {}

    def warm_up(self, history: Readings) -> None:
        """Only the estimate learns: under an endless bound there is no surprise."""
        unbounded = history._replace(bounds=np.full(len(history.values), math.inf))
        views, row = np.empty(len(history.values)), -1
        while row < len(views):
            row = self._watch(np.zeros(1, _MODEL), unbounded, views, row + 1)
        self._state["credit"] = 0.0

    def feed(self, readings: Readings) -> Updates:
        views, updates, start = np.empty(len(readings.values)), {}, 0
        while start < len(views):
            row = self._watch(self._receiver.state, readings, views, start)
            name = self._receiver.model
            self._wins[name] = self._wins.get(name, 0) + min(row + 1, len(views)) - start
            if row < len(views):
                updates[row] = self._update(readings.values[row], readings.bounds[row])
                views[row], _ = self._receiver.read(updates[row])
            start = row + 1
        return as_updates(updates, views)

    def _watch(self, model: np.ndarray, readings: Readings, views: Floats, start: int) -> int:
        kept = (self._state, self._terms, self._settings, self._buffer)
        columns = (readings.values, readings.bounds, readings.forced)
        return _watch(*kept, model, self._receiver.season, columns, views, start)

    def _update(self, value: float, bound: float) -> Ints:
        sender, now = self._state[0], int(self._receiver.state[0]["row"])
        estimate, surprises = sender["shift"]["estimate"], self._buffer[: sender["buffered"]]
        code, terms = self._offer_season(now, bound) if estimate["seasonal"] else (_NO_SEASON, [])
        smoothed = estimate["plain" if code == _NO_SEASON else "adjusted"]
        trend = to_number(
            self._useful_trend(float(smoothed["level"]), float(smoothed["trend"])), _TREND_SLACK * bound
        )
        shown = [_shorten(number, _LEVEL_SLACK * bound) for number in (value, smoothed["level"], *terms)]
        series = write_series(self._receiver.held.copy(), np.array([*surprises["value"], *shown]))
        sender["buffered"] = 0
        return join_words([_SEASON_CODES * len(surprises) + code], now - 1 - surprises["row"], trend, series)

    def _useful_trend(self, level: float, trend: float) -> float:
        """`trend`, or 0 if trends have mostly misled between updates, as they do after a step."""
        age = int(self._receiver.state[0]["age"])
        last_level, last_trend, votes = self._trends
        if abs(level - last_level - age * last_trend) != abs(level - last_level):
            helped = abs(level - last_level - age * last_trend) < abs(level - last_level)
            votes += _VOTE_WEIGHT * ((1 if helped else -1) - votes)
        self._trends = [level, trend, votes]
        return trend if votes > _VOTES_NEEDED and math.isfinite(trend) else 0.0

    def _offer_season(self, now: int, bound: float) -> tuple[int, list[float]]:
        """The terms go out at most once a period, and only when the receiver's are off by more than ε."""
        sender, known = self._state[0], self._receiver.season
        terms = np.roll(self._terms, now - sender["learned"])
        if not np.isfinite(terms).all():
            return _NO_SEASON, []
        if len(known):
            with np.errstate(over="ignore"):
                stale = (abs(terms - known) > bound).any()
            if not stale or now - sender["season_sent"] < len(terms):
                return _SAME_SEASON, []
        sender["season_sent"] = now
        return _NEW_SEASON, terms.tolist()

    def wins(self) -> dict[str, int]:
        return dict(self._wins)
