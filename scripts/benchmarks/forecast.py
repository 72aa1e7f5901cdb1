"""Measure `fedmon forecast` on eight sets of the FedForecaster paper, and print Markdown tables.

    python -m scripts.benchmarks.forecast --data DATA                  # the parts `sets` and `search`
    python -m scripts.benchmarks.forecast --data DATA --parts sets
    python -m scripts.benchmarks.forecast --data DATA --parts baselines --baselines-python ENV/bin/python

`baselines` runs forecast_baselines.py in an environment of its own, which that file describes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean, wilcoxon
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_limits

from fedmon.forecast.training.selection import feature_importances, select_features
from fedmon.models.features import FeatureSpec
from fedmon.series import ReadOptions, on_grid, read_fleet, split_history
from fedmon.series.amounts import count_rows
from fedmon.series.gaps import fill_forward
from fedmon.tuning.accuracy import AccuracyTask
from metalearning import MetaModel, Search, aggregate, describe, fleet_loss

HOLDOUT = 0.2
HORIZON = 12
RIDGE_LAGS = 15
BATCH = 8
ROUNDS = 3


@dataclass(frozen=True)
class DataSet:
    path: str
    paper: float
    """The paper's error, which it calls MSE but is RMSE."""
    split: int = 0
    value: str = ""

    @property
    def name(self):
        return Path(self.path).stem

    @property
    def flags(self):
        return ["--split", str(self.split)] if self.split else ["--value", self.value]

    def streams(self, data):
        return read_fleet(
            data / "forecast" / self.path, ReadOptions(split=self.split, value=self.value)
        ).streams


SETS = (
    DataSet("boe_xudlerd.csv", 0.006, split=20),
    DataSet("sunspots.csv", 29.37, split=20),
    DataSet("us_births.csv", 434.89, split=5),
    DataSet("brazil_base_rate.csv", 0.058, split=10),
    DataSet("brazil_savings.csv", 0.028, split=5),
    DataSet("wti_crude.csv", 1.29, split=5),
    DataSet("aapl.csv", 3.76, split=15),
    DataSet("energy_etf", 3.44, value="Close"),
)


def history_rows(stream):
    return len(stream) - count_rows(HOLDOUT, len(stream), round_up=True)


def rmse(errors):
    return float(np.sqrt(np.nanmean(np.square(errors))))


def simple_errors(stream):
    """The holdout RMSE of the last value, and of a ridge regression on lagged differences."""
    changes = np.diff(fill_forward(stream.values))
    cut = history_rows(stream) - 1 - RIDGE_LAGS
    windows = np.lib.stride_tricks.sliding_window_view(changes, RIDGE_LAGS + 1)
    scale = windows[:cut, -1].std() or 1.0
    lags, target = windows[:, :-1] / scale, windows[:, -1]
    ridge = Ridge(fit_intercept=False).fit(lags[:cut], target[:cut])
    return rmse(target[cut:]), rmse(target[cut:] - ridge.predict(lags[cut:]))


def print_table(header, rows):
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row) + " |"
        )
    print(flush=True)


def measure_sets(sets, options):
    """Run the command with its defaults. The horizon changes no prediction; it is there for the coverage."""
    rows, ratios = [], []
    for each in sets:
        with tempfile.TemporaryDirectory() as out:
            command = [
                Path(sys.executable).with_name("fedmon"),
                "forecast",
                options.data / "forecast" / each.path,
            ]
            command += [*each.flags, "--horizon", str(HORIZON), "--seed", str(options.seed), "--out", out]
            started, used = time.perf_counter(), sum(os.times()[2:4])
            done = subprocess.run(command, capture_output=True, text=True)
            seconds, cpu = time.perf_counter() - started, sum(os.times()[2:4]) - used
            if done.returncode:
                sys.exit(done.stderr)
            table = pd.read_csv(Path(out, "predictions.csv"))
            steps = json.loads(Path(out, "report.json").read_text())["steps"]
        ours = float((table.actual - table.predicted).groupby(table.node).agg(rmse).mean())
        last, ridge = np.mean([simple_errors(stream) for stream in each.streams(options.data)], axis=0)
        ratios.append([ours / each.paper, ours / last, ours / ridge])
        coverage = f"{steps[0]['coverage']:.1%}, {steps[-1]['coverage']:.1%}"
        shares = (f"{ratio:.3f}" for ratio in ratios[-1])
        rows.append(
            [each.name, each.paper, last, ridge, ours, *shares, coverage, f"{seconds:.0f} ({cpu:.0f})"]
        )
    rows.append(["geometric mean", "", "", "", "", *(f"{mean:.3f}" for mean in gmean(ratios)), "", ""])
    header = ["Set", "Paper", "Last value", "Ridge", "fedmon", "÷ paper", "÷ last value", "÷ ridge"]
    print_table([*header, f"90% interval holds, steps 1 and {HORIZON}", "Seconds (CPU)"], rows)


