"""Figures for the meta-model that `fedmon meta evaluate` does not give.

cost    CPU time and size of the meta-features, and the server's share of a search
regret  the meta-model against the fixed top three, over several seeds, with a Wilcoxon test
gain    the predicted gain of a search, and what skipping by it costs, on sources that the model has not seen
search  the recommended start against no recommendation and random search, on new synthetic fleets
"""

import argparse
import json
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.stats import spearmanr, wilcoxon
from sklearn.model_selection import GroupKFold
from threadpoolctl import threadpool_limits

from knowledge_base import gather_records, synthetic_sets
from knowledge_base.measure import Testbed
from knowledge_base.synthetic import synthetic_series
from metalearning import MetaModel, Search, aggregate, describe
from metalearning.model.evaluation import cross_validate, meta_model, most_frequent_winners, scored_rows
from metalearning.model.gains import LEAST_GAIN, GainModel
from metalearning.model.records import OBJECTIVES
from metalearning.model.regret import RegretTable

ROUNDS, BATCH = 3, 8
UNSEEN_SEED = 1
"""The shipped records were made with seed 0."""


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def cpu_seconds(action: Callable[[], object]) -> str:
    """The median of five runs, after one that pays for the imports."""
    times = []
    for _ in range(6):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return f"{np.median(times[1:]):.3f}"


def p_value(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Two-sided."""
    return f"{wilcoxon(ours, theirs).pvalue:.2g}" if (ours != theirs).any() else "1"


def run(search: Search, losses: Callable[[list], list[float]]) -> list[float]:
    """The best loss after each round."""
    bests = []
    for _ in range(ROUNDS):
        batch = search.ask(BATCH)
        search.tell(batch, losses(batch))
        bests.append(min(trial.loss for trial in search.trials))
    return bests


def cost(options: argparse.Namespace) -> None:
    rng = np.random.default_rng(0)
    header("Step", "CPU seconds")
    for rows in (2_000, 10_000_000, 100_000):
        stream = synthetic_series("additive", rows, rng)
        size = len(json.dumps(describe(stream).to_json(), separators=(",", ":")))
        row(f"Meta-features of {rows:,} rows ({size} bytes)", cpu_seconds(partial(describe, stream)))
    summaries = [describe(stream[start : start + 1000]) for start in range(0, len(stream), 1000)] * 100
    row(f"Aggregating {len(summaries):,} clients", cpu_seconds(partial(aggregate, summaries)))
    features = aggregate(summaries).features
    row(
        "Loading the model and recommending",
        cpu_seconds(lambda: MetaModel.load().recommend(features, "messages")),
    )
    advice = MetaModel.load().recommend(features, "messages")
    searching = cpu_seconds(lambda: run(Search(advice), lambda batch: rng.random(len(batch)).tolist()))
    row(f"Choosing {ROUNDS} batches of {BATCH} candidates", searching)


def regret(options: argparse.Namespace) -> None:
    header("Objective", "Records", "Meta-model", "Fixed top three", "Seeds won", "p")
    for objective in OBJECTIVES:
        table = RegretTable.of(gather_records(), objective)
        ours, fixed = (
            np.array(
                [
                    np.take_along_axis(table.regrets, cross_validate(table, method, 5, seed), 1).min(axis=1)
                    for seed in range(options.seeds)
                ]
            )
            for method in (meta_model, most_frequent_winners)
        )
        scored = scored_rows(table)
        real = [index for index in scored if not table.records[index].name.startswith("synthetic/")]
        for label, rows in (("in all", scored), ("real", real)):
            mine, theirs = ours[:, rows], fixed[:, rows]
            won = f"{(mine.mean(axis=1) < theirs.mean(axis=1)).sum()} of {options.seeds}"
            means = (f"{mine.mean():.3%}", f"{theirs.mean():.3%}")
            row(
                objective,
                f"{len(rows)} {label}",
                *means,
                won,
                p_value(mine.mean(axis=0), theirs.mean(axis=0)),
            )


def gain(options: argparse.Namespace) -> None:
    skipping = ("Skipped", "Mean gain: skipped", "Mean gain: searched", "Skipped, and gained over 2%")
    header("Objective", "Records", "Rank correlation", *skipping)
    for objective in ("messages", "bytes"):
        table = RegretTable.of(gather_records(), objective)
        true = np.array([record.gains[objective] for record in table.records])
        predicted, sources = np.zeros(len(true)), [record.source for record in table.records]
        for train, test in GroupKFold(5, shuffle=True, random_state=0).split(true, groups=sources):
            model = GainModel.train([table.records[index] for index in train], objective, seed=0)
            predicted[test] = [model.predict(features) for features in table.features[test]]
        real = np.array([not source.startswith("synthetic/") for source in sources])
        for label, rows in (("real", real), ("synthetic", ~real)):
            skipped, own = predicted[rows] < LEAST_GAIN, true[rows]
            means = (f"{own[part].mean():.2%}" if part.any() else "" for part in (skipped, ~skipped))
            correlation = f"{spearmanr(predicted[rows], own).statistic:.2f}" if np.ptp(own) else ""
            row(
                objective,
                f"{rows.sum()} {label}",
                correlation,
                skipped.sum(),
                *means,
                (own[skipped] > 0.02).sum(),
            )


def search(options: argparse.Namespace) -> None:
    model, starts = MetaModel.load(), ("recommended", "no recommendation", "random search")
    bests = np.zeros((len(OBJECTIVES), len(starts), options.fleets, ROUNDS))
    for fleet, data_set in enumerate(synthetic_sets(options.fleets, UNSEEN_SEED)):
        testbed = Testbed.of(data_set)
        for index, objective in enumerate(OBJECTIVES):
            advice = model.recommend(testbed.features, objective)
            start = partial(Search, seed=fleet, objective=objective)
            searches = (start(advice), start(None), start(None, method="random"))
            bests[index, :, fleet] = [
                run(one, partial(testbed.losses, objective=objective)) for one in searches
            ]
    print(f"\nMean regret against the best that any search found, on {options.fleets} fleets:")
    header("Objective", "Start", *(f"{BATCH * (done + 1)} trials" for done in range(ROUNDS)))
    for objective, losses in zip(OBJECTIVES, bests, strict=True):
        excess = losses - losses.min(axis=(0, 2), keepdims=True)
        regrets = np.divide(excess, losses, out=np.zeros_like(losses), where=losses > 0)
        for start, own in zip(starts, regrets, strict=True):
            cells = [f"{mean:.2%}" for mean in own.mean(axis=0)]
            if start != starts[0]:
                cells = [
                    f"{cell} (p = {p_value(regrets[0, :, i], own[:, i])})" for i, cell in enumerate(cells)
                ]
            row(objective, start, *cells)


PARTS = {"cost": cost, "regret": regret, "gain": gain, "search": search}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=5, help="of the cross-validation")
    parser.add_argument("--fleets", type=int, default=30, help="to search on")
    options = parser.parse_args()
    with threadpool_limits(1):
        for part in options.parts:
            PARTS[part](options)


if __name__ == "__main__":
    main()
