"""A fitted forecaster that runs without the library that trained it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.convert import from_plain
from fedmon.core.errors import InputError
from fedmon.core.stream import TICKS_PER_SECOND, Stream
from fedmon.models import program as cells
from fedmon.models.features import MAX_LAG, Column, FeatureKind
from fedmon.models.regressors import NO_COLUMN, Regressor, other_sides
from fedmon.series.gaps import first_reading, padded_view

LAST_VALUE = "last_value"

_MAX_PART = 16
_MAX_POSITION = 2**62


@dataclass(frozen=True)
class Scaling:
    """What ties a regressor to one stream."""

    from_last: bool = True
    """The anchor is the last value (a model of changes), not `centre` (a model of levels)."""
    centre: float = 0.0
    scale: float = 1.0
    spacing: int = 0
    """On a grid, a reading's *position* is its time divided by this. With 0, it is its row."""
    ticks_per_second: int = 0
    """0 where times are plain steps, which have no calendar."""
    trend: tuple[tuple[int, float], ...] = ()
    """Knots: a position, and the height there in scales above `centre`."""

    def __post_init__(self) -> None:
        numbers = (self.centre, self.scale, *(height for _, height in self.trend))
        positions = [-_MAX_POSITION, *(position for position, _ in self.trend), _MAX_POSITION]
        if not (all(map(math.isfinite, numbers)) and self.scale > 0):
            raise InputError("a model's centre and trend must be finite, and its scale above 0")
        if not all(before < after for before, after in pairwise(positions)):
            raise InputError("a model's trend must run forward in time")
        if not 0 <= self.spacing < 2**63 or self.ticks_per_second not in (0, *TICKS_PER_SECOND.values()):
            raise InputError("a model's clock is not one that fedmon knows")

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data."""
        return {**vars(self), "trend": [list(knot) for knot in self.trend]}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_json` made."""
        return from_plain(cls, data, "a model's scaling")


@dataclass(frozen=True)
class PortableModel:
    """Predicts a reading from the values before it, its row and its time. The default repeats the last value.

    Rows count from the start of the stream that the model was fitted on. They matter only off a grid.
    """

    family: str = LAST_VALUE
    columns: tuple[Column, ...] = ()
    regressor: Regressor = field(default_factory=Regressor)
    frame: Scaling = field(default_factory=Scaling)

    def __post_init__(self) -> None:
        if len(self.columns) != len(self.regressor.weights):
            raise InputError("a model needs one weight for each column")
        for column in self.columns:
            smallest = int(
                column.kind in (FeatureKind.LAG, FeatureKind.CHANGE, FeatureKind.MEAN, FeatureKind.SEASON)
            )
            if (
                not (smallest <= column.size <= 2**30 and 0 <= column.part < _MAX_PART)
                or column.depth > MAX_LAG
            ):
                raise InputError(f"a model's column is out of range: {column}")

    @property
    def fitted(self) -> bool:
        """It is not the last value, which stands in where nothing could be learned."""
        return self.family != LAST_VALUE

    @cached_property
    def depth(self) -> int:
        """How many past values it reads: at least 1, at most `MAX_LAG`."""
        return max((column.depth for column in self.columns), default=1)

    def pruned(self) -> Self:
        """The same predictions, without the columns that have no bearing on them."""
        used = self.regressor.used_columns
        columns = tuple(self.columns[column] for column in used)
        regressor = self.regressor.moved({old: new for new, old in enumerate(used)}, len(used))
        frame = self.frame if Column(FeatureKind.TREND) in columns else replace(self.frame, trend=())
        return replace(self, columns=columns, regressor=regressor, frame=frame)

    def program(self) -> cells.Program:
        """A new array for `fedmon.models.program.next_value`, which uses part of it as scratch."""
        return self._program.copy()

    @cached_property
    def _program(self) -> cells.Program:
        frame, first_column = self.frame, cells.HEADER + len(self.frame.trend)
        listed: list[tuple[int, int, int, float]] = [(0, 0, 0, 0.0)] * cells.HEADER
        listed += [(cells.KNOT, 0, position, height) for position, height in frame.trend]
        listed += [
            (c.kind, c.part, c.size, w) for c, w in zip(self.columns, self.regressor.weights, strict=True)
        ]
        for tree in self.regressor.trees:
            other_side = other_sides(tree)
            listed += [
                (cells.LEAF, 0, len(tree) - place, number)
                if column == NO_COLUMN
                else (cells.SPLIT, first_column + column, other_side[place] - place, number)
                for place, (column, number) in enumerate(tree)
            ]
        program = np.array([(*cell, 0.0) for cell in listed], cells.CELL)
        numbers, sizes = program["number"], program["size"]
        numbers[cells.CENTRE], numbers[cells.SCALE] = frame.centre, frame.scale
        numbers[cells.BIAS] = self.regressor.bias
        sizes[cells.FROM_LAST], sizes[cells.KNOT_COUNT] = frame.from_last, len(frame.trend)
        sizes[cells.SPACING], sizes[cells.TICKS_PER_SECOND] = frame.spacing, frame.ticks_per_second
        return program

    def predict(self, stream: Stream, rows: Ints | None = None) -> Floats:
        """One step ahead for `rows` (default: all), each from earlier rows only. NaN where there are none."""
        rows = np.arange(len(stream)) if rows is None else rows
        predicted = self._run(stream, rows, np.empty((len(rows), 0)))
        predicted[rows <= first_reading(stream.values)] = np.nan
        return predicted

    def inputs(self, stream: Stream, rows: Ints) -> Floats:
        """The columns that the regressor sees at `rows`."""
        columns = np.empty((len(rows), len(self.columns)))
        self._run(stream, rows, columns)
        return columns

    def _run(self, stream: Stream, rows: Ints, columns: Floats) -> Floats:
        rows = np.array(rows, np.int64)
        view = padded_view(stream.values, self.depth)
        return cells.run_steps(self.program(), view, rows + self.depth, rows, stream.times[rows], columns)

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data, exactly."""
        return {
            "family": self.family,
            "columns": columns_to_json(self.columns),
            "regressor": self.regressor.to_json(),
            "frame": self.frame.to_json(),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_json` made."""
        regressor, frame = Regressor.from_json(data["regressor"]), Scaling.from_json(data["frame"])
        return cls(str(data["family"]), columns_from_json(data["columns"]), regressor, frame)


def columns_to_json(columns: Sequence[Column]) -> list[list[Any]]:
    """Convert to plain data."""
    return [[kind.name.lower(), size, part] for kind, size, part in columns]


def columns_from_json(data: Sequence[Sequence[Any]]) -> tuple[Column, ...]:
    """Read what `columns_to_json` made."""
    return tuple(Column(FeatureKind[kind.upper()], int(size), int(part)) for kind, size, part in data)
