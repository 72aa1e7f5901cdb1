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

_BRAKE_ROWS = 64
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

    After a level shift, or where a stream calms down, the members go on predicting moves that never come.
    A *brake* then scales their move down toward the last value. Like a moving-average term, it is a fixed
    function of the latest readings, and keeps nothing from them.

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
        largest_steps = np.maximum.accumulate(np.abs(np.diff(view, prepend=view[0])))
        limits = _LARGEST_STEP * largest_steps[origins + depth - 1]
        last, distances = windows[:, depth - 1 : depth], np.empty(times.shape)
        for step in range(horizon):
            moves = self._moves(windows.ravel(), starts + step, first_row + origins + step, times[:, step])
            distances[:, step] = distances[:, step - 1] + moves.clip(-limits, limits) if step else moves
            windows[:, depth + step] = last[:, 0] + distances[:, step]
        brakes = self._moves_and_brakes(stream, first_row)[1][origins, None]
        return _finite_or(last + brakes * distances, last)

    def _moves_and_brakes(self, stream: Stream, first_row: int) -> tuple[Floats, Floats]:
        """The members' move at each row, and the brake at each row and just after the last."""
        if not self.members:
            return np.zeros(len(stream)), np.ones(len(stream) + 1)
        rows, scale = np.arange(len(stream)), self.members[0].model.frame.scale
        moves = self._moves(
            padded_view(stream.values, self.depth), rows + self.depth, rows + first_row, stream.times
        )
        steps = stream.values - last_values(stream.values)
        return moves, _brakes(steps / scale, moves / scale, max(_BRAKE_ROWS, self.depth))

    def _moves(self, view: Floats, ats: Ints, rows: Ints, times: Ints) -> Floats:
        moves, no_columns = np.zeros(len(ats)), np.empty((len(ats), 0))
        for weight, model, _ in self.members:
            moves += weight * (
                run_steps(model.program(), view, ats, rows, times.copy(), no_columns) - view[ats - 1]
            )
        return moves


def _brakes(steps: Floats, moves: Floats, rows: int) -> Floats:
    """The share of the moves that came true in the last `rows`, plus its standard error; from 0 to 1."""
    steps, moves = np.append(steps, np.nan), np.append(np.where(np.isnan(steps), np.nan, moves), np.nan)
    moved, meant, agreed = (trailing_mean(each, rows) for each in (steps**2, moves**2, steps * moves))
    shares = agreed / meant + np.sqrt(moved / meant / rows)
    return np.where(meant > 0, np.nan_to_num(shares).clip(0.0, 1.0), 1.0)


def _finite_or(values: Floats, fallback: Floats) -> Floats:
    return np.where(np.isfinite(values), values, fallback)
