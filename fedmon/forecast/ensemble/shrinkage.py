"""Shrinkage: it scales a model's moves down toward the last value once they stop coming true.

After a level shift or a change of regime, a model goes on predicting moves that never come. Like a
moving-average term, shrinkage is a fixed function of the latest readings, and keeps nothing from them.
"""

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.forecast.measures import trailing_sum

_SHORT_ROWS, _LONG_ROWS = 16, 64
"""The short window is quick to see a plain failure, and the long one sees a mild one."""
_ENOUGH = 0.8
"""A model is sound while this share of its moves comes true."""
_ODDS_OF_FAILURE = 0.25


@np.errstate(all="ignore")
def shrinkage(steps: Floats, moves: Floats, depth: int, origins: Ints, coming: Floats) -> Floats:
    """Return the factor, from 0 to 1, for the move `coming[i, k]`, from the rows before `origins[i]`.

    `steps` are the stream's changes, and `moves` those that a model which reads `depth` rows predicted.
    """
    known = ~np.isnan(steps)
    steps, moves = (np.append(np.where(known, each, 0.0), 0.0) for each in (steps, _ENOUGH * moves))
    factors = []
    for rows in (_SHORT_ROWS, max(_LONG_ROWS, depth)):
        readings, moved, meant, agreed = (
            trailing_sum(each, rows)[origins, None]
            for each in (np.append(known, 0.0), steps**2, moves**2, steps * moves)
        )
        # Small misses say nothing of a far larger move, such as a daily job's: its excess counts as true.
        credit = np.maximum(coming**2 - meant, 0.0)
        factors.append(_factor(readings, moved + credit, meant + credit, agreed + credit))
    return np.minimum(*factors)


def _factor(readings: Floats, moved: Floats, meant: Floats, agreed: Floats) -> Floats:
    """Between 1 and the share that would have fitted best, by the likelihood of each under normal errors."""
    share = np.minimum(agreed / meant, 1.0)
    least_error = np.maximum(moved - 2 * share * agreed + share**2 * meant, 0.0)
    evidence = (1 + (1 - share) ** 2 * meant / least_error) ** (readings / 2)
    sound = np.nan_to_num(1 / (1 + _ODDS_OF_FAILURE * evidence))
    return np.where(meant > 0, sound + (1 - sound) * np.nan_to_num(share).clip(0.0), 1.0)
