"""A stream's trend: none where the ADF test finds it stationary, otherwise Prophet's."""

import logging
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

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
_CRITICAL_VALUE = -2.8616
"""Of the Dickey-Fuller statistic with a constant, at 5%, by MacKinnon's approximation."""
_CHANGEPOINT_PRIOR = 0.05
"""Prophet's default scale of the Laplace prior on changes of slope."""
_REWEIGHTINGS = 20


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
    """Return where each reading lies: its slot on the grid, or its row where there is no grid."""
    return stream.times // stream.clock.spacing if stream.clock.spacing else np.arange(len(stream))


def fit_trend(history: Stream) -> Trend:
    """Fit the start of `history`, and carry the trend on to twice its length. A failure gives no trend."""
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
    fit = _linear_growth if is_stationary(np.diff(shares)[::stride]) else _logistic_growth
    try:
        heights = fit(_block_means((places - places[0]) / length), _block_means(shares), knots)
    except Exception as error:  # Prophet may be absent, or at odds with its version of cmdstanpy.
        cause = f"Prophet failed with {type(error).__name__}"
        warnings.warn(f"{cause}, so streams whose growth bends get no trend feature", FedmonWarning, 2)
        return Trend()
    pairs = zip(knots.tolist(), heights.tolist(), strict=True)
    return Trend(
        tuple((int(places[0]) + round(knot * length), low + span * height) for knot, height in pairs)
    )


def is_stationary(values: Floats) -> bool:
    """Run the augmented Dickey-Fuller test at 5%, on values of about unit size. Meta-features use it too."""
    if np.ptp(values) < 1e-9:
        return True
    lags = int((len(values) - 1) ** (1 / 3))
    changes = np.lib.stride_tricks.sliding_window_view(np.diff(values), lags + 1)
    design = np.column_stack([values[lags:-1], changes[:, :-1], np.ones(len(changes))])
    inverse = np.linalg.pinv(design)
    weights = inverse @ changes[:, -1]
    freedom = max(len(design) - np.linalg.matrix_rank(design), 1)
    variance = np.sum(np.square(changes[:, -1] - design @ weights)) / freedom
    return bool(weights[0] < _CRITICAL_VALUE * np.sqrt(variance * (inverse[0] @ inverse[0])))


def _block_means(values: Floats) -> Floats:
    return np.array([block.mean() for block in np.array_split(values, _BLOCKS)])


def _changepoints(places: Floats, knots: Floats) -> Floats:
    return knots[(places[0] < knots) & (knots < places[-1])]


def _linear_growth(places: Floats, values: Floats, knots: Floats) -> Floats:
    """Fit Prophet's piecewise linear trend, and return it at `knots`. Places and values lie in 0..1.

    Its posterior mode is a small lasso, solved here by reweighting: Prophet itself takes 20 times as long.
    """

    def design(at: Floats) -> Floats:
        return np.column_stack([np.ones(len(at)), at, np.maximum(at[:, None] - bends, 0.0)])

    bends = _changepoints(places, knots)
    columns, penalties = design(places), np.zeros(2 + len(bends))
    prior = _CHANGEPOINT_PRIOR * values.max() / np.ptp(places)
    for _ in range(_REWEIGHTINGS):
        weights = np.linalg.lstsq(columns.T @ columns + np.diag(penalties), columns.T @ values)[0]
        variance = np.mean(np.square(values - columns @ weights))
        penalties[2:] = variance / (prior * np.abs(weights[2:]) + 1e-9)
    return design(knots) @ weights


def _logistic_growth(places: Floats, values: Floats, knots: Floats) -> Floats:
    """Fit Prophet's logistic trend, and return it at `knots`."""
    import pandas as pd

    def table(at: Floats) -> pd.DataFrame:
        return pd.DataFrame({"ds": pd.to_datetime(np.round(at * 1e8), unit="s"), "floor": -0.5, "cap": 1.5})

    # cmdstanpy clears its own folder only on a clean exit, which a worker process may not get.
    with _quiet(), tempfile.TemporaryDirectory(prefix="fedmon-") as scratch:
        from prophet import Prophet

        prophet = Prophet(
            growth="logistic",
            changepoints=table(_changepoints(places, knots))["ds"],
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
