"""Scoring ways to recommend families, in cross-validation grouped by source."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.metrics import f1_score
from sklearn.model_selection import GroupKFold

from fedmon.core.arrays import Floats, Ints
from fedmon.core.errors import InputError
from metalearning.model.classifiers import CLASSIFIERS, installed_classifiers
from metalearning.model.forest import Forest
from metalearning.model.regret import TOP, RegretTable, choose, tempered, wins

META_MODEL = "meta-model"
FIXED = "fixed top three"

Method = Callable[[Floats, Floats, Floats, int], Ints]
"""From the training rows' features and regrets, the test rows' features and a seed: ranked columns."""


@dataclass(frozen=True)
class Score:
    """One method's result, over records that it had not seen."""

    method: str
    mrr: float
    """MRR@3: the mean of 1 / the winner's rank, where 0 stands for a winner that was not named."""
    f1: float
    """Of the first choice, weighted by how often each family wins."""
    regret: float
    """The mean regret of the best of the three choices."""
    first_regret: float
    """The mean regret of the first choice."""


def evaluate(
    table: RegretTable,
    classifiers: Sequence[str],
    folds: int = 5,
    seed: int = 0,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Score]:
    """The scores of the meta-model, of the three most frequent winners, and of each of `classifiers`."""
    for name in classifiers:
        if name not in CLASSIFIERS:
            raise InputError(f"{name!r} is not a classifier; these are: {', '.join(CLASSIFIERS)}")
        if name not in installed_classifiers():
            raise InputError(f"{name} is not installed; it comes with fedmon's `classifiers` extra")
    methods: dict[str, Method] = {META_MODEL: meta_model, FIXED: most_frequent_winners}
    methods |= {name: partial(_classify, name) for name in classifiers}
    scored = scored_rows(table)
    if not len(scored):
        raise InputError("no record can be scored: on each, the families all tie or one was not tried")
    scores = []
    for done, (name, method) in enumerate(methods.items()):
        on_progress(done, len(methods))
        scores.append(score(name, cross_validate(table, method, folds, seed)[scored], table.regrets[scored]))
    on_progress(len(methods), len(methods))
    return scores


def scored_rows(table: RegretTable) -> Ints:
    """Records that tried every usual family, and where the choice matters. The rest only train."""
    usual = table.tried.mean(axis=0) >= 0.5
    return np.flatnonzero(table.tried[:, usual].all(axis=1) & table.regrets.any(axis=1))


def cross_validate(table: RegretTable, method: Method, folds: int, seed: int) -> Ints:
    """Each record's ranked families, from a model that saw no record of its source."""
    sources = [record.source for record in table.records]
    if len(set(sources)) < folds:
        raise InputError(
            f"{folds} folds need records from {folds} sources, but there are {len(set(sources))}"
        )
    ranked = np.zeros((len(sources), min(TOP, len(table.families))), np.int64)
    splitter = GroupKFold(folds, shuffle=True, random_state=seed)
    for train, test in splitter.split(table.features, groups=sources):
        ranked[test] = method(table.features[train], table.regrets[train], table.features[test], seed)
    return ranked


def score(method: str, ranked: Ints, regrets: Floats) -> Score:
    """Where several families tie for the win, naming any of them is right."""
    chosen = np.take_along_axis(regrets, ranked, axis=1)
    hits = chosen == 0
    reciprocal_ranks = hits.any(axis=1) / (1 + hits.argmax(axis=1))
    winners = np.where(hits[:, 0], ranked[:, 0], _winners(regrets))
    f1 = f1_score(winners, ranked[:, 0], average="weighted", zero_division=0)
    figures = (reciprocal_ranks.mean(), f1, chosen.min(axis=1).mean(), chosen[:, 0].mean())
    return Score(method, *map(float, figures))


def meta_model(features: Floats, regrets: Floats, queries: Floats, seed: int) -> Ints:
    """What `MetaModel` does."""
    forest = Forest.grow(features, tempered(regrets), seed)
    return np.array([choose(weights, regrets) for weights in forest.nearness(queries, features)])


def most_frequent_winners(features: Floats, regrets: Floats, queries: Floats, seed: int) -> Ints:
    """The same answer for every fleet."""
    return np.tile(np.argsort(-wins(regrets).sum(axis=0), kind="stable")[:TOP], (len(queries), 1))


def _classify(name: str, features: Floats, regrets: Floats, queries: Floats, seed: int) -> Ints:
    decided = regrets.any(axis=1)
    classes, labels = np.unique(_winners(regrets)[decided], return_inverse=True)
    if len(classes) < 2 or np.ptp(features[decided], axis=0).max() == 0:
        return most_frequent_winners(features, regrets, queries, seed)
    chances = np.zeros((len(queries), regrets.shape[1]))
    with warnings.catch_warnings(action="ignore"):
        chances[:, classes] = CLASSIFIERS[name](seed).fit(features[decided], labels).predict_proba(queries)
    return np.argsort(-chances, axis=1, kind="stable")[:, :TOP]


def _winners(regrets: Floats) -> Ints:
    """One winner a row. A tie goes to the family that wins more often."""
    shares = wins(regrets)
    return ((shares > 0) * shares.sum(axis=0)).argmax(axis=1)
