"""A portable model as one flat array, and the compiled step that runs it.

Training, forecasting and both ends of a link call the same `next_value`. It uses only `+ - * /`,
whole-number arithmetic and comparisons, in a fixed order, so every machine gets the same bits.

A program is a row of cells: the header, the trend's knots, the columns, then the trees.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedmon.core.arrays import Floats, Ints
from fedmon.core.kernels import kernel
from fedmon.models.features import PERIOD_STEPS, FeatureKind

CELL = np.dtype(
    [
        ("op", np.int32),  # a column's Kind, or one of the codes below
        ("part", np.int32),  # a column's part; for a split, the cell of the column that it tests
        ("size", np.int64),  # a column's size; a knot's position; in a tree, how many cells to jump
        ("number", np.float64),  # a column's weight; a knot's height; a threshold; a leaf's value
        ("value", np.float64),  # scratch: the column's value at the latest step
    ]
)
Program = NDArray[np.void]

KNOT, SPLIT, LEAF = 100, 101, 102

# The header's cells. The first three hold a `number`, the others a `size`.
CENTRE, SCALE, BIAS, FROM_LAST, SPACING, TICKS_PER_SECOND, KNOT_COUNT = range(7)
HEADER = 7

_DAY = 86_400
_YEAR = 31_556_952
_EPOCH_WEEKDAY = 3


@kernel
def _wave(phase: int, period: int, part: int) -> float:
    """Within 0.001 of a sine (even parts) or a cosine (odd parts), from two parabolas."""
    turn = (phase % period * (part // 2 + 1) % period) / period + 0.25 * (part % 2)
    if turn > 0.5:
        turn -= 1.0
    rough = 8.0 * turn - 16.0 * turn * abs(turn)
    return rough + 0.224 * (rough * abs(rough) - rough)


@kernel
def _trend(program: Program, position: int) -> float:
    """Straight between the knots, and flat beyond them."""
    height = program[HEADER]["number"]
    for cell in range(HEADER + 1, HEADER + program[KNOT_COUNT]["size"]):
        before, after = program[cell - 1], program[cell]
        if position > before["size"]:
            share = (min(position, after["size"]) - before["size"]) / (after["size"] - before["size"])
            height = before["number"] + share * (after["number"] - before["number"])
    return height


@kernel
def _calendar(kind: int, part: int, second: int, last_change: float) -> float:
    if kind == FeatureKind.DAY:
        return _wave(second, _DAY, part)
    if kind == FeatureKind.YEAR:
        return _wave(second, _YEAR, part)
    if (second // _DAY + _EPOCH_WEEKDAY) % 7 != part:
        return 0.0
    return 1.0 if kind == FeatureKind.WEEKDAY else last_change


@kernel
def _sum_of_trees(program: Program, at: int) -> float:
    total = 0.0
    while at < len(program):
        cell = program[at]
        if cell["op"] == LEAF:
            total += cell["number"]
            at += cell["size"]
        else:  # Trees are grown on float32, where nearly equal values tie.
            at += 1 if np.float32(program[cell["part"]]["value"]) < cell["number"] else cell["size"]
    return total


@kernel
def next_value(program: Program, view: Floats, at: int, mask: int, row: int, time: int) -> float:
    """Predict the reading at `row` and `time`, where `view[(at - k) & mask]` is the value k readings before.

    `mask` is the length of a ring less one, or -1 for a plain array. The view holds no gaps.
    """
    centre, scale = program[CENTRE]["number"], program[SCALE]["number"]
    spacing, ticks = program[SPACING]["size"], program[TICKS_PER_SECOND]["size"]
    position = time // spacing if spacing else row
    last = view[(at - 1) & mask]
    anchor = last if program[FROM_LAST]["size"] else centre
    total = program[BIAS]["number"]
    index = HEADER + program[KNOT_COUNT]["size"]
    while index < len(program) and program[index]["op"] < KNOT:
        cell = program[index]
        kind, size, value = cell["op"], cell["size"], 0.0
        if kind == FeatureKind.CHANGE:
            value = (view[(at - size) & mask] - view[(at - size - 1) & mask]) / scale
        elif kind == FeatureKind.LAG:
            value = (view[(at - size) & mask] - anchor) / scale
        elif kind == FeatureKind.LEVEL:
            value = (last - centre) / scale
        elif kind == FeatureKind.MEAN:
            for lag in range(1, size + 1):
                value += view[(at - lag) & mask] - anchor
            value = value / size / scale
        elif kind == FeatureKind.SEASON:
            value = _wave(position % size * PERIOD_STEPS, size, cell["part"])
        elif kind == FeatureKind.TREND:
            value = (
                _trend(program, position) + (centre - anchor) / scale if program[KNOT_COUNT]["size"] else 0.0
            )
        elif ticks:
            change = (last - view[(at - 2) & mask]) / scale if kind == FeatureKind.WEEKDAY_CHANGE else 0.0
            value = _calendar(kind, cell["part"], time // ticks, change)
        cell["value"] = value
        total += cell["number"] * value
        index += 1
    if index < len(program):
        total += _sum_of_trees(program, index)
    return anchor + scale * total


@kernel
def run_steps(program: Program, view: Floats, ats: Ints, rows: Ints, times: Ints, columns: Floats) -> Floats:
    """`next_value` at each place `ats` of a plain array. Fills `columns` too, unless its width is 0."""
    first = HEADER + program[KNOT_COUNT]["size"]
    predicted = np.empty(len(ats))
    no_mask: Any = np.int64(-1)  # A literal would be compiled as a signature of its own.
    for step in range(len(ats)):
        predicted[step] = next_value(program, view, ats[step], no_mask, rows[step], times[step])
        for column in range(columns.shape[1]):
            columns[step, column] = program[first + column]["value"]
    return predicted
