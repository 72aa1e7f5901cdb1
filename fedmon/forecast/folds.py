"""Validation folds that run forward in time."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.stream import Stream
from fedmon.forecast.training.trend import TREND_SHARE
from fedmon.series.gaps import first_reading

FOLDS = 2

_MAX_FOLD_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Fold:
    """Fit on the rows before `start`, then predict `rows`, the readings from there to `stop`."""

    start: int
    stop: int
    rows: Ints


def forward_folds(history: Stream, count: int = FOLDS) -> list[Fold]:
    """Cut `count` folds, one after another, over the later half of `history`. Only readings are scored."""
    first = max(int(len(history) * TREND_SHARE), len(history) - count * _MAX_FOLD_ROWS)
    edges = np.linspace(first, len(history), count + 1).astype(int).tolist()
    scored = np.flatnonzero(~np.isnan(history.values))
    scored = scored[scored > first_reading(history.values)]
    return [Fold(start, stop, scored[(start <= scored) & (scored < stop)]) for start, stop in pairwise(edges)]
