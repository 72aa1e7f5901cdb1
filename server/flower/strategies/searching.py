"""The federated Bayesian search: the server asks for a batch of candidates, and the streams score them."""

import math
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from fedmon.forecast.training.families import Candidate
from fedmon.job.messages import Json
from fedmon.protocol.policies.auto.analogues.settings import FAMILY
from fedmon.tuning.accuracy import WORST_LOSS
from metalearning import Recommendation, Search, fleet_loss
from server.flower.checkpoint import Checkpoint
from server.flower.federation import Federation, Request
from server.flower.replies import amount
from server.flower.strategies.base import FleetStrategy

BATCH = 8
MOST_ROUNDS = 4
"""More trials make the batches larger, since on SuperNodes a round trip costs more than a trial."""
_SMALL_BATCH = 3
"""The recommended families, once each."""


class Round(NamedTuple):
    """Where the search stood after a round."""

    trials: int
    loss: float
    """The fleet's least so far."""
    bytes: int
    """Of every message of the job so far, both ways."""


class SearchStrategy(FleetStrategy[list[float]]):
    """Carries the search on from `state`, until the options' `trials` or `budget` are used up."""

    stage = "Searching"

    def __init__(
        self, federation: Federation, recommendation: Recommendation | None, state: Checkpoint
    ) -> None:
        super().__init__(federation)
        self.recommendation = recommendation
        self.state = state
        self.rounds: list[Round] = []
        self._batch: list[Candidate] = []
        self._abandoned = False
        self._asked_at = 0.0
        self._seconds_per_trial: float | None = None

    @property
    def search(self) -> Search:
        """Made anew from the losses, which change for past trials too when a stream drops out."""
        how = self.options.search
        advice = None if how in ("unguided", "random") else self.recommendation
        method: Literal["bayes", "random"] = "random" if how == "random" else "bayes"
        search = Search(advice, self.options.seed, method, objective=self.options.objective)
        if self.state.candidates:
            columns = self.state.columns.values()
            losses = fleet_loss([column.losses for column in columns], [column.size for column in columns])
            search.tell(list(self.state.candidates), losses)
        return search

    def best_of_families(self, most: int) -> list[Candidate]:
        """The best candidate of each family, best first: unlike models make the best blend."""
        best: dict[str, Candidate] = {}
        for trial in sorted(self.search.trials, key=lambda trial: trial.loss):
            if trial.loss < math.inf:
                best.setdefault(trial.candidate.family, trial.candidate)
        return list(best.values())[:most]

    def portfolio(self, most: int) -> list[Candidate]:
        """The fleet's best, then those that add the most when each stream may pick its own.

        The best analogues are among them, and no other: the whole fleet's evidence is pooled on those.
        """
        if not self.state.candidates:
            return []
        columns = self.state.columns.values()
        losses, sizes = np.array([column.losses for column in columns]), [column.size for column in columns]
        chosen: list[Candidate] = []
        own_best, total = np.full((len(losses), 1), math.inf), math.inf
        losses[:, [each.family == FAMILY for each in self.state.candidates]] = math.inf
        analogues = [
            each for each in self.best_of_families(len(self.state.candidates)) if each.family == FAMILY
        ]
        while len(chosen) < max(most - len(analogues), 1):
            totals = fleet_loss(np.minimum(losses, own_best).tolist(), sizes)
            pick = int(np.argmin(totals))
            if not totals[pick] < total:
                break
            chosen.append(self.state.candidates[pick])
            own_best, total = np.minimum(own_best, losses[:, [pick]]), totals[pick]
        return sorted([*chosen, *analogues], key=dict(self.search.trials).__getitem__)

    def configure_round(self, server_round: int) -> Request | None:
        count = self._batch_size()
        self._batch = self.search.ask(count) if count > 0 else []
        if not self._batch:
            return None
        self._asked_at = self.federation.elapsed
        shared = {"spec": self.state.spec.to_json(), "candidates": [each.to_json() for each in self._batch]}
        return Request("evaluate.candidates", list(self.state.columns), shared)

    def read_answer(self, name: str, answer: Json) -> list[float]:
        losses = [math.inf if loss is None else amount(loss) for loss in answer["losses"]]
        if len(losses) != len(self._batch):
            raise ValueError(f"{len(losses)} losses for {len(self._batch)} candidates")
        if any(WORST_LOSS < loss < math.inf for loss in losses):  # It would outvote all other streams.
            raise ValueError(f"a loss is at most {WORST_LOSS:g}")
        return losses

    def aggregate_round(self, server_round: int, answers: dict[str, list[float]]) -> None:
        if not answers:
            self.federation.note(
                f"no client of the search answered after {len(self.state.candidates)} trials"
            )
            self._abandoned = True
            return
        self._seconds_per_trial = (self.federation.elapsed - self._asked_at) / len(self._batch)
        self.state = self.state.extended(self._batch, answers)
        if best := self.search.best:
            self.rounds.append(Round(len(self.state.candidates), best.loss, self.federation.bytes))
        if self.options.checkpoint:
            self.state.save(Path(self.options.checkpoint))

    def progress(self, rounds_done: int) -> tuple[int, int]:
        return len(self.state.candidates), self.options.trials

    def _batch_size(self) -> int:
        done, trials = len(self.state.candidates), self.options.trials
        count = 0 if self._abandoned else min(max(BATCH, math.ceil(trials / MOST_ROUNDS)), trials - done)
        if not self.options.budget or count <= 0:
            return count
        seconds = self.options.budget - self.federation.elapsed
        if self._seconds_per_trial is None:  # Nothing is known of the cost yet, but a result needs one trial.
            roomy = seconds > 2 * self.federation.elapsed
            affordable = BATCH if roomy else _SMALL_BATCH if seconds > 0 else int(done == 0)
        else:
            affordable = int(seconds / max(self._seconds_per_trial, 1e-6))
        if affordable <= 0:
            self.federation.note(
                f"the budget of {self.options.budget:g} s ended the search at trial {done} of {trials}"
            )
        return min(count, affordable)
