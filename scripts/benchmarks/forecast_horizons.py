"""Measure `fedmon forecast` many steps ahead on four competitions' sets, and print Markdown tables.

    python -m scripts.benchmarks.forecast_horizons --data DATA
    python -m scripts.benchmarks.forecast_horizons --data DATA --baselines-python ENV/bin/python

DATA holds NAME_train.csv and NAME_test.csv, as `unique_id,ds,y`. ENV has statsforecast. With `--validation`,
the last horizon of each training series stands in for the test file: make every choice there.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from scripts.benchmarks.forecast import print_table

LEVELS = (90, 50, 99)
BASELINES = ("AutoETS", "AutoTheta", "MSTL")


class DataSet(NamedTuple):
    horizon: int
    seasons: tuple[int, ...]
    """The first scales MASE. MSTL is given all of them."""
    pace: str
    stride: int
    """The baselines, which are slow, forecast every so-manyth series."""


SETS = {
    "m4_hourly": DataSet(48, (24, 168), "h", 6),
    "m3_monthly": DataSet(18, (12,), "MS", 6),
    "m3_yearly": DataSet(6, (1,), "YS", 1),
    "nn5_daily": DataSet(56, (7,), "D", 1),
}


def read_set(name, options):
    """Return the training and the test values, by series."""

    def read(part):
        table = pd.read_csv(options.data / f"{name}_{part}.csv")
        return {key: rows.y.to_numpy() for key, rows in list(table.groupby("unique_id"))[:: options.every]}

    train, horizon = read("train"), SETS[name].horizon
    if not options.validation:
        return train, read("test")
    return tuple(
        {key: y[part] for key, y in train.items()} for part in (slice(-horizon), slice(-horizon, None))
    )


def run_fedmon(train, each, options):
    """Run the command with its defaults and no holdout. Returns its forecasts, seconds and CPU seconds."""
    dates = pd.date_range("1980-01-01", periods=max(map(len, train.values())), freq=each.pace)
    table = pd.concat(
        pd.DataFrame({"unique_id": key, "ds": dates[: len(y)], "y": y}) for key, y in train.items()
    )
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "train.csv"), index=False)
        command = [Path(sys.executable).with_name("fedmon"), "forecast", "train.csv", "--holdout", "0"]
        command += ["--horizon", str(each.horizon), "--levels", ",".join(map(str, LEVELS)), *options.flags]
        started, used = time.perf_counter(), sum(os.times()[2:4])
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        seconds, cpu = time.perf_counter() - started, sum(os.times()[2:4]) - used
        if done.returncode:
            sys.exit(done.stderr)
        return dict(list(pd.read_csv(Path(folder, "out", "forecast.csv")).groupby("node"))), seconds, cpu


def run_baselines(train, each, options):
    """Return statsforecast's forecasts by method and series. They are cached by their input."""
    series = {key: y.tolist() for key, y in list(train.items())[:: each.stride]}
    task = json.dumps(
        {"series": series, "horizon": each.horizon, "seasons": each.seasons, "level": LEVELS[0]}
    )
    cached = options.cache / f"{hashlib.sha256(task.encode()).hexdigest()[:16]}.json"
    if not cached.exists():
        script = Path(__file__).with_name("forecast_statsforecast.py")
        command = [options.baselines_python, "-P", script]
        done = subprocess.run(command, input=task, stdout=subprocess.PIPE, text=True, check=True)
        options.cache.mkdir(parents=True, exist_ok=True)
        cached.write_text(done.stdout)
    return json.loads(cached.read_text())


def mase(forecasts, train, test, season):
    def scaled(key):
        naive = np.nanmean(np.abs(train[key][season:] - train[key][:-season]))
        return np.nanmean(np.abs(np.array(forecasts[key]["predicted"]) - test[key])) / naive

    return f"{np.mean([scaled(key) for key in forecasts]):.3f}"


def coverage(forecasts, test, level):
    """The share of test readings inside their interval. One with no interval counts as outside."""
    actual = np.concatenate([test[key] for key in forecasts])
    lower, upper = (
        np.concatenate([each[f"{edge}_{level}"] for each in forecasts.values()])
        for edge in ("lower", "upper")
    )
    return f"{((lower <= actual) & (actual <= upper))[~np.isnan(actual)].mean():.1%}"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--validation", action="store_true")
    parser.add_argument("--every", type=int, default=1, help="take only every so-manyth series")
    parser.add_argument("--baselines-python", type=Path)
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "fedmon-baselines"))
    parser.add_argument("flags", nargs="*", help="after --, more flags for fedmon forecast")
    options = parser.parse_args()
    rows, compared = [], []
    for name in options.sets:
        each, (train, test) = SETS[name], read_set(name, options)
        ours, seconds, cpu = run_fedmon(train, each, options)
        held = [coverage(ours, test, level) for level in LEVELS]
        rows.append(
            [name, len(ours), mase(ours, train, test, each.seasons[0]), *held, f"{seconds:.0f} ({cpu:.0f})"]
        )
        if options.baselines_python:
            theirs = run_baselines(train, each, options)
            methods = [{key: ours[key] for key in theirs[BASELINES[0]]}, *theirs.values()]
            cells = [
                f"{mase(found, train, test, each.seasons[0])}, {coverage(found, test, LEVELS[0])}"
                for found in methods
            ]
            compared.append([name, len(methods[0]), *cells, *[""] * (len(BASELINES) - len(theirs))])
    print_table(["Set", "Series", "MASE", *(f"{level}% holds" for level in LEVELS), "Seconds (CPU)"], rows)
    if compared:
        print_table([f"MASE, and what {LEVELS[0]}% holds", "Series", "fedmon", *BASELINES], compared)


if __name__ == "__main__":
    main()
