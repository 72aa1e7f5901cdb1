"""One client's final forecaster: a blend of portable models and the last value."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fedmon.arrays import Floats, Ints
from fedmon.forecast.gaps import last_values, padded_view
from fedmon.forecast.measures import trailing_mean
from fedmon.forecast.portable import PortableModel
from fedmon.forecast.program import run_steps
from fedmon.series.stream import Stream

_BRAKE_ROWS = 32
_BRAKE_SLACK = 1.1
_LARGEST_STEP = 2.0
"""Fed on its own output, a model can explode. No step of a path is more than this times any seen so far."""


class Member(NamedTuple):
    """A model and its share of the blend."""

    weight: float
    model: PortableModel
    shared: int | None = None
    """The number of the fleet's global regressor that the model holds, or None for the client's own."""


@dataclass(frozen=True)
class Forecaster:
    """The last value, plus the members' weighted moves away from it. With no members, the last value alone.

    A good forecast moves less than the stream does. So where a stream calms down and the members go on
    moving as they learned to, a *brake* scales their move down to the stream's recent volatility. Like a
    lag, it is a fixed function of earlier readings.

    `first_row` is the row of the given stream's first reading, in the stream that the members learned from.
    """

    members: tuple[Member, ...] = ()

    @property
    def depth(self) -> int:
        """How many past values the members read."""
        return max((member.model.depth for member in self.members), default=1)

    @np.errstate(all="ignore")
    def predict(self, stream: Stream, first_row: int = 0) -> Floats:
        """Every row, one step ahead. NaN up to the first reading."""
        last = last_values(stream.values)
        moves, brakes = self._moves_and_brakes(stream, first_row)
        return _finite_or(last + brakes[:-1] * moves, last)

    @np.errstate(all="ignore")
    def paths(self, stream: Stream, origins: Ints, times: Ints, first_row: int = 0) -> Floats:
        """`paths[i, k]` is row `origins[i] + k`, at `times[i, k]`, from the rows before `origins[i]`."""
        depth, horizon = self.depth, times.shape[1]
        view = padded_view(stream.values, depth)
        windows = np.empty((len(origins), depth + horizon))
        windows[:, :depth] = view[origins[:, None] + np.arange(depth)]
        starts = np.arange(len(origins)) * windows.shape[1] + depth
        brakes = self._moves_and_brakes(stream, first_row)[1][origins]
        limits = (
            _LARGEST_STEP * np.maximum.accumulate(np.abs(np.diff(view, prepend=view[0])))[origins + depth - 1]
        )
        for step in range(horizon):
            last = windows[:, depth + step - 1]
            moves = brakes * self._moves(
                windows.ravel(), starts + step, first_row + origins + step, times[:, step]
            )
            windows[:, depth + step] = _finite_or(
                last + (moves.clip(-limits, limits) if step else moves), last
            )
        return windows[:, depth:]

    def _moves_and_brakes(self, stream: Stream, first_row: int) -> tuple[Floats, Floats]:
        """The members' move at each row, and the brake at each row and just after the last."""
        if not self.members:
            return np.zeros(len(stream)), np.ones(len(stream) + 1)
        rows, scale = np.arange(len(stream)), self.members[0].model.frame.scale
        moves = self._moves(
            padded_view(stream.values, self.depth), rows + self.depth, rows + first_row, stream.times
        )
        steps = stream.values - last_values(stream.values)
        moved, meant = (
            trailing_mean(np.append(np.square(each / scale), np.nan), max(_BRAKE_ROWS, self.depth))
            for each in (steps, np.where(np.isnan(steps), np.nan, moves))
        )
        return moves, np.fmin(1.0, _BRAKE_SLACK * np.sqrt(moved / meant))

    def _moves(self, view: Floats, ats: Ints, rows: Ints, times: Ints) -> Floats:
        moves, no_columns = np.zeros(len(ats)), np.empty((len(ats), 0))
        for weight, model, _ in self.members:
            moves += weight * (
                run_steps(model.program(), view, ats, rows, times.copy(), no_columns) - view[ats - 1]
            )
        return moves


def _finite_or(values: Floats, fallback: Floats) -> Floats:
    return np.where(np.isfinite(values), values, fallback)
