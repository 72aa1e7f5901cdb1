"""From a search to a plan: each stream tries the finalists, and keeps its own winner."""

from collections.abc import Sequence
from dataclasses import dataclass

from fedmon.core.ordering import first_few
from fedmon.job.messages import Json
from fedmon.protocol.plan import NodePlan, Plan
from fedmon.tuning.traffic import MIN_HISTORY
from server.flower.federation import Federation, Request
from server.flower.strategies.base import FleetStrategy
from server.flower.tuning import Tuning, tunable, tune


@dataclass(frozen=True)
class Planning:
    """The fleet's plan, and how it was found."""

    plan: Plan
    tuning: Tuning
    bytes: int
    """Every byte of every message up to the plan, both ways; 0 if there was nothing to tune."""


class PlanStrategy(FleetStrategy[NodePlan]):
    """One round, for every stream with enough history, whether or not it was in the search's sample."""

    stage = "Planning"

    def __init__(self, federation: Federation, tuning: Tuning) -> None:
        super().__init__(federation)
        self.tuning = tuning
        self.plans: dict[str, NodePlan] = {}

    def configure_round(self, server_round: int) -> Request | None:
        streams = tunable(self.federation)
        if server_round > 1 or not streams:
            return None
        candidates = [candidate.to_json() for candidate in self.tuning.finalists]
        shared = {"spec": self.tuning.spec.to_json(), "rules": self.tuning.rules.to_json()}
        return Request("train.plan", streams, {**shared, "candidates": candidates})

    def read_answer(self, name: str, answer: Json) -> NodePlan:
        return NodePlan.from_json(answer)

    def aggregate_round(self, server_round: int, answers: dict[str, NodePlan]) -> None:
        self.plans = answers


def plan_fleet(federation: Federation) -> Planning:
    """Tune for the fewest messages. A stream that gets no plan is not in it, and starts cold."""
    round_trips = federation.round_trips
    tuning = tune(federation)
    plans = PlanStrategy(federation, tuning).run().plans
    short = [name for name in federation.streams if federation.rows[name].history < MIN_HISTORY]
    note_cold_start(federation, short, f"a history of under {MIN_HISTORY} readings is too short to tune")
    spent = federation.bytes if federation.round_trips > round_trips else 0
    return Planning(Plan(federation.options.error_bound, plans), tuning, spent)


def note_cold_start(federation: Federation, names: Sequence[str], cause: str) -> None:
    """Say that these streams have no plan, and why."""
    if names:
        federation.note(f"cold start for {first_few(names, 3)}: {cause}")