class Arena:
    """One set, prepared once, on which searches are compared. No candidate is fitted twice."""

    def __init__(self, streams, clients):
        histories = [split_history(stream, history_rows(stream))[0] for stream in streams]
        fleet = aggregate([describe(history) for history in histories])
        self.recommendation = MetaModel.load().recommend(fleet.features, "accuracy")
        picked = np.unique(np.linspace(0, len(streams) - 1, clients).round().astype(int))
        spec = FeatureSpec(fleet.lags, fleet.periods)
        spec = select_features(spec, [feature_importances(histories[at], spec) for at in picked])
        self.tasks = [AccuracyTask(histories[at], spec) for at in picked]
        self.streams = [on_grid(streams[at]) for at in picked]
        self.loss, self.holdout_loss = cache(self._loss), cache(self._holdout_loss)

    def search(self, method, seed):
        """The best validation loss after each round, then the winner's loss on the holdout."""
        recommendation = self.recommendation if method == "recommended" else None
        search, best = Search(recommendation, seed, "random" if method == "random" else "bayes"), []
        for _ in range(ROUNDS):
            batch = search.ask(BATCH)
            search.tell(batch, [self.loss(candidate) for candidate in batch])
            best.append(search.best.loss)
        return [*best, self.holdout_loss(search.best.candidate)]

    def _loss(self, candidate):
        sizes = [len(task.trainer.history) for task in self.tasks]
        return fleet_loss([[task.loss(candidate)] for task in self.tasks], sizes)[0]

    def _holdout_loss(self, candidate):
        ratios = []
        for task, stream in zip(self.tasks, self.streams, strict=True):
            rows = np.arange(len(task.trainer.history), len(stream))
            model = task.trainer.fit(candidate)
            naive = fill_forward(stream.values)[rows - 1]
            actual = stream.values[rows]
            ratios.append(rmse(actual - model.predict(stream, rows)) / rmse(actual - naive))
        return float(np.mean(ratios))


def compare_searches(sets, options):
    """Losses are RMSE as a share of the last value's. A pair is one set and one seed."""
    methods = ("recommended", "no recommendation", "random")
    losses = []
    for each in sets:
        arena = Arena(each.streams(options.data), options.clients)
        losses.append([[arena.search(method, seed) for seed in range(options.seeds)] for method in methods])
    losses = np.array(losses)  # by set, method, seed, measure
    rows = [
        [each.name, *map("{:.4f}".format, row)]
        for each, row in zip(sets, losses[..., -2].mean(2), strict=True)
    ]
    print_table([f"Validation loss after {ROUNDS * BATCH} trials", *methods], rows)

    measures = [
        *(f"validation, {BATCH * (done + 1)} trials" for done in range(ROUNDS)),
        "holdout, the winner alone",
    ]
    rows = []
    for other in (2, 1):
        for at, measure in enumerate(measures):
            gaps = np.log(losses[:, 0, :, at] / losses[:, other, :, at])
            tally = f"{(gaps < 0).sum()}, {(gaps == 0).sum()}, {(gaps > 0).sum()}"
            tests = (
                f"{wilcoxon(each).pvalue:.2g}" if each.any() else "1" for each in (gaps.ravel(), gaps.mean(1))
            )
            rows.append([methods[other], measure, f"{np.exp(gaps.mean()):.4f}", tally, *tests])
    header = ["Recommended against", "Measure", "Loss ratio", "Wins, ties, losses"]
    print_table([*header, "Wilcoxon p, all pairs", "Wilcoxon p, sets' means"], rows)


def measure_baselines(sets, options):
    if not options.baselines_python:
        sys.exit("the part `baselines` needs --baselines-python")
    given = {
        each.name: [
            {"values": fill_forward(stream.values).tolist(), "history": history_rows(stream)}
            for stream in each.streams(options.data)
        ]
        for each in sets
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sets.json").write_text(json.dumps(given))
        script = Path(__file__).resolve().with_name("forecast_baselines.py")
        command = [options.baselines_python.absolute(), script, "sets.json", "errors.json"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        errors = json.loads(Path(folder, "errors.json").read_text())
    print_table(["Set", "AutoETS", "N-BEATS"], [[name, *pair] for name, pair in errors.items()])


PARTS = {"sets": measure_sets, "search": compare_searches, "baselines": measure_baselines}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds forecast/")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=["sets", "search"])
    parser.add_argument("--sets", nargs="+", choices=[each.name for each in SETS], help="default: all")
    parser.add_argument("--seed", type=int, default=0, help="for `sets`")
    parser.add_argument("--seeds", type=int, default=5, help="how many, for `search`")
    parser.add_argument("--clients", type=int, default=4, help="of each set, for `search`")
    parser.add_argument(
        "--baselines-python", type=Path, help="a Python with statsforecast and neuralforecast"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for part in options.parts:
            PARTS[part]([each for each in SETS if not options.sets or each.name in options.sets], options)


if __name__ == "__main__":
    main()
