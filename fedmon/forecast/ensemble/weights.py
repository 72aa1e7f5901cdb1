"""The weights of a blend that minimise its absolute error, while staying near a prior."""

from collections.abc import Sequence

import numpy as np

from fedmon.core.arrays import Floats

_WORST_RATIO = 1e4
"""Errors count as at most this many times the best member's, which keeps the equations well posed."""
_SMALLEST_WEIGHT = 0.005
_LEAST_PULL = 0.02


@np.errstate(all="ignore")
def error_products(errors: Floats) -> Floats | None:
    """Sum up `errors[row, member]` as `P`, so that a blend's loss is `w·P·w`, and the best member's is 1.

    Rows count inversely to their errors, which is one step from least squares toward least absolute
    errors. Returns None if no row is known, or no member erred.
    """
    errors = errors[np.isfinite(errors).all(axis=1)]
    if not errors.any():
        return None
    errors = errors / np.abs(errors).max()
    sizes = np.abs(errors).mean(axis=0)
    best = max(sizes.min(), 1e-12)
    errors = errors / np.maximum(best, sizes / _WORST_RATIO)
    votes = (best / np.maximum(sizes, best)) ** 4
    typical = np.abs(errors @ votes) / votes.sum()
    products = (errors / (typical + typical.mean() + 1e-3)[:, None]).T @ errors
    return products / max(products.diagonal().min(), 1e-3 * len(errors))


def are_products(rows: Sequence[Sequence[float]], members: int) -> bool:
    """Tell whether `error_products` could have given these: a square in which no blend has a loss below 0."""
    if [len(row) for row in rows] != [members] * members:
        return False
    sizes = np.sqrt(np.abs(np.diagonal(rows))) + 1e-30
    scaled = np.array(rows) / np.outer(sizes, sizes)
    return bool(np.abs(scaled - scaled.T).max() < 1e-9 and np.linalg.eigvalsh(scaled)[0] > -1e-9)


def best_weights(products: Floats, prior: Floats, pull: float) -> Floats:
    """Minimise `w·products·w + pull·|w - prior|²`, with no weight below 0 and a sum of 1."""
    pull += _LEAST_PULL
    # Beside huge errors the pull is lost in rounding, and members that err alike would make this singular.
    curvature, slope = products + np.diag(pull + 1e-9 * products.diagonal()), pull * prior
    weights, free = np.zeros(len(prior)), np.ones(len(prior), np.bool_)
    for _ in range(4 * len(prior)):  # An active-set method, which ends in far fewer steps.
        targets = np.column_stack([slope[free], np.ones(free.sum())])
        unbound, direction = np.linalg.solve(curvature[np.ix_(free, free)], targets).T
        multiplier = (1 - unbound.sum()) / direction.sum()
        weights[:], weights[free] = 0.0, unbound + multiplier * direction
        gradient = np.where(free, 0.0, curvature @ weights - slope - multiplier)
        if weights.min() < 0:
            free[weights.argmin()] = False
        elif gradient.min() < -1e-9:
            free[gradient.argmin()] = True
        else:
            break
    # A small weight is dropped, as its member costs time; but not one that offsets another's large error.
    weights[(weights < 0) | (weights * np.sqrt(products.diagonal().clip(1)) < _SMALLEST_WEIGHT)] = 0.0
    return weights / weights.sum()
