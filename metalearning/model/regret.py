"""Records as a table of meta-features and regrets, and choosing families from such a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from fedmon.core.arrays import Bools, Floats
from metalearning.features.fleet import FEATURE_NAMES
from metalearning.model.records import Objective, Record

TOP = 3
"""How many families are recommended (K)."""
_NEEDS_ERROR_BOUND = "large_changes_avg"


@dataclass(frozen=True, eq=False)
class RegretTable:
    """A row for each record that compares families on one objective."""

    records: tuple[Record, ...]
    families: tuple[str, ...]
    features: Floats
    regrets: Floats
    """`1 - best loss / the family's loss`: the share of its loss that the winner would have saved."""
    tried: Bools

    @classmethod
    def of(cls, records: Sequence[Record], objective: Objective) -> Self:
        """A family that a record lacks counts as no better there than the worst that it has."""
        comparing = (record for record in records if len(record.best.get(objective, ())) > 1)
        kept = tuple(sorted(comparing, key=lambda record: (record.source, record.name)))
        families = tuple(sorted({trial.candidate.family for one in kept for trial in one.best[objective]}))
        losses = np.full((len(kept), len(families)), np.nan)
        for row, record in enumerate(kept):
            for trial in record.best[objective]:
                losses[row, families.index(trial.candidate.family)] = trial.loss
        tried = ~np.isnan(losses)
        losses = np.where(tried, losses, np.nanmax(losses, axis=1, keepdims=True, initial=0.0))
        best = losses.min(axis=1, keepdims=True, initial=np.inf)
        regrets = np.divide(losses - best, losses, out=np.zeros_like(losses), where=losses > 0)
        features = np.array([[one.features[name] for name in FEATURE_NAMES] for one in kept])
        features = features.reshape(len(kept), len(FEATURE_NAMES))
        if objective == "accuracy":
            features[:, FEATURE_NAMES.index(_NEEDS_ERROR_BOUND)] = 0.0
        return cls(kept, families, features, regrets.round(5), tried)


def wins(regrets: Floats) -> Floats:
    """1 for each row's winner, shared out where several tie."""
    best = regrets == regrets.min(axis=1, keepdims=True)
    return best / best.sum(axis=1, keepdims=True)


def tempered(regrets: Floats) -> Floats:
    """What is learned and minimised. The root keeps a few large regrets from deciding everything."""
    return np.sqrt(regrets)


def choose(weights: Floats, regrets: Floats) -> list[int]:
    """The `TOP` columns whose best member has the least weighted, tempered regret, likeliest winner first.

    The search keeps only the best of the three, so two families that win and lose together are
    worth little more than one.
    """
    chances = weights @ wins(regrets)
    likeliest = sorted(range(regrets.shape[1]), key=lambda column: -round(float(chances[column]), 12))
    teams, costs = combinations(likeliest, min(TOP, len(likeliest))), tempered(regrets)
    return list(min(teams, key=lambda team: round(float(weights @ costs[:, team].min(axis=1)), 12)))
