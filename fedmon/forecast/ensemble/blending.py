"""Weighing models against each other and against the last value, on validation errors alone.

With `m` the members' moves away from the last value and `d` the stream's true steps, a blend with weights
`w` has the squared error `|d - m·w|² = |d|² - 2 w·gains + w·overlaps·w`. So a few sums say all that
validation has to say of every blend, and they can be averaged over a fleet without sharing a reading.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.core.errors import InputError

MIN_VALIDATION = 8
"""Fewer validated readings are no evidence."""

_OWN_SHARE = 0.6
"""How much a client trusts its own validation, which is noisy, against the fleet's, which is of others."""
_DOUBT = 1.0
"""Each gain is cut by this many standard errors, so the last value is left only on evidence."""
_SPREADING = 0.02
_SMALLEST_WEIGHT = 0.005
_LIMIT = 100.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """What validation says of some members, as shares of the last value's squared error."""

    overlaps: Floats
    gains: Floats
    variances: Floats
    """Of the gains, from the luck of the sample."""

    def loss(self, weights: Floats) -> float:
        """The blend's squared error, where the last value's is 1."""
        return float(1 - 2 * weights @ self.gains + weights @ self.overlaps @ weights)

    def to_json(self) -> dict[str, Any]:
        """As plain data."""
        return {name: array.tolist() for name, array in vars(self).items()}

    @classmethod
    def from_json(cls, data: Mapping[str, Any], members: int) -> Self:
        """The inverse of `to_json`. Refuses sums that no validation could give."""
        overlaps = np.array(data["overlaps"], np.float64).reshape(members, members)
        gains, variances = (
            np.array(data[key], np.float64).reshape(members) for key in ("gains", "variances")
        )
        products = np.block([[overlaps, gains[:, None]], [gains, 1.0]])
        bounded = np.abs(products).max() <= _LIMIT**3 and ((variances >= 0) & (variances <= _LIMIT**6)).all()
        if not (bounded and np.allclose(products, products.T) and np.linalg.eigvalsh(products)[0] > -1e-6):
            raise InputError("its validation sums contradict each other")
        return cls(overlaps, gains, variances)


def gather_evidence(steps: Floats, moves: Floats, weights: Floats) -> Evidence | None:
    """From the true `steps`, `moves[row, member]` and the rows' weights. None if the stream never moved."""
    total = float(np.sqrt(weights @ np.square(steps)))
    if len(steps) < MIN_VALIDATION or not 0 < total < np.inf:
        return None
    steps = steps * np.sqrt(weights) / total
    moves = np.nan_to_num(moves * np.sqrt(weights)[:, None] / total, nan=_LIMIT).clip(-_LIMIT, _LIMIT)
    moves /= np.maximum(np.linalg.norm(moves, axis=0) / _LIMIT, 1.0)
    overlaps, gains = moves.T @ moves, steps @ moves
    strengths = np.clip(gains / (overlaps.diagonal() + 1e-12), 0.0, 1.0)
    variances = np.square(moves * (steps[:, None] - strengths * moves)).sum(axis=0)
    return Evidence(overlaps, gains, variances)


def pool(clients: Sequence[Evidence], sizes: Sequence[float]) -> Evidence:
    """The fleet's evidence, weighted by size. A client on which some member ran wild counts for less."""
    shares = np.array(sizes) / [max(1.0, each.overlaps.max()) for each in clients]
    return _mix(clients, shares / shares.sum())


def choose_weights(own: Evidence, fleet: Evidence) -> Floats:
    """The members' weights: none below 0, and at most 1 in all. The rest is the last value's."""
    mixed = _mix([own, fleet], np.array([_OWN_SHARE, 1 - _OWN_SHARE]))
    # The fleet's evidence includes this client's, so their errors do not cancel as independent ones would.
    errors = _OWN_SHARE * np.sqrt(own.variances) + (1 - _OWN_SHARE) * np.sqrt(fleet.variances)
    weights = _best_weights(mixed, errors)
    if own.loss(weights) > 1:  # This client is not like the others.
        weights = _best_weights(own, np.sqrt(own.variances))
    return weights


def _mix(parts: Sequence[Evidence], shares: Floats) -> Evidence:
    return Evidence(
        np.tensordot(shares, [part.overlaps for part in parts], 1),
        shares @ [part.gains for part in parts],
        np.square(shares) @ [part.variances for part in parts],
    )


def _best_weights(evidence: Evidence, errors: Floats) -> Floats:
    from scipy.optimize import nnls

    sizes = evidence.overlaps.diagonal()
    least_loss = np.clip(1 - 2 * evidence.gains + sizes, 0.0, 1.0).min()
    # Among members that are nearly alike, a little ridge prefers a mix to a lucky winner.
    ridge = np.diag(_SPREADING * least_loss * sizes + 1e-12)
    roots, axes = np.linalg.eigh(evidence.overlaps + ridge)
    roots = np.sqrt(np.maximum(roots, 1e-12))
    design, target = roots[:, None] * axes.T, axes.T @ (evidence.gains - _DOUBT * errors) / roots
    weights = nnls(design, target, maxiter=1000)[0]
    if weights.sum() > 1:
        weights = nnls(np.vstack([design, np.full(len(sizes), 1e3)]), np.append(target, 1e3), maxiter=1000)[0]
    kept = np.where(weights >= _SMALLEST_WEIGHT, weights, 0.0)
    return kept * min(weights.sum(), 1.0) / kept.sum() if kept.any() else kept
