"""Shards' parts merge into intervals that hold the truth, from a size that does not grow with the fleet."""

import math
from fractions import Fraction

import msgspec
import numpy as np
import pytest

from fedmon import aggregates
from server.live.core.aggregation import Partial, Query, merge

QUERY = Query(quantiles=(0.0, 0.01, 0.5, 0.99, 1.0), above=0.5, top=7)


def part(values, bounds, places):
    return Partial.of(QUERY, lambda at: f"{places[at]:05}", values[places], bounds[places], {}, [])


@pytest.mark.parametrize(("seed", "streams"), [(0, 1), (1, 5), (2, 300), (3, 5000), (4, 50_000)])
def test_merged_parts_hold_the_truth(seed, streams):
    chance = np.random.default_rng(seed)
    views, bounds = chance.standard_t(3, streams).round(3), chance.choice([0, 0.01, 0.1], streams)
    truth, shard = views + 0.999 * bounds * chance.choice([-1, 1], streams), chance.integers(0, 3, streams)
    sent = [
        msgspec.msgpack.encode(part(views, bounds, np.flatnonzero(shard == k)).shrunk()) for k in range(3)
    ]
    found = merge(QUERY, [msgspec.msgpack.decode(data, type=Partial) for data in sent])
    whole = merge(QUERY, [part(views, bounds, np.arange(streams))])

    assert max(map(len, sent)) < 10_000
    assert found["sum"]["low"] <= math.fsum(truth) <= found["sum"]["high"]
    assert found["mean"]["low"] <= math.fsum(truth) / streams <= found["mean"]["high"]
    for share, interval in found["quantiles"].items():
        assert interval["low"] <= np.quantile(truth, float(share)) <= interval["high"]
    for exact in ("known", "min", "max", "count_above", "top"):
        assert found[exact] == whole[exact]
    expected = aggregates.top_k(views, bounds, QUERY.top)
    assert [(int(each["node"]), each["certain"]) for each in whole["top"]] == [
        (at, at in expected.certain) for at in expected.top
    ]
    assert found["top_possible"] >= whole["top_possible"] == len(expected.possible)


def test_a_sum_is_rounded_once():
    chance = np.random.default_rng(0)
    values = np.ldexp(chance.normal(0, 1, 500), chance.integers(-1074, 1000, 500))
    values = np.concatenate([values, -values[np.abs(values) > 1e-20]])
    assert aggregates.total(values, 0).value == float(sum(map(Fraction, values)))
