import json
import math

import numpy as np
import pytest

from fedmon.core.errors import InputError
from fedmon.forecast import Choice, Family, Range, register_family
from fedmon.forecast.training.families import Candidate, built_in_families, resolve
from metalearning import Recommendation, Search

pytestmark = pytest.mark.filterwarnings("error")

ADVICE = Recommendation(
    ("huber", "lasso", "xgboost"),
    (Candidate("huber", {"alpha": 5.0}), Candidate("lasso", {"alpha": 0.001}), Candidate("xgboost")),
    ("elastic_net", "linear_svr", "quantile"),
)


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr("fedmon.forecast.training.families._registered", {})


def bowl(candidate):
    """Least for lasso on changes, at alpha = 0.03."""
    if candidate.family != "lasso":
        return 4.0
    return abs(math.log(candidate.settings["alpha"] / 0.03)) / 2 + (candidate.settings["target"] == "levels")


def run(search, rounds=3, loss=bowl):
    for _ in range(rounds):
        batch = search.ask(8)
        search.tell(batch, [loss(candidate) for candidate in batch])
    return search


def families_of(search):
    return {trial.candidate.family for trial in search.trials}


def test_it_starts_from_the_recommendation_and_keeps_to_its_families():
    search = run(Search(ADVICE))
    first, second, third = (trial.candidate for trial in search.trials[:3])
    assert (first.settings["alpha"], second.settings["alpha"], third.family) == (5.0, 0.001, "xgboost")
    assert families_of(search) == set(ADVICE.families)


@pytest.mark.parametrize("method", ["bayes", "random"])
def test_with_no_recommendation_every_family_is_tried_and_no_candidate_twice(method):
    search = run(Search(None, method=method))
    candidates = [trial.candidate for trial in search.trials]
    assert len(set(candidates)) == 24
    assert families_of(search) == set(built_in_families())
    for candidate in candidates:
        assert (
            resolve(Candidate.from_json(json.loads(json.dumps(candidate.to_json()))))[1] == candidate.settings
        )


def test_the_gaussian_process_beats_random_search_over_the_same_families():
    bayes, random = (
        np.mean([run(Search(ADVICE, seed, method)).best.loss for seed in range(6)])
        for method in ("bayes", "random")
    )
    assert bayes < random / 3


def test_a_search_rebuilt_from_its_trials_goes_on_alike():
    whole = run(Search(ADVICE, 3))
    assert run(Search(ADVICE, 3, trials=whole.trials[:16]), rounds=1).trials == whole.trials
    assert run(Search(ADVICE, 4)).trials != whole.trials


def test_a_family_that_the_model_never_saw_is_tried_at_once_and_can_win():
    register_family(Family("mine", {"depth": Range(1, 9, integer=True)}, fit=None))
    assert "mine" in {candidate.family for candidate in Search(ADVICE).ask(4)}
    search = run(Search(ADVICE), loss=lambda one: one.settings.get("depth", 20))
    assert search.best.candidate.family == "mine"
    assert search.best.loss == 1


def test_stale_advice_is_mended():
    advice = Recommendation(
        ("gone", "lasso"), (Candidate("gone"), Candidate("lasso", {"alpha": 99, "old": 1}))
    )
    assert Search(advice).ask(1) == [built_in_families()["lasso"].default]


def test_a_small_space_is_used_up_without_repeats():
    register_family(Family("tiny", {"kind": Choice(("a", "b"))}, fit=None))
    search = run(Search(Recommendation(("tiny",), passed_over=tuple(built_in_families()))))
    assert len(search.trials) == 4
    assert search.ask(8) == []


@pytest.mark.parametrize("loss", [math.nan, math.inf, 1.0])
def test_failures_and_ties_do_not_stop_it(loss):
    search = run(Search(ADVICE), loss=lambda _: loss)
    assert len(search.trials) == 24
    assert search.best == (search.trials[0] if loss == 1 else None)


def test_misuse_is_named():
    with pytest.raises(InputError, match="'grid'"):
        Search(method="grid")
    with pytest.raises(InputError, match="2 candidates were given 1 losses"):
        Search().tell(Search().ask(2), [1.0])
