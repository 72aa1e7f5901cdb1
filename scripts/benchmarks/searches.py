"""Compare the recommended, the unguided and the random search over seeds, each as a job under `flwr run`.

    python -m scripts.benchmarks.searches DATA --error 5% --seeds 5 --out searches

It starts a SuperLink for simulations on loopback, with Flower's and Ray's outbound calls off, and writes
searches.csv and searches.png: the fleet's least loss against rounds and against bytes. It resumes.
"""

import argparse
import hashlib
import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fedmon.job import JobOptions
from fedmon.job.options import SEARCHES
from scripts.live.deployment import Deployment, copy_app

METHODS = tuple(method for method in SEARCHES if method != "auto")
LOSSES = {
    "messages": "Messages / a deadband's",
    "bytes": "Bytes / those with no model",
    "accuracy": "RMSE / the last value's",
}


def run_all(options: JobOptions, seeds: int, federation: str) -> pd.DataFrame:
    """Run the jobs that `options.out` has no report of, and give a row for each round of each."""
    rows = []
    with tempfile.TemporaryDirectory(prefix="fedmon-") as folder, Deployment(Path(folder)) as deployment:
        deployment.start_superlink(simulation=True)
        app = copy_app(Path(folder, "app"))
        setting = hashlib.sha256(repr((options, federation)).encode()).hexdigest()[:8]
        for seed, method in ((seed, method) for seed in range(seeds) for method in METHODS):
            report = Path(options.out, f"{method}-{seed}-{setting}", "report.json")
            if not report.exists():
                job = replace(options, search=method, seed=seed, out=str(report.parent))
                log = deployment.start_job(job, app, federation).communicate()[0]
                if not report.exists():  # `flwr run` exits with 0 either way.
                    sys.exit(f"the {method} search with seed {seed} failed:\n{log}")
            rounds = json.loads(report.read_text()).get("search_rounds") or sys.exit(
                f"{report}: it has no search"
            )
            rows += [
                {"search": method, "seed": seed, "round": at, **each} for at, each in enumerate(rounds, 1)
            ]
            print(f"{method}, seed {seed}: {rounds[-1]['loss']:.4f}", flush=True)
    return pd.DataFrame(rows)


def plot(rounds: pd.DataFrame, loss: str) -> Figure:
    """Draw each method's mean over the seeds, in a band from the best seed to the worst."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    by_round, by_bytes = figure.subplots(1, 2, sharey=True)
    for method, own in rounds.groupby("search", sort=False):
        losses = own.groupby("round")["loss"]
        for axes, places in (
            (by_round, losses.mean().index),
            (by_bytes, own.groupby("round")["bytes"].mean() / 1e3),
        ):
            axes.plot(places, losses.mean(), marker="o", label=method)
            axes.fill_between(places, losses.min(), losses.max(), alpha=0.15)
    by_round.set(xlabel="Round of the search", ylabel=loss)
    by_round.xaxis.set_major_locator(MaxNLocator(integer=True))
    by_bytes.set(xlabel="kB of messages since the job began, both ways")
    by_bytes.legend(title=f"Mean and range of {rounds['seed'].nunique()} seeds")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--out", type=Path, default=Path("searches"))
    parser.add_argument("--job", choices=["run", "forecast"], default="run")
    parser.add_argument("--error", default="5%")
    parser.add_argument("--policy", default="auto")
    parser.add_argument("--trials", type=int, default=JobOptions.trials)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--supernodes", type=int, default=4)
    parser.add_argument("--cpus", type=int, default=2, help="that Ray may use")
    given = parser.parse_args()
    own = {name: getattr(given, name) for name in ("job", "error", "policy", "trials")}
    options = JobOptions(data=str(given.data.absolute()), out=str(given.out.absolute()), **own)
    federation = (
        f"num-supernodes={given.supernodes} client-resources-num-cpus=1 init-args-num-cpus={given.cpus}"
    )
    rounds = run_all(options, given.seeds, federation)
    rounds.to_csv(given.out / "searches.csv", index=False)
    plot(rounds, LOSSES[options.objective]).savefig(given.out / "searches.png", dpi=110)
    print(rounds.groupby(["search", "trials"], sort=False)[["loss", "bytes"]].mean().round(4).to_string())


if __name__ == "__main__":
    main()
