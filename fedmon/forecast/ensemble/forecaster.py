"""One client's final forecaster: a blend of portable models and the last value."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.stream import Stream
from fedmon.forecast.ensemble.shrinkage import shrinkage
from fedmon.models.portable import PortableModel
from fedmon.models.program import run_steps
from fedmon.series.gaps import last_values, padded_view

_LARGEST_STEP = 2.0
"""Fed on its own output, a model can explode. No step of a path is more than this times any seen so far."""


class BlendMember(NamedTuple):
    """A model and its share of the blend."""

    weight: float
    model: PortableModel
    shared: int | None = None
    """The number of the fleet's global regressor that the model holds, or None for the client's own."""


@dataclass(frozen=True)
class Forecaster:
    """The last value, plus the members' weighted and shrunk moves away from it, if it has members.

    `first_row` is the row of the given stream's first reading, in the stream that the members learned from.
    """

    members: tuple[BlendMember, ...] = ()

    @property
    def depth(self) -> int:
        """How many past values the members read."""
        return max((member.model.depth for member in self.members), default=1)

    @np.errstate(all="ignore")
    def predict(self, stream: Stream, first_row: int = 0) -> Floats:
        """Every row, one step ahead. NaN up to the first reading."""
        last, moves = last_values(stream.values), self._past_moves(stream, first_row)
        factors = self._shrinkage(stream, moves, np.arange(len(stream)), moves[:, None])[:, 0]
        return _finite_or(last + factors * moves, last)

    @np.errstate(all="ignore")
    def paths(self, stream: Stream, origins: Ints, times: Ints, first_row: int = 0) -> Floats:
        """`paths[i, k]` is row `origins[i] + k`, at `times[i, k]`, from the rows before `origins[i]`."""
        depth, horizon = self.depth, times.shape[1]
        view = padded_view(stream.values, depth)
        windows = np.empty((len(origins), depth + horizon))
        windows[:, :depth] = view[origins[:, None] + np.arange(depth)]
        starts = np.arange(len(origins)) * windows.shape[1] + depth
        largest_steps = np.maximum.accumulate(np.abs(np.diff(view, prepend=view[0])))
        limits = _LARGEST_STEP * largest_steps[origins + depth - 1]
        last, distances = windows[:, depth - 1 : depth], np.empty(times.shape)
        for step in range(horizon):
            moves = self._moves(windows.ravel(), starts + step, first_row + origins + step, times[:, step])
            distances[:, step] = distances[:, step - 1] + moves.clip(-limits, limits) if step else moves
            windows[:, depth + step] = last[:, 0] + distances[:, step]
        largest_moves = np.maximum.accumulate(np.abs(np.diff(distances, prepend=0.0)), axis=1)
        factors = self._shrinkage(stream, self._past_moves(stream, first_row), origins, largest_moves)
        return _finite_or(last + factors * distances, last)

    def _past_moves(self, stream: Stream, first_row: int) -> Floats:
        rows, view = np.arange(len(stream)), padded_view(stream.values, self.depth)
        return self._moves(view, rows + self.depth, rows + first_row, stream.times)

    def _shrinkage(self, stream: Stream, moves: Floats, origins: Ints, coming: Floats) -> Floats:
        scale = self.members[0].model.frame.scale if self.members else 1.0
        steps = stream.values - last_values(stream.values)
        return shrinkage(steps / scale, moves / scale, self.depth, origins, coming / scale)

    def _moves(self, view: Floats, ats: Ints, rows: Ints, times: Ints) -> Floats:
        moves, no_columns = np.zeros(len(ats)), np.empty((len(ats), 0))
        for weight, model, _ in self.members:
            moves += weight * (
                run_steps(model.program(), view, ats, rows, times.copy(), no_columns) - view[ats - 1]
            )
        return moves


def _finite_or(values: Floats, fallback: Floats) -> Floats:
    return np.where(np.isfinite(values), values, fallback)
