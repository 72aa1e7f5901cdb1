"""Whether a change to a plan saves more messages than chance would.

The encoder runs over the same readings with and without the change, and the savings are counted in a few
consecutive blocks. Their spread gives the standard error, so one lucky burst proves nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fedmon.core.arrays import Bools

BLOCKS = 8
STREAM_ERRORS, FLEET_ERRORS, GAINERS_ERRORS = 2.5, 1.65, 2.3
"""Standard errors that a saving must exceed: one stream's, the whole fleet's, and that of its gainers.

The fleet's is a one-sided test at 5%. One stream's is stricter, since among many some are lucky.
"""


@dataclass(frozen=True)
class Evidence:
    """The messages that a change saved one stream, in each of `BLOCKS`."""

    blocks: tuple[int, ...] = (0,) * BLOCKS

    @classmethod
    def between(cls, without: Bools, changed: Bools) -> Self:
        """Compare two runs, each given as whether it spoke at each reading."""
        saved = without.astype(np.int64) - changed
        return cls(tuple(int(block.sum()) for block in np.array_split(saved, BLOCKS)))

    @classmethod
    def from_json(cls, data: Any, readings: int) -> Self:
        """Read the `blocks` of a history of so many `readings`. Anything else raises `ValueError`."""
        if len(data) != BLOCKS or not all(type(each) is int for each in data):
            raise ValueError(f"savings are {BLOCKS} whole numbers")
        if sum(map(abs, data)) > readings:
            raise ValueError(f"{readings:,} readings cannot save or lose more messages than that")
        return cls(tuple(data))

    @property
    def saved(self) -> int:
        """The messages saved in all."""
        return sum(self.blocks)

    @property
    def variance(self) -> float:
        """Of `saved`. Blocks can agree by chance, so it is at least that of so many tosses of a coin."""
        return max(BLOCKS * float(np.var(self.blocks, ddof=1)), sum(map(abs, self.blocks)))

    def if_chosen(self) -> Self:
        """Count each block only if the others speak for the change, so that no block vouches for itself."""
        return type(self)(tuple(block if self.saved > block else 0 for block in self.blocks))

    def beats_chance(self, price: float = 0.0) -> bool:
        """Tell whether this stream alone shows a saving, beyond a `price` in messages."""
        return self.saved - price > STREAM_ERRORS * math.sqrt(self.variance)


NO_EVIDENCE = Evidence()


def fleet_beats_chance(streams: Sequence[Evidence]) -> bool:
    """Tell whether the streams show a saving: all together, or those that gain, whatever the others lose."""
    gainers = [each.if_chosen() for each in streams]
    return _exceeds(streams, FLEET_ERRORS) or _exceeds(gainers, GAINERS_ERRORS)


def _exceeds(streams: Sequence[Evidence], errors: float) -> bool:
    """Test the sum. Its own blocks give a variance too, so that an event that all streams met counts once."""
    together = Evidence(tuple(sum(each.blocks[block] for each in streams) for block in range(BLOCKS)))
    return together.saved > errors * math.sqrt(max(together.variance, sum(each.variance for each in streams)))
