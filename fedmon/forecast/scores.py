"""How a stream's model did on the holdout: sums of errors and counts, with no reading among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.convert import between
from fedmon.core.errors import InputError
from fedmon.core.stream import Stream
from fedmon.forecast.ensemble.forecaster import Forecaster
from fedmon.forecast.ensemble.horizon import HorizonBlend
from fedmon.forecast.ensemble.validation import rows_after, spread_origins
from fedmon.forecast.measures import root_mean_square
from fedmon.forecast.stream_model import StreamModel
from fedmon.series.gaps import last_values

Count = Annotated[int, between(0)]
Size = Annotated[float, between(0, 1.797e308)]

_FEWEST_SUMMED = 8
_DENSITY = 2
"""The holdout is scored from this many times the origins that validation uses."""


@dataclass(frozen=True)
class Errors:
    """The errors at one distance ahead. They are None where nothing could be scored."""

    count: Count
    rmse: Size | None
    last_value_rmse: Size | None
    covered: tuple[Count, ...] = ()
    """How many of the `count` readings the interval held, at each level."""

    def __post_init__(self) -> None:
        if max(self.covered, default=0) > self.count:
            raise InputError("its intervals held more readings than it has")

    @classmethod
    def of(cls, errors: Floats, naive_errors: Floats, covered: Sequence[int] = ()) -> Self:
        """Sum up errors, among which NaN is a gap."""
        return cls(int(np.sum(~np.isnan(errors))), _rmse(errors), _rmse(naive_errors), tuple(covered))

    def masked(self) -> Self:
        """Leave out a sum of so few errors that it would give them away."""
        return self if self.count >= _FEWEST_SUMMED else replace(self, rmse=None, last_value_rmse=None)


@dataclass(frozen=True)
class Scores:
    """What the report says of one stream."""

    rows: Count
    """In the holdout."""
    one_step: Errors
    steps: tuple[Errors, ...]
    """Of forecasts from origins inside the holdout, for each step ahead that it is long enough for."""
    choice: str
    """Which one-step models validation kept: `own`, `global`, `blend`, `classical` or `last value`."""
    weights: dict[str, Size]
    forecast_weights: dict[str, Size]

    def masked(self) -> Self:
        """Leave out the sums of very few errors."""
        return replace(self, one_step=self.one_step.masked(), steps=tuple(map(Errors.masked, self.steps)))


@np.errstate(over="ignore", invalid="ignore")
def score_steps(
    model: StreamModel,
    tested: HorizonBlend,
    placed: Stream,
    start: int,
    horizon: int,
    levels: Sequence[float],
) -> tuple[Errors, ...]:
    """Forecast from origins in the rows from `start` on, by `tested`, which has not seen them."""
    origins = spread_origins(placed, start, horizon, _DENSITY)
    if not len(origins):
        return ()
    actual, times = rows_after(placed, origins, horizon)
    errors = actual - np.maximum(tested.paths(placed, origins, times), model.floors(placed)[origins, None])
    naive_errors, usual = (
        actual - last_values(placed.values)[origins, None],
        tested.volatility(placed)[origins],
    )
    widths = np.array([tested.intervals.half_widths(usual, times.shape[1], level) for level in levels])
    covered = np.sum(np.abs(errors) <= widths, axis=1).T.tolist()
    return tuple(map(Errors.of, errors.T, naive_errors.T, covered))


def describe_one_step(one_step: Forecaster | HorizonBlend) -> tuple[str, dict[str, float]]:
    """Name the kind of a one-step model, and its members with their weights."""
    if isinstance(one_step, HorizonBlend):
        return "classical", ranked(dict(one_step.weights))
    kinds, weights = set(), {}
    for weight, model, shared in one_step.members:
        kinds.add(kind := "own" if shared is None else "global")
        weights[f"{kind} {model.family}"] = weight
    if (rest := round(1 - sum(weights.values()), 2)) > 0:
        weights["last value"] = rest
    return "blend" if len(kinds) > 1 else next(iter(kinds), "last value"), ranked(weights)


def ranked(weights: dict[str, float]) -> dict[str, float]:
    """Round weights, and put the largest first."""
    return {name: round(weights[name], 3) for name in sorted(weights, key=lambda name: -weights[name])}


def _rmse(errors: Floats) -> float | None:
    scored = errors[~np.isnan(errors)]
    return root_mean_square(scored) if len(scored) and np.isfinite(scored).all() else None
