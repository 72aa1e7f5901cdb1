"""Nothing enters a plan on luck, and a fleet can prove what one stream cannot."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fedmon.protocol import NodePlan
from fedmon.protocol.policies.auto.analogues.settings import Analogues
from fedmon.tuning.evidence import BLOCKS, Evidence, fleet_beats_chance
from fedmon.tuning.proposals import Proposal, settle_plans

RULES = NodePlan(head_starts={"line": 5.0})
SLIGHT = Evidence((2, -1, 1, 0, 3, -2, 1, 0))


def shuffled(evidence, count):
    random = np.random.default_rng(0)
    return [Evidence(tuple(random.permutation(evidence.blocks).tolist())) for _ in range(count)]


def test_luck_seldom_passes():
    luck = np.random.default_rng(0).integers(-6, 7, (200, 10, BLOCKS)).tolist()
    fleets = [[Evidence(tuple(blocks)) for blocks in fleet] for fleet in luck]
    assert np.mean([each.beats_chance() for fleet in fleets for each in fleet]) < 0.03
    assert np.mean(list(map(fleet_beats_chance, fleets))) < 0.1


def test_one_event_proves_nothing_however_many_streams_met_it():
    burst = Evidence((0, 0, 40, 0, 0, 0, 0, 0))
    assert not burst.beats_chance() and not fleet_beats_chance([burst] * 100)


def test_a_saving_must_exceed_the_winners_size():
    steady = Evidence((5, 6, 5, 4, 5, 6, 5, 4))
    assert steady.beats_chance(price=20) and not steady.beats_chance(price=38)


def test_a_fleet_proves_a_slight_saving_for_the_streams_that_had_one():
    assert not SLIGHT.beats_chance()
    fleet = {str(at): Proposal(NodePlan(), analogues=each) for at, each in enumerate(shuffled(SLIGHT, 30))}
    fleet["lost"] = Proposal(NodePlan(), analogues=Evidence((-1, 0, 0, 0, 0, 0, 0, 0)))
    plans = settle_plans(fleet, RULES, Analogues())
    assert plans.pop("lost") == NodePlan()
    assert {plan.winner for plan in plans.values()} == {"analogues"}
    assert settle_plans({"0": fleet["0"]}, RULES, Analogues()) == {"0": NodePlan()}


def test_streams_that_lose_do_not_hide_those_that_gain():
    assert fleet_beats_chance([*shuffled(SLIGHT, 60), *[Evidence((-9,) * BLOCKS)] * 5])


def test_a_streams_own_winner_stays():
    fleet = {str(at): Proposal(NodePlan(), rules=each) for at, each in enumerate(shuffled(SLIGHT, 30))}
    fleet["0"] = replace(fleet["0"], plan=NodePlan(analogues=Analogues()))
    plans = settle_plans(fleet, RULES, None)
    assert (plans["0"], plans["1"]) == (fleet["0"].plan, RULES)


def test_a_proposal_reads_as_a_plan_and_a_plan_as_a_proposal():
    proposal = Proposal(NodePlan(periods=(7,)), SLIGHT, SLIGHT)
    data = json.loads(json.dumps(proposal.to_json()))
    assert (Proposal.from_json(data, 100), NodePlan.from_json(data)) == (proposal, proposal.plan)
    assert Proposal.from_json(proposal.plan.to_json(), 100) == Proposal(proposal.plan)


@pytest.mark.parametrize("blocks", [[1], [0.5] * BLOCKS, [10**9] * BLOCKS])
def test_savings_that_no_history_could_give_are_refused(blocks):
    with pytest.raises(ValueError):
        Evidence.from_json(blocks, 100)
