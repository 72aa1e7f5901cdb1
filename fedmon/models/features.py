"""The features that a fleet agrees on, and the columns that each one stands for.

A model predicts the distance from an *anchor*: the last value where it models changes, the stream's
mean where it models levels. Columns in the readings' unit are divided by the stream's usual change,
so one set of weights means the same on every client.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Self

from fedmon.core.convert import from_plain, to_plain
from fedmon.core.errors import InputError

MAX_LAG = 2048
"""No column looks further back than this many readings."""
PERIOD_STEPS = 64
"""Periods are held in 64ths of a reading, so that a phase is a matter of whole numbers."""

_ALWAYS_LAGS = (1, 2, 3)
_MEAN_WINDOWS = (4, 16, 64)
_HARMONICS = 3


class FeatureKind(IntEnum):
    """What a column measures. The numbers are stored in models."""

    LEVEL = 0  # the last value, less the stream's mean
    LAG = 1  # the value `size` readings ago, less the anchor
    CHANGE = 2  # the step that led to the value `size` readings ago
    MEAN = 3  # the mean of the last `size` values, less the anchor
    TREND = 4  # the trend, less the anchor
    SEASON = 5  # wave number `part` of a period of `size / PERIOD_STEPS` readings
    DAY = 6  # wave number `part` of the day
    YEAR = 7  # wave number `part` of the year
    WEEKDAY = 8  # 1 on weekday `part`, where Monday is 0
    WEEKDAY_CHANGE = 9  # the last step, on weekday `part`


class Column(NamedTuple):
    """One input of a regressor. Waves count sine, cosine, then the same at twice the rate, and so on."""

    kind: FeatureKind
    size: int = 0
    part: int = 0

    @property
    def depth(self) -> int:
        """How many past readings it needs."""
        if self.kind in (FeatureKind.LAG, FeatureKind.MEAN):
            return self.size
        return {FeatureKind.CHANGE: self.size + 1, FeatureKind.WEEKDAY_CHANGE: 2}.get(self.kind, 1)


@dataclass(frozen=True)
class FeatureSpec:
    """The features of one job, the same on every client."""

    lags: tuple[int, ...] = ()
    """Lags with a significant partial autocorrelation."""
    periods: tuple[float, ...] = ()
    """Seasonal periods in readings, strongest first."""
    selected: tuple[str, ...] | None = None
    """The names of the features that selection kept. None keeps all."""
    max_rows: int = 1000
    """A fit learns from at most this many rows, the latest ones."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "lags", tuple(int(lag) for lag in self.lags))
        object.__setattr__(self, "periods", tuple(float(period) for period in self.periods))
        if any(lag < 1 for lag in self.lags) or not all(2 <= period < 2**24 for period in self.periods):
            raise InputError(f"lags start at 1 and periods at 2, unlike {self.lags} and {self.periods}")

    @property
    def features(self) -> dict[str, tuple[Column, ...]]:
        """Each feature's columns, by its name."""
        offered = {**self._recent(), **self._seasonal(), **_CALENDAR}
        return {
            name: each for name, each in offered.items() if self.selected is None or name in self.selected
        }

    @property
    def columns(self) -> tuple[Column, ...]:
        """The columns of all features, in order."""
        return tuple(column for columns in self.features.values() for column in columns)

    def _recent(self) -> dict[str, tuple[Column, ...]]:
        lags = sorted({*_ALWAYS_LAGS, *self.lags, *map(round, self.periods)})
        lags = [lag for lag in lags if lag < MAX_LAG]
        return {
            "level": (Column(FeatureKind.LEVEL),),
            "trend": (Column(FeatureKind.TREND),),
            **{f"change {lag}": (Column(FeatureKind.CHANGE, lag),) for lag in lags},
            **{f"lag {lag}": (Column(FeatureKind.LAG, lag),) for lag in lags if lag > 1},
            **{f"mean {window}": (Column(FeatureKind.MEAN, window),) for window in _MEAN_WINDOWS},
        }

    def _seasonal(self) -> dict[str, tuple[Column, ...]]:
        seasons = {}
        for steps in (round(period * PERIOD_STEPS) for period in self.periods):
            waves = 2 * min(_HARMONICS, steps // (2 * PERIOD_STEPS))
            seasons[f"season {steps / PERIOD_STEPS:g}"] = _parts(FeatureKind.SEASON, waves, steps)
        return seasons

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data."""
        return to_plain(self)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_json` made."""
        return from_plain(cls, data, "a choice of features")


def _parts(kind: FeatureKind, count: int, size: int = 0) -> tuple[Column, ...]:
    return tuple(Column(kind, size, part) for part in range(count))


_CALENDAR = {
    "time of day": _parts(FeatureKind.DAY, 2 * _HARMONICS),
    "weekday": _parts(FeatureKind.WEEKDAY, 7),
    "change by weekday": _parts(FeatureKind.WEEKDAY_CHANGE, 7),
    "time of year": _parts(FeatureKind.YEAR, 4),
}
