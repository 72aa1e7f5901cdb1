"""Least squares in a fixed order of + - * /, which BLAS does not promise."""

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.kernels import kernel

_DEPENDENT = 1e-9


@kernel
def solve_least_squares(columns: Floats, targets: Floats) -> Floats:
    """The weights of `columns` (one in each row of the array) whose sum comes closest to `targets`.

    Gaussian elimination on the normal equations. A column that the earlier ones explain gets weight 0.
    """
    count = len(columns)
    system = np.zeros((count, count + 1))
    floors = np.empty(count)
    for row in range(count):
        for other in range(row, count):
            system[row, other] = _dot(columns[row], columns[other])
        system[row, count] = _dot(columns[row], targets)
        floors[row] = _DEPENDENT * system[row, row]
    for pivot in range(count):
        if system[pivot, pivot] > floors[pivot]:
            for row in range(pivot + 1, count):
                factor = system[pivot, row] / system[pivot, pivot]
                for other in range(row, count + 1):
                    system[row, other] -= factor * system[pivot, other]
    weights = np.zeros(count)
    for row in range(count - 1, -1, -1):
        if system[row, row] > floors[row]:
            rest = system[row, count]
            for other in range(row + 1, count):
                rest -= system[row, other] * weights[other]
            weights[row] = rest / system[row, row]
    return weights


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total
