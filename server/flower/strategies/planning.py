"""From a search to a plan: each stream tries the finalists, and keeps a winner that surely pays."""

from collections.abc import Sequence
from dataclasses import dataclass

from fedmon.core.errors import FedmonError
from fedmon.core.ordering import first_few
from fedmon.job.messages import Json
from fedmon.protocol.plan import NodePlan, Plan
from fedmon.protocol.policies.auto.analogues.settings import FAMILY
from fedmon.tuning.families import as_analogues
from fedmon.tuning.proposals import Proposal, settle_plans
from fedmon.tuning.traffic import MIN_HISTORY
from server.flower.federation import Federation, Request
from server.flower.strategies.base import FleetStrategy
from server.flower.tuning import Tuning, tunable, tune

_NAMED_CAUSES = 3


@dataclass(frozen=True)
class Planning:
    """The fleet's plan, and how it was found."""

    plan: Plan
    tuning: Tuning
    bytes: int
    """Every byte of every message up to the plan, both ways; 0 if there was nothing to tune."""
    held: frozenset[str] = frozenset()
    """The streams that have their plan already, since the server took it as they made it."""


class PlanStrategy(FleetStrategy[Proposal]):
    """One round, for every stream with enough history, whether or not it was in the search's sample."""

    stage = "Planning"

    def __init__(self, federation: Federation, tuning: Tuning) -> None:
        super().__init__(federation)
        self.tuning = tuning
        self.plans: dict[str, NodePlan] = {}
        self.held: frozenset[str] = frozenset()
        self._analogues = [each for each in tuning.finalists if each.family == FAMILY]

    def configure_round(self, server_round: int) -> Request | None:
        streams = tunable(self.federation)
        if server_round > 1 or not streams:
            return None
        candidates = [each.to_json() for each in self.tuning.finalists if each.family != FAMILY]
        # They stand apart, where an agent from before they existed passes over them.
        analogues = [each.to_json() for each in self._analogues]
        shared = {"spec": self.tuning.spec.to_json(), "rules": self.tuning.rules.to_json()}
        return Request("train.plan", streams, {**shared, "candidates": candidates, "analogues": analogues})

    def read_answer(self, name: str, answer: Json) -> Proposal:
        return Proposal.from_json(answer, self.federation.rows[name].history)

    def aggregate_round(self, server_round: int, answers: dict[str, Proposal]) -> None:
        analogues = as_analogues(self._analogues[0], self.tuning.spec.periods) if self._analogues else None
        self.plans = settle_plans(answers, self.tuning.rules, analogues)
        self.held = frozenset(name for name, plan in self.plans.items() if plan is answers[name].plan)


def plan_fleet(federation: Federation) -> Planning:
    """Tune for the fewest messages. A stream that gets no plan is not in it, and starts cold."""
    round_trips = federation.round_trips
    tuning = tune(federation)
    if tuning.has_failed:
        _report_failure(federation)
    planned = PlanStrategy(federation, tuning).run()
    short = [name for name in federation.streams if federation.rows[name].history < MIN_HISTORY]
    note_cold_start(federation, short, f"a history of under {MIN_HISTORY} readings is too short to tune")
    spent = federation.bytes if federation.round_trips > round_trips else 0
    return Planning(Plan(federation.options.error_bound, planned.plans), tuning, spent, planned.held)


def _report_failure(federation: Federation) -> None:
    """End a job that is only for tuning. One that also monitors goes on without a search."""
    failure = "the search ran on nothing: no stream could score any candidate"
    if federation.options.job != "tune":
        return federation.note(failure)
    causes = [f"{name}: {why}" for name, why in federation.left_out.items()] + federation.notes
    raise FedmonError(
        f"{failure}; mend the cause, or give --trials 0 for a plan without a search"
        + "".join(f"\n  {cause}" for cause in causes[:_NAMED_CAUSES])
    )


def note_cold_start(federation: Federation, names: Sequence[str], cause: str) -> None:
    """Say that these streams have no plan, and why."""
    if names:
        federation.note(f"cold start for {first_few(names, 3)}: {cause}")
