import json
import math
from dataclasses import replace

import numpy as np
import pytest

from fedmon.core.errors import InputError
from fedmon.seasonality.periodogram import Season
from metalearning import ClientSummary, FleetSummary, aggregate, describe, fleet_loss
from metalearning.features.summary import STATISTICS

NOISE = np.random.default_rng(0).standard_normal((2, 4000))
CLIENT = ClientSummary(100, 100, 60.0, statistics=dict.fromkeys(STATISTICS, 1.0))


def test_table_1_is_aggregated_as_it_says():
    one = replace(CLIENT, readings=80, lags=(1, 5, 3), seasons=(Season(24, 0.5), Season(12, 0.1)))
    other = replace(CLIENT, rows=300, readings=300, stationary=(False, True, True), lags=(1,))
    other = replace(other, statistics={**CLIENT.statistics, "skewness": -3.0, "fractal_dimension": 2.0})
    features = aggregate([one, other]).features

    def spread(name):
        return [features[f"{name}_{method}"] for method in ("avg", "min", "max", "std")]

    assert [features[name] for name in ("clients", "row_seconds", "rows_sum")] == [2, 60, 400]
    assert spread("rows") == [200, 100, 300, 100]
    assert spread("missing") == [0.1, 0, 0.2, 0.1]
    assert (spread("stationary"), features["stationarity_entropy"]) == ([0.5, 0, 1, 0.5], 1)
    assert spread("stationary_diff1") == spread("stationary_diff2") == spread("kurtosis") == [1, 1, 1, 0]
    assert spread("significant_lags") == [2, 1, 3, 1]
    assert spread("insignificant_lags") == spread("seasons") == [1, 0, 2, 1]
    assert spread("skewness") == [-1, -3, 1, 2]
    assert [features[name] for name in ("fractal_dimension_avg", "period_min", "period_max")] == [1.5, 12, 24]


@pytest.mark.parametrize("shift", [0.0, 0.5, 1.0])
def test_kl_divergence_is_near_that_of_two_normals(stream, shift):
    fleet = aggregate([describe(stream(NOISE[0])), describe(stream(NOISE[1] + shift))])
    assert fleet.features["kl_divergence_avg"] == pytest.approx(shift**2 / 2, rel=0.2, abs=0.03)


def test_periods_are_merged_and_weighted_by_size():
    small = replace(CLIENT, seasons=(Season(7, 0.9), Season(24.3, 0.1)))
    large = replace(CLIENT, rows=1000, readings=1000, seasons=(Season(24, 0.3),))
    assert aggregate([small, large]).periods == (24, 7)


def test_the_fleet_gets_as_many_lags_as_its_client_with_most():
    clients = [replace(CLIENT, lags=lags) for lags in [(1, 2, 9), (1, 24), (24, 1, 2), (1, 2)]]
    assert aggregate(clients).lags == (1, 2, 24)


def test_clients_with_nothing_to_measure_do_not_dilute_the_rest(stream):
    good = describe(stream(np.sin(np.arange(500) * np.pi / 12) + 0.1 * NOISE[0, :500]))
    empty = [describe(stream(values)) for values in ([np.nan] * 500, [3.0] * 500, [1.0, 2.0])]
    alone, mixed = aggregate([good]), aggregate([good, *empty])
    assert (mixed.lags, mixed.periods) == (alone.lags, alone.periods)
    assert mixed.features["kurtosis_avg"] == alone.features["kurtosis_avg"]
    assert mixed.features["missing_max"] == 1
    assert aggregate(empty).lags == (1,)


def test_a_fleet_summary_travels_as_json(stream):
    fleet = aggregate([describe(stream(row)) for row in NOISE])
    assert FleetSummary.from_json(json.loads(json.dumps(fleet.to_json()))) == fleet


def test_no_clients_is_an_error():
    with pytest.raises(InputError, match="no clients"):
        aggregate([])


def test_the_fleets_loss_is_weighted_by_size():
    assert fleet_loss([[1, 4], [3, 0]], [300, 100]) == [1.5, 3.0]


def test_a_candidate_cannot_win_by_failing_on_a_hard_client():
    losses = [[1, 2], [math.nan, 8], [math.nan, math.inf]]
    assert fleet_loss(losses, [1, 1, 50]) == [math.inf, 5.0]
    assert fleet_loss(losses[2:], [50]) == [math.inf, math.inf]
