"""All that a client tells the server about its stream before tuning."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from msgspec import Meta

from fedmon.core.convert import between, check_value, from_plain, to_plain
from fedmon.core.errors import InputError
from fedmon.seasonality.periodogram import MAX_SEASONS, Season
from metalearning.features.histogram import Histogram

VERSION = 1
MAX_LAG = 40
RECENT_ROWS = 2**16
"""Only this many of the latest rows are measured, so no period is longer."""

Lags = Annotated[tuple[Annotated[int, between(1, MAX_LAG)], ...], Meta(max_length=MAX_LAG)]
_Count = Annotated[int, between(0, 10**12)]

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

    rows: _Count
    readings: _Count
    """Rows that are not gaps."""
    row_seconds: Annotated[float, between(0, 1e20)]
    """The usual time between rows, or 0 where times are plain steps."""
    stationary: tuple[bool, bool, bool] = (True, True, True)
    """The ADF test's verdict on the readings, and on their first and second differences."""
    lags: Lags = ()
    """Lags with a significant partial autocorrelation, strongest first."""
    seasons: Annotated[tuple[Season, ...], Meta(max_length=MAX_SEASONS)] = ()
    statistics: Mapping[str, float] = field(default_factory=dict)
    """Empty if the stream is constant, or too short to measure."""
    histogram: Histogram = field(default_factory=Histogram)

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data. Statistics go by position, since every byte of tuning counts."""
        statistics = [self.statistics[name] for name in STATISTICS if self.statistics]
        return {"version": VERSION, **to_plain(self), "statistics": statistics}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_json` made. Raises `InputError` for anything that `describe` cannot have made."""
        if data.get("version") != VERSION:
            raise InputError(f"a summary's version is {data.get('version')!r:.20}, not {VERSION}")
        summary = from_plain(
            cls, {**data, "statistics": _read_statistics(data.get("statistics"))}, "a summary"
        )
        check_value(Annotated[int, between(0, summary.rows)], summary.readings, "readings")
        for season in summary.seasons:
            check_value(
                Annotated[float, between(0, min(summary.rows, RECENT_ROWS))], season.period, "a period"
            )
        return summary


def _read_statistics(values: object) -> dict[str, float]:
    if not isinstance(values, list | tuple) or len(values) not in (0, len(STATISTICS)):
        raise InputError(f"statistics must be a list of {len(STATISTICS)} numbers, or empty")
    return {
        name: check_value(Annotated[float, between(*limits)], value, name)
        for (name, limits), value in zip(STATISTICS.items(), values, strict=False)
    }
