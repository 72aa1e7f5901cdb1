"""The server's search for the best candidate, a batch each round."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from fedmon.core.errors import InputError
from fedmon.forecast.training.families import Candidate
from fedmon.tuning.families import families_for
from metalearning.search.space import candidate_at, share_of, within
from metalearning.search.trials import Recommendation, Trial

_DRAWS_PER_FAMILY = 100
_LEADERS = 4
_DRAWS_PER_LEADER = 40
_STEP = 0.15
_OPENING_TRIALS_PER_FAMILY = 2
_OPENING_TRIALS = 8


class Search:
    """Bayesian optimisation, started from a recommendation.

    With no recommendation it searches every family, starting from their defaults. `method="random"`
    draws every candidate at random. Its only state is its trials, so they are its checkpoint.
    The `objective` "messages" adds the family of analogues.
    """

    def __init__(
        self,
        recommendation: Recommendation | None = None,
        seed: int = 0,
        method: Literal["bayes", "random"] = "bayes",
        trials: Iterable[Trial] = (),
        objective: str = "accuracy",
    ) -> None:
        if method not in ("bayes", "random"):
            raise InputError(f"the search method must be 'bayes' or 'random', not {method!r}")
        advice, known = recommendation or Recommendation(()), families_for(objective)
        names = [name for name in (*advice.families, *known) if name not in advice.passed_over]
        self._families = {name: known[name] for name in names if name in known} or known
        self._starts = self._complete(advice.starts)
        self._seed, self._method = seed, method
        self.trials: tuple[Trial, ...] = ()
        for candidate, loss in trials:
            self.tell([candidate], [loss])

    @property
    def best(self) -> Trial | None:
        """The earliest trial with the least loss, if any has succeeded."""
        succeeded = (trial for trial in self.trials if trial.loss < math.inf)
        return min(succeeded, key=lambda trial: trial.loss, default=None)

    def ask(self, count: int) -> list[Candidate]:
        """The next `count` untried candidates, or all that are left. The same until the next `tell`."""
        rng = np.random.default_rng([self._seed, len(self.trials)])
        trials = [
            Trial(candidate, trial.loss)
            for trial in self.trials
            for candidate in self._complete([trial.candidate])
        ]
        tried = {trial.candidate for trial in trials}

        def untried(*groups: Iterable[Candidate]) -> list[Candidate]:
            return list(dict.fromkeys(one for group in groups for one in group if one not in tried))

        draws = self._draws(rng, count)
        if self._method == "random":
            return untried(draws)[:count]
        firsts = self._first_of_each_family(skip={candidate.family for candidate in tried})
        if len(trials) < min(_OPENING_TRIALS, _OPENING_TRIALS_PER_FAMILY * len(self._families)):
            return untried(firsts, self._starts, draws)[:count]

        from metalearning.search.surrogate import most_promising

        batch = firsts[:count]
        pool = [
            one for one in untried(self._starts, self._neighbours(rng, trials), draws) if one not in batch
        ]
        return batch + most_promising(pool, trials, self._families, count - len(batch))

    def tell(self, candidates: Sequence[Candidate], losses: Sequence[float]) -> None:
        """Record each candidate's loss over the fleet. A loss that is not finite marks a failure."""
        if len(candidates) != len(losses):
            raise InputError(f"{len(candidates)} candidates were given {len(losses)} losses")
        told = (float(loss) if math.isfinite(loss) else math.inf for loss in losses)
        self.trials += tuple(map(Trial, candidates, told))

    def _complete(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        """Those of the searched families, with all of their settings."""
        return [within(self._families[one.family], one) for one in candidates if one.family in self._families]

    def _first_of_each_family(self, skip: set[str]) -> list[Candidate]:
        return [
            next((start for start in self._starts if start.family == name), family.default)
            for name, family in self._families.items()
            if name not in skip
        ]

    def _draws(self, rng: np.random.Generator, count: int) -> list[Candidate]:
        """Random candidates, the families taking turns in a random order."""
        searched = list(self._families.values())
        return [
            candidate_at(searched[index], rng.random(len(searched[index].space)))
            for _ in range(_DRAWS_PER_FAMILY + count)
            for index in rng.permutation(len(searched))
        ]

    def _neighbours(self, rng: np.random.Generator, trials: Sequence[Trial]) -> list[Candidate]:
        """Small steps from the best trials, where random draws are too sparse to refine them."""
        found = []
        for leader, _ in sorted(trials, key=lambda trial: trial.loss)[:_LEADERS]:
            family = self._families[leader.family]
            centre = [share_of(leader.settings[name], values) for name, values in family.space.items()]
            points = np.clip(rng.normal(centre, _STEP, (_DRAWS_PER_LEADER, len(centre))), 0.0, 1.0)
            found += [candidate_at(family, point) for point in points]
        return found
