"""From the streams' evidence to the fleet's plans.

A stream's own history is often too short to tell a saving of a few percent from luck. But the rules' settings
and the analogues are the same for the whole fleet, so for them all streams' evidence counts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from fedmon.protocol.plan import NodePlan
from fedmon.protocol.policies.auto.analogues.settings import Analogues
from fedmon.tuning.evidence import NO_EVIDENCE, Evidence, fleet_beats_chance

WINNER_HEAD_START = 10.0
"""In messages. Without it, the encoder would long stay with the rules that it knows."""


@dataclass(frozen=True)
class Proposal:
    """A stream's plan on its own evidence, and what each of the fleet's two offers saved it."""

    plan: NodePlan
    rules: Evidence = NO_EVIDENCE
    analogues: Evidence = NO_EVIDENCE

    def to_json(self) -> dict[str, Any]:
        """Convert to a plan's JSON with one more key, which a released coordinator passes over."""
        savings = {"rules": list(self.rules.blocks), "analogues": list(self.analogues.blocks)}
        return self.plan.to_json() | ({"savings": savings} if any(map(any, savings.values())) else {})

    @classmethod
    def from_json(cls, data: Mapping[str, Any], readings: int) -> Self:
        """Read the proposal for a history of so many `readings`. A bare plan is one with no evidence."""
        plan = NodePlan.from_json(data)
        if "savings" not in data:
            return cls(plan)
        return cls(
            plan, *(Evidence.from_json(data["savings"][key], readings) for key in ("rules", "analogues"))
        )


def with_rules(plan: NodePlan, rules: NodePlan) -> NodePlan:
    """Give a plan the settings and head starts of `rules`."""
    return replace(plan, rule_settings=rules.rule_settings, head_starts=rules.head_starts)


def with_winner(plan: NodePlan, **winner: Any) -> NodePlan:
    """Give a plan its `analogues`, or its `model` and where that runs."""
    return replace(plan, **winner, winner_head_start=WINNER_HEAD_START)


def settle_plans(
    proposals: Mapping[str, Proposal], rules: NodePlan, analogues: Analogues | None
) -> dict[str, NodePlan]:
    """Give each stream that has nothing of its own the best of the offers that the fleet proves."""
    rules_pay = fleet_beats_chance([each.rules for each in proposals.values()])
    analogues_pay = fleet_beats_chance([each.analogues for each in proposals.values()])

    def settle(proposal: Proposal) -> NodePlan:
        plan = proposal.plan
        if plan.winner or plan.rule_settings or plan.head_starts:
            return plan
        by_rules = proposal.rules.saved if rules_pay else 0
        if analogues and analogues_pay and proposal.analogues.saved > max(by_rules, 0):
            return with_winner(plan, analogues=analogues)
        return with_rules(plan, rules) if rules_pay and by_rules >= 0 else plan

    return {name: settle(proposal) for name, proposal in proposals.items()}
