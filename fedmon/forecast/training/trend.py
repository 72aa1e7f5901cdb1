"""A stream's trend: none where the ADF test finds it stationary, otherwise Prophet's."""

import logging
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.convert import from_plain, to_plain
from fedmon.core.errors import FedmonWarning
from fedmon.core.stream import Stream

TREND_SHARE = 0.5
"""The trend sees only this first share of a history, so that it is unseen wherever a model is validated."""

_BLOCKS = 24
_KNOTS = 6
_TESTED_ROWS = 2000
_SIGNIFICANCE = 0.05

_Growth = Literal["linear", "logistic"]


@dataclass(frozen=True)
class Trend:
    """A line through `(position, value)` knots, flat beyond them. With no knots, there is no trend."""

    knots: tuple[tuple[int, float], ...] = ()

    def to_json(self) -> Any:
        """Convert to plain data."""
        return to_plain(self)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_json` wrote."""
        return from_plain(cls, data, "a trend")


def positions(stream: Stream) -> Ints:
    """Where each reading lies: its slot on the grid, or its row where there is no grid."""
    return stream.times // stream.clock.spacing if stream.clock.spacing else np.arange(len(stream))


def fit_trend(history: Stream) -> Trend:
    """The trend of the start of `history`, carried on to twice the history's length."""
    early = history[: int(len(history) * TREND_SHARE)]
    present = ~np.isnan(early.values)
    values, places = early.values[present], positions(early)[present]
    if len(values) < 2 * _BLOCKS or places[-1] - places[0] < _BLOCKS:
        return Trend()
    low, span = float(values.min()), float(values.max()) - float(values.min())
    if not 0 < span < 1e300:
        return Trend()
    shares = (values - low) / span
    stride = -(-len(shares) // _TESTED_ROWS)
    if is_stationary(shares[::stride]):
        return Trend()

    length = int(places[-1] - places[0])
    knots = np.append(np.linspace(0, 1, _KNOTS), 2 / TREND_SHARE)
    growth: _Growth = "linear" if is_stationary(np.diff(shares)[::stride]) else "logistic"
    try:
        heights = _prophet(_block_means((places - places[0]) / length), _block_means(shares), knots, growth)
    except (RuntimeError, OSError) as error:
        warnings.warn(
            f"{history.name}: no trend is used, as Prophet failed: {error}", FedmonWarning, stacklevel=2
        )
        return Trend()
    pairs = zip(knots.tolist(), heights.tolist(), strict=True)
    return Trend(
        tuple((int(places[0]) + round(knot * length), low + span * height) for knot, height in pairs)
    )


def is_stationary(values: Floats) -> bool:
    """The ADF test's verdict at 5%, on values of about unit size. Meta-features depend on it too."""
    from statsmodels.tsa.stattools import adfuller

    if np.ptp(values) < 1e-9:
        return True
    lags = int((len(values) - 1) ** (1 / 3))
    with warnings.catch_warnings(action="ignore"):
        return bool(adfuller(values, lags, autolag=None, result_object=False)[1] < _SIGNIFICANCE)


def _block_means(values: Floats) -> Floats:
    return np.array([block.mean() for block in np.array_split(values, _BLOCKS)])


def _prophet(places: Floats, values: Floats, knots: Floats, growth: _Growth) -> Floats:
    """Prophet's trend at `knots`. Places and values lie in 0..1."""
    import pandas as pd

    def table(at: Floats) -> pd.DataFrame:
        return pd.DataFrame({"ds": pd.to_datetime(np.round(at * 1e8), unit="s"), "floor": -0.5, "cap": 1.5})

    # cmdstanpy clears its own folder only on a clean exit, which a worker process may not get.
    with _quiet(), tempfile.TemporaryDirectory(prefix="fedmon-") as scratch:
        from prophet import Prophet

        prophet = Prophet(
            growth=growth,
            changepoints=table(knots[(places[0] < knots) & (knots < places[-1])])["ds"],
            yearly_seasonality=False,
            weekly_seasonality=False,
            daily_seasonality=False,
            uncertainty_samples=0,
        )
        prophet.fit(table(places).assign(y=values), algorithm="LBFGS", iter=200, seed=0, output_dir=scratch)
        return np.asarray(prophet.predict_trend(prophet.setup_dataframe(table(knots))), np.float64)


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("cmdstanpy", "prophet", "prophet.models", "prophet.plot")]
    before = [logger.disabled for logger in loggers]
    for logger in loggers:
        logger.disabled = True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        for logger, disabled in zip(loggers, before, strict=True):
            logger.disabled = disabled
