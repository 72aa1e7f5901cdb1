"""What the default search saves against `--trials 0`, on every fleet in some folders.

    python -m scripts.benchmarks.tuning CORPUS/fleets DATA/fleets

Both are whole jobs, in this process. A fleet's meta-model is trained on the shipped records without those of
its source. `--policy compact` counts bytes; `--search recommended` never skips the search.
"""

import argparse
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from threadpoolctl import threadpool_limits

from client import build_client_app
from fedmon.job import JobOptions
from fedmon.protocol.plan import Plan
from knowledge_base import gather_records
from metalearning import MetaModel, Record
from scripts.benchmarks.corpus import Fleet, read_fleets
from scripts.benchmarks.meta import header, row
from scripts.build.records import source_of
from server import LocalGrid, run_job


def unseen_model(records: list[Record], fleet: Fleet, options: JobOptions) -> str:
    """Train a meta-model without the fleet's source, and give its path."""
    source = source_of(fleet.name)
    path = Path(options.out, f"{Path(source).name}.json")
    if not path.exists():
        unseen = [one for one in records if one.source != source]
        own = [replace(one, best={key: one.best[key] for key in [options.objective]}) for one in unseen]
        path.write_bytes(MetaModel.train(own).to_bytes())
    return str(path)


def run(fleet: Fleet, options: JobOptions) -> dict[str, Any]:
    """Run a job. Add its CPU seconds, the size of its wire and the number of winners to its report."""
    start = time.process_time()
    with LocalGrid(fleet.streams, build_client_app(), 1) as grid:
        report = run_job(grid, options)
    plans = Plan.load(Path(options.out, "plan.json")).nodes.values()
    return report | {
        "seconds": time.process_time() - start,
        "wire": Path(options.out, "wire.bin").stat().st_size,
        "analogues": sum(plan.analogues is not None for plan in plans),
        "regressors": sum(plan.model is not None for plan in plans),
    }


def compare(fleets: list[Fleet], options: JobOptions) -> None:
    records, ratios = gather_records(), []
    counts = ("Streams", "With analogues", "With a regressor", "Predicted gain", "Messages untuned")
    header("Fleet", *counts, "Messages / untuned", "Bytes / untuned", "CPU / untuned")
    run(replace(fleets[0], streams=fleets[0].streams[:2]), replace(options, trials=8))  # Pays for imports.
    for fleet in fleets:
        own = replace(options, meta_model=unseen_model(records, fleet, options))
        untuned, tuned = run(fleet, replace(own, trials=0)), run(fleet, own)
        ratios.append([tuned[key] / untuned[key] for key in ("messages", "wire", "seconds")])
        gain = f"{tuned['predicted_gain'] or 0:.1%}{', skipped' if tuned['search_skipped'] else ''}"
        facts = (
            len(fleet.streams),
            tuned["analogues"],
            tuned["regressors"],
            gain,
            f"{untuned['messages']:,}",
        )
        row(fleet.name, *facts, *(f"{ratio:.3f}" for ratio in ratios[-1]))
    for name, summary in (("Geometric mean", geometric_mean), ("Worst", max)):
        row(name, *[""] * len(counts), *(f"{summary(column):.3f}" for column in zip(*ratios, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--only", nargs="+", default=[], help="the names of some fleets")
    for name, default in (("error", "5%"), ("policy", "auto"), ("search", "auto")):
        parser.add_argument(f"--{name}", default=default)
    given = parser.parse_args()
    fleets = [fleet for fleet in read_fleets(given.folders) if not given.only or fleet.name in given.only]
    with tempfile.TemporaryDirectory() as out, threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        compare(fleets, JobOptions(out=out, error=given.error, policy=given.policy, search=given.search))


if __name__ == "__main__":
    main()
