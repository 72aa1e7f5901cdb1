from dataclasses import replace

import numpy as np
import pytest

from fedmon.core.errors import InputError
from fedmon.forecast.training.families import Candidate
from metalearning import Trial
from metalearning.model.classifiers import CLASSIFIERS, installed_classifiers
from metalearning.model.evaluation import cross_validate, evaluate, score, scored_rows
from metalearning.model.regret import RegretTable


def with_losses(record, **losses):
    trials = tuple(Trial(Candidate(family), loss) for family, loss in losses.items())
    return replace(record, best={"accuracy": trials})


def test_scores_of_a_worked_example():
    regrets = np.array([[0, 0.1, 0.1, 0.1], [0.2, 0, 0.1, 0.1], [0.3, 0.4, 0.6, 0], [0, 0.1, 0, 0.1]])
    result = score("by hand", np.array([[0, 1, 2], [0, 1, 2], [0, 1, 2], [2, 1, 0]]), regrets)
    assert result.mrr == (1 + 1 / 2 + 0 + 1) / 4
    assert result.f1 == pytest.approx((1 / 2 + 0 + 1 + 0) / 4)
    assert (result.regret, result.first_regret) == pytest.approx((0.3 / 4, 0.5 / 4))


def test_regret_with_zero_losses_ties_and_untried_families(two_worlds):
    losses = [{"a": 1, "b": 2, "c": 4}, {"a": 0, "b": 0, "c": 3}, {"a": 2, "b": 2, "c": 2}, {"a": 4, "b": 3}]
    records = [with_losses(record, **own) for record, own in zip(two_worlds, losses, strict=False)]
    table = RegretTable.of(records, "accuracy")
    assert table.regrets.tolist() == [[0, 0.5, 0.75], [0, 0, 1], [0, 0, 0], [0.25, 0, 0.25]]
    assert scored_rows(table).tolist() == [0, 1]


def test_no_source_is_on_both_sides_of_a_fold(two_worlds):
    marked = [
        replace(record, features=record.features | {"clients": float(record.source.split()[1])})
        for record in two_worlds
    ]
    tested = []

    def spy(features, regrets, queries, seed):
        assert not set(features[:, 0]) & set(queries[:, 0])
        tested.extend(queries[:, 0])
        return np.zeros((len(queries), 3), int)

    cross_validate(RegretTable.of(marked, "accuracy"), spy, folds=5, seed=0)
    assert len(tested) == len(marked)


def test_every_classifier_learns_an_easy_rule(two_worlds):
    model, fixed, *others = evaluate(RegretTable.of(two_worlds, "accuracy"), installed_classifiers(), folds=2)
    assert (model.mrr, model.regret) == (1, 0)
    assert fixed.mrr == 0.75
    assert len(others) >= len(CLASSIFIERS) - 2
    assert [one.method for one in others if one.f1 < 0.9] == []


def test_what_cannot_be_scored_is_named(two_worlds, monkeypatch):
    table = RegretTable.of(two_worlds[:8], "accuracy")
    with pytest.raises(InputError, match=r"5 folds need .* there are 2"):
        evaluate(table, [])
    with pytest.raises(InputError, match="'svm' is not a classifier"):
        evaluate(table, ["svm"])
    monkeypatch.setattr("metalearning.model.classifiers.find_spec", lambda name: None)
    with pytest.raises(InputError, match="`classifiers` extra"):
        evaluate(table, ["catboost"])
