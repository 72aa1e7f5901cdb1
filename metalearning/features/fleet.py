"""From clients to the fleet: the server's half of FedForecaster's Table 1, and its Equation 1."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np

from fedmon.core.convert import between, from_plain, rounded, to_plain
from fedmon.core.errors import InputError
from fedmon.seasonality.periodogram import merge_seasons
from metalearning.features.histogram import divergences
from metalearning.features.summary import STATISTICS, ClientSummary, Lags

FEATURES_VERSION = 1
"""Raise this when a meta-feature changes its meaning: older records and models are then refused."""
_Features = dict[str, Annotated[float, between(-1e30, 1e30)]]
_REMEDY = ". Make it again with `fedmon kb build` and `fedmon meta train`"

_AGGREGATES: dict[str, Callable[[Any], Any]] = {
    "sum": np.sum,
    "avg": np.mean,
    "min": np.min,
    "max": np.max,
    "std": np.std,
}
_SPREAD = ("avg", "min", "max", "std")
_METHODS = {
    "rows": ("sum", *_SPREAD),
    "missing": _SPREAD,
    "stationary": _SPREAD,
    "stationary_diff1": _SPREAD,
    "stationary_diff2": _SPREAD,
    "significant_lags": _SPREAD,
    "insignificant_lags": _SPREAD,
    "seasons": _SPREAD,
    "period": ("min", "max"),
    "kl_divergence": _SPREAD,
    "season_strength": ("avg",),
    **dict.fromkeys(STATISTICS, ("avg",)),
    "skewness": _SPREAD,
    "kurtosis": _SPREAD,
}

FEATURE_NAMES = (
    "clients",
    "row_seconds",
    "stationarity_entropy",
    *(f"{name}_{method}" for name, methods in _METHODS.items() for method in methods),
)


@dataclass(frozen=True)
class FleetSummary:
    """What the clients' summaries say about the fleet as a whole."""

    features: _Features
    """The meta-model's input."""
    lags: Lags
    """The lags to build features from, in order. Lag 1 is always among them."""
    periods: tuple[Annotated[float, between(2)], ...]
    """Seasonal periods in rows, strongest first."""

    @property
    def stationary(self) -> float:
        """The share of clients whose readings are stationary."""
        return self.features["stationary_avg"]

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data."""
        return to_plain(self)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_json` made."""
        return from_plain(cls, {**data, "features": read_features(data["features"])}, "a fleet's summary")


def aggregate(summaries: Sequence[ClientSummary]) -> FleetSummary:
    """Combine the clients' summaries. One with nothing to measure counts only toward sizes and gaps."""
    if not summaries:
        raise InputError("there are no clients to aggregate")
    measured = [summary for summary in summaries if summary.statistics]
    columns = _columns(summaries, measured)
    stationary = float(np.mean(columns["stationary"] or [0.0]))
    features = {
        "clients": len(summaries),
        "row_seconds": np.median([summary.row_seconds for summary in summaries]),
        "stationarity_entropy": sum(p * math.log2(1 / p) for p in (stationary, 1 - stationary) if p > 0),
    }
    for name, methods in _METHODS.items():
        features |= {f"{name}_{method}": _AGGREGATES[method](columns[name] or [0.0]) for method in methods}
    return FleetSummary(
        {name: rounded(features[name], 5) for name in FEATURE_NAMES},
        _fleet_lags(measured),
        merge_seasons([one.seasons for one in measured], [one.readings for one in measured]),
    )


def fleet_loss(losses: Sequence[Sequence[float]], sizes: Sequence[float]) -> list[float]:
    """Each candidate's loss over the fleet, from `losses[client][candidate]`, weighted by size (α).

    Candidates are compared on the same clients: one that fails on a client gets an infinite loss,
    unless they all fail there, and then that client is left out.
    """
    if not len(losses):
        raise InputError("there are no clients' losses to combine")
    table, weights = np.array(losses, dtype=np.float64), np.array(sizes, dtype=np.float64)
    table[~np.isfinite(table)] = math.inf
    counted = np.isfinite(table).any(axis=1) & (weights > 0)
    if not counted.any():
        return [math.inf] * table.shape[1]
    shares = weights[counted] / weights[counted].sum()
    return (table[counted] * shares[:, None]).sum(axis=0).tolist()


def read_features(features: Mapping[str, Any]) -> dict[str, float]:
    """Put `features` in their usual order, if they are the ones that `aggregate` makes."""
    check_feature_names(list(features))
    checked = from_plain(_Features, to_plain(dict(features)), "a meta-feature")
    return {name: checked[name] for name in FEATURE_NAMES}


def check_features_version(version: object) -> None:
    """Refuse meta-features that were computed in another way."""
    if version != FEATURES_VERSION:
        raise InputError(
            f"made for other meta-features: version {version!r:.20}, where this fedmon computes "
            f"version {FEATURES_VERSION}{_REMEDY}"
        )


def check_feature_names(names: Sequence[str]) -> None:
    """Refuse any set of meta-features but this version's."""
    differences = {
        "it lacks": [name for name in FEATURE_NAMES if name not in names],
        "this fedmon does not compute": [str(name) for name in names if name not in FEATURE_NAMES],
    }
    causes = [
        f"{cause} {', '.join(odd[:3])}{f' and {len(odd) - 3} more' if len(odd) > 3 else ''}"
        for cause, odd in differences.items()
        if odd
    ]
    if causes:
        raise InputError(f"made for other meta-features: {'; '.join(causes)}{_REMEDY}")


def _columns(summaries: Sequence[ClientSummary], measured: Sequence[ClientSummary]) -> dict[str, list[float]]:
    """The values to aggregate, for each name in `_METHODS`."""
    columns: dict[str, list[float]] = defaultdict(list)
    columns["rows"] = [one.rows for one in summaries]
    columns["missing"] = [1 - one.readings / one.rows if one.rows else 1.0 for one in summaries]
    columns["period"] = [season.period for one in measured for season in one.seasons]
    columns["kl_divergence"] = divergences([one.histogram for one in summaries]).tolist()
    for one in measured:
        own = {
            **one.statistics,
            **dict(zip(("stationary", "stationary_diff1", "stationary_diff2"), one.stationary, strict=True)),
            "significant_lags": len(one.lags),
            "insignificant_lags": max(one.lags) - min(one.lags) + 1 - len(one.lags) if one.lags else 0,
            "seasons": len(one.seasons),
            "season_strength": min(1.0, sum(season.strength for season in one.seasons)),
        }
        for name, value in own.items():
            columns[name].append(float(value))
    return columns


def _fleet_lags(summaries: Sequence[ClientSummary]) -> tuple[int, ...]:
    """As many lags as the client with most has: those that the most readings rank highest."""
    votes: dict[int, float] = defaultdict(float)
    for summary in summaries:
        for rank, lag in enumerate(summary.lags):
            votes[lag] += summary.readings / math.sqrt(1 + rank)
    count = max((len(summary.lags) for summary in summaries), default=0)
    return tuple(sorted({1, *sorted(votes, key=lambda lag: (-votes[lag], lag))[:count]}))
