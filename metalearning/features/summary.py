"""All that a client tells the server about its stream before tuning."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from fedmon.core.errors import InputError
from fedmon.seasonality.periodogram import MAX_SEASONS, Season
from metalearning.checks import items, number, whole
from metalearning.features.histogram import MAX_BINS, Histogram

VERSION = 1
MAX_LAG = 40
ADF_ORDERS = 3
RECENT_ROWS = 2**16
"""Only this many of the latest rows are measured, so no period is longer."""
_MAX_ROWS = 10**12

STATISTICS = {
    "skewness": (-1e3, 1e3),
    "kurtosis": (-3.0, 1e6),
    "fractal_dimension": (1.0, 2.0),
    "autocorrelation": (-1.0, 1.0),
    "change_autocorrelation": (-1.0, 1.0),
    "change_skewness": (-1e3, 1e3),
    "change_kurtosis": (-3.0, 1e6),
    "change_spread": (0.0, 1.0),
    "repeats": (0.0, 1.0),
    "predictability": (0.0, 1.0),
    "nonlinearity": (0.0, 1.0),
    "large_changes": (0.0, 1.0),
}
"""The scale-free statistics of a stream, each with its range."""


@dataclass(frozen=True)
class ClientSummary:
    """One stream's meta-features. It holds no reading, and no minimum, maximum or quantile."""

    rows: int
    readings: int
    """Rows that are not gaps."""
    row_seconds: float
    """The usual time between rows, or 0 where times are plain steps."""
    stationary: tuple[bool, ...] = (True,) * ADF_ORDERS
    """The ADF test's verdict on the readings, and on their first and second differences."""
    lags: tuple[int, ...] = ()
    """Lags with a significant partial autocorrelation, strongest first."""
    seasons: tuple[Season, ...] = ()
    statistics: Mapping[str, float] = field(default_factory=dict)
    """Empty if the stream is constant, or too short to measure."""
    histogram: Histogram = field(default_factory=Histogram)

    def to_json(self) -> dict[str, Any]:
        """Plain data. Statistics go by position, since every byte of tuning counts."""
        return {
            "version": VERSION,
            "rows": self.rows,
            "readings": self.readings,
            "row_seconds": self.row_seconds,
            "stationary": list(self.stationary),
            "lags": list(self.lags),
            "seasons": [list(season) for season in self.seasons],
            "statistics": [self.statistics[name] for name in STATISTICS if self.statistics],
            "histogram": asdict(self.histogram) | {"percents": list(self.histogram.percents)},
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_json`. Raises `InputError` for anything that `describe` cannot have made."""
        try:
            if data["version"] != VERSION:
                raise InputError(f"its version is {data['version']!r:.20}, and this fedmon reads {VERSION}")
            rows = whole(data["rows"], "rows", 0, _MAX_ROWS)
            longest = min(rows, RECENT_ROWS)
            return cls(
                rows=rows,
                readings=whole(data["readings"], "readings", 0, rows),
                row_seconds=number(data["row_seconds"], "row_seconds", 0, 1e20),
                stationary=tuple(map(bool, items(data["stationary"], "stationary", ADF_ORDERS, ADF_ORDERS))),
                lags=tuple(whole(lag, "a lag", 1, MAX_LAG) for lag in items(data["lags"], "lags", MAX_LAG)),
                seasons=tuple(
                    Season(number(period, "a period", 2, longest), number(strength, "a strength", 0, 1))
                    for period, strength in items(data["seasons"], "seasons", MAX_SEASONS)
                ),
                statistics=_read_statistics(data["statistics"]),
                histogram=_read_histogram(data["histogram"]),
            )
        except KeyError as error:
            raise InputError(f"bad meta-features: the field {error} is missing") from None
        except (TypeError, ValueError) as error:
            raise InputError(f"bad meta-features: {error}") from None


def _read_statistics(data: object) -> dict[str, float]:
    if data == []:
        return {}
    values = zip(STATISTICS, items(data, "statistics", len(STATISTICS), len(STATISTICS)), strict=True)
    return {name: number(value, name, *STATISTICS[name]) for name, value in values}


def _read_histogram(data: Mapping[str, Any]) -> Histogram:
    percents = items(data["percents"], "percents", MAX_BINS)
    return Histogram(
        whole(data["exponent"], "exponent", -1100, 1100),
        whole(data["first"], "first", -2000, 2000),
        tuple(whole(percent, "a percentage", 0, 100) for percent in percents),
    )
