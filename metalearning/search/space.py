"""Moving between a family's settings and points of the unit cube."""

import math
from collections.abc import Iterable

from fedmon.core.convert import rounded
from fedmon.forecast.training.families import Candidate, Choice, Family, Range, Setting


def candidate_at(family: Family, shares: Iterable[float]) -> Candidate:
    """The candidate with each setting that share of the way through its range, to three digits."""
    settings = {}
    for (name, values), share in zip(family.space.items(), shares, strict=True):
        exact = values.at(float(share))
        short = rounded(exact, 3) if isinstance(exact, float) else exact
        settings[name] = short if short in values else exact
    return Candidate(family.name, settings)


def share_of(value: Setting, values: Range | Choice) -> float:
    """The inverse of `values.at`."""
    if isinstance(values, Choice):
        return (values.options.index(value) + 0.5) / len(values.options)
    if values.log:
        return math.log(float(value) / values.low) / math.log(values.high / values.low)
    return (float(value) - values.low) / (values.high - values.low)


def within(family: Family, candidate: Candidate) -> Candidate:
    """`candidate` with the default for each setting that it lacks, or that has left the family's space."""
    given, settings = candidate.settings, dict(family.default.settings)
    settings |= {name: given[name] for name in settings if given.get(name) in family.space[name]}
    return Candidate(family.name, settings)
