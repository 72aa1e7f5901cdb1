"""Measure whole jobs, as a user starts them, and print Markdown tables.

    python -m scripts.benchmarks.jobs --data DATA                       # the part `fleets`
    python -m scripts.benchmarks.jobs --data DATA --parts large simulation deployment

Memory is the peak of the resident memory of all processes together, so shared pages count twice.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil

from fedmon.job import JobOptions
from scripts.live.deployment import Deployment

FLEETS = {"intel_lab": 0.678, "acsf1": 0.64, "metr_la": 3.38, "planetlab": 4.75, "ett_h1": 2.75}
LARGE = ((10, 1_000_000), (10_000, 1000))
FEDMON = Path(sys.executable).with_name("fedmon")

Row = dict[str, Any]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float

    def cells(self) -> Row:
        return {
            "Wall, s": round(self.seconds, 1),
            "CPU, s": round(self.cpu_seconds, 1),
            "MB": round(self.megabytes),
        }


def watch(process: subprocess.Popen[Any]) -> Cost:
    """The cost of everything that this script has started, until `process` ends."""
    started, peak = time.monotonic(), 0
    cpu: dict[int, float] = {}
    while process.poll() is None:
        memory = 0
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                memory += child.memory_info().rss
                cpu[child.pid] = sum(child.cpu_times()[:2])
        peak = max(peak, memory)
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"{process.args!r} exited with {process.returncode}")
    return Cost(time.monotonic() - started, sum(cpu.values()), peak / 1e6)


def measure(*command: object) -> Cost:
    return watch(
        subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    )


def run(data: Path, error: float, out: Path, *flags: str) -> Cost:
    return measure(FEDMON, "run", data, "--error", error, "--out", out, *flags)


def outcome(out: Path) -> Row:
    report = json.loads((out / "report.json").read_text())
    return {
        "Streams": report["nodes"],
        "Messages / deadband": round(report["messages"] / report["deadband_messages"], 3),
        "Round trips": report["round_trips"],
        "Tuning bytes": report["tuning_bytes"],
    }


def same(one: Path, other: Path, *names: str) -> str:
    return "yes" if all((one / name).read_bytes() == (other / name).read_bytes() for name in names) else "NO"


def fleets(data: Path, scratch: Path) -> Iterator[Row]:
    """The first run of all also compiles the kernels, and is repeated to show that runs are equal."""
    for number, (name, error) in enumerate(FLEETS.items()):
        file = data / "fleets" / f"{name}.csv"
        if number == 0:
            run(file, error, scratch / "first")
        cost = run(file, error, scratch / name)
        if number == 0:
            files = [path.name for path in (scratch / name).iterdir()]
            equal = same(scratch / "first", scratch / name, *files)
            print(f"Two runs of {name} give the same five files: {equal}\n")
        baseline = run(file, error, scratch / "deadband", "--policy", "deadband")
        ratio = {"Wall / untuned deadband's": round(cost.seconds / baseline.seconds, 1)}
        yield {"Fleet": name} | outcome(scratch / name) | cost.cells() | ratio


def large(data: Path, scratch: Path) -> Iterator[Row]:
    """Ten million generated readings, as a few long streams and as many short ones."""
    random = np.random.default_rng(0)
    for streams, rows in LARGE:
        wave = 10 * np.sin(2 * np.pi * np.arange(rows) / 48)[:, None]
        values = wave + 0.2 * random.normal(size=(rows, streams)).cumsum(axis=0)
        table = pd.DataFrame(values.round(2)).add_prefix("s").rename_axis("time").reset_index()
        table.to_csv(scratch / "large.csv", index=False)
        cost = run(scratch / "large.csv", 1, scratch / "large")
        yield {"Rows": rows} | outcome(scratch / "large") | cost.cells()


def simulation(data: Path, scratch: Path) -> Iterator[Row]:
    """A SuperNode for each of planetlab's 200 streams."""
    file, out = (data / "fleets" / "planetlab.csv").absolute(), scratch / "simulated"
    yield beside_local(file, FLEETS["planetlab"], scratch)
    with Deployment(scratch) as deployment:
        deployment.start_superlink(simulation=True)
        options = JobOptions(data=str(file), error=str(FLEETS["planetlab"]), out=str(out))
        cost = watch(
            deployment.start_job(options, federation="num-supernodes=200 client-resources-num-cpus=1")
        )
    yield on_flower("Simulation, 200 SuperNodes", out, cost)


def deployment(data: Path, scratch: Path) -> Iterator[Row]:
    """A real SuperNode for each of metr_la's first three streams."""
    file, out = scratch / "three.csv", scratch / "deployed"
    pd.read_csv(data / "fleets" / "metr_la.csv").iloc[:, :4].to_csv(file, index=False)
    yield beside_local(file, FLEETS["metr_la"], scratch)
    script = Path(__file__).parents[1] / "live" / "deployment.py"
    cost = measure(sys.executable, script, file, "--error", FLEETS["metr_la"], "--out", out)
    yield on_flower("Deployment, 3 SuperNodes", out, cost)


def beside_local(file: Path, error: float, scratch: Path) -> Row:
    out = scratch / "local"
    return on_flower("fedmon run", out, run(file, error, out))


def on_flower(runtime: str, out: Path, cost: Cost) -> Row:
    equal = same(out, out.with_name("local"), "plan.json", "wire.bin", "view.csv")
    return {"Runtime": runtime} | outcome(out) | cost.cells() | {"Equals fedmon run": equal}


PARTS = {part.__name__: part for part in (fleets, large, simulation, deployment)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="The folder of public data sets.")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=["fleets"])
    arguments = parser.parse_args()
    for name in arguments.parts:
        print(f"### {name.capitalize()}\n", flush=True)
        with tempfile.TemporaryDirectory(prefix="fedmon-") as scratch:
            for number, row in enumerate(PARTS[name](arguments.data, Path(scratch))):
                if number == 0:
                    print(f"| {' | '.join(row)} |\n{'|---' * len(row)}|")
                cells = (f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row.values())
                print(f"| {' | '.join(cells)} |", flush=True)
        print()


if __name__ == "__main__":
    main()
