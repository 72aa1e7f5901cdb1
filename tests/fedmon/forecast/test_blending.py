import numpy as np
import pytest

from fedmon.core.errors import InputError
from fedmon.forecast.ensemble.blending import Evidence, choose_weights, gather_evidence, pool


def evidence(seed, signal, rows=300):
    """Steps with a predictable part of size `signal`, which the first member knows. The second is noise."""
    known, noise, guess = np.random.default_rng(seed).normal(size=(3, rows))
    moves = np.column_stack([(signal or 0.3) * known, 0.3 * guess])
    return gather_evidence(signal * known + noise, moves, np.ones(rows))


def test_the_sums_give_the_error_of_any_blend():
    steps, *members = np.random.default_rng(0).normal(size=(3, 50))
    moves, weights = np.transpose(members), np.array([0.3, 0.6])
    expected = np.sum((steps - moves @ weights) ** 2) / np.sum(steps**2)
    assert gather_evidence(steps, moves, np.ones(50)).loss(weights) == pytest.approx(expected)


def test_a_member_that_knows_gets_the_weight():
    clients = [evidence(seed, 2.0) for seed in range(5)]
    weights = choose_weights(clients[0], pool(clients, [1] * 5))
    assert 0.9 < weights[0] <= weights.sum() <= 1


def test_random_walks_stay_with_the_last_value():
    clients = [evidence(seed, 0.0) for seed in range(20)]
    fleet = pool(clients, [1] * 20)
    assert np.mean([choose_weights(own, fleet).sum() for own in clients]) < 0.05


def test_the_fleet_lends_evidence_to_a_client_with_little():
    clients = [evidence(seed, 0.3, rows=40) for seed in range(30)]
    fleet = pool(clients, [1] * 30)
    alone, together = np.transpose(
        [[choose_weights(own, other)[0] for other in (own, fleet)] for own in clients]
    )
    assert np.mean((1 - together) ** 2) < 0.9 * np.mean((1 - alone) ** 2)


def test_a_client_unlike_the_fleet_goes_by_its_own_validation():
    odd = evidence(1, 0.0)
    fleet = pool([odd, *(evidence(seed, 3.0) for seed in range(9))], [1] * 10)
    assert odd.loss(choose_weights(odd, fleet)) <= 1


def test_a_client_where_a_member_runs_wild_does_not_spoil_the_fleet():
    steps = np.random.default_rng(0).normal(size=300)
    wild = gather_evidence(steps, np.column_stack([np.full(300, np.inf), np.full(300, np.nan)]), np.ones(300))
    clients = [evidence(seed, 2.0) for seed in range(3)]
    fleet = pool([*clients, Evidence.from_json(wild.to_json(), 2)], [1] * 4)
    assert choose_weights(clients[0], fleet)[0] > 0.75
    assert not choose_weights(wild, fleet).any()


def test_sums_that_no_validation_could_give_are_refused():
    with pytest.raises(InputError, match="contradict"):
        Evidence.from_json({"overlaps": [[0.01]], "gains": [5.0], "variances": [0.0]}, 1)
