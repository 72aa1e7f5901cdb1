"""Time and peak memory of reading and writing CSV, beside plain pandas on the same files.

    python -m scripts.benchmarks.reading [--readings 10000000] [--parts wide long local write]

Each measurement runs in a process of its own, on Linux. Times are CPU seconds without the imports;
memory is the peak of the whole process.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

PARTS = {"wide": "read wide", "long": "read long", "local": "read long, German", "write": "write long"}
STREAMS = 100
START = 1_700_000_040
DAY_FIRST = "%d.%m.%Y %H:%M:%S"


def fleet(readings):
    """Names, times a minute apart, and a random walk with three decimals for each stream."""
    rows = readings // STREAMS
    values = np.random.default_rng(0).normal(size=(STREAMS, rows)).cumsum(axis=1).round(3)
    return [f"node{number:03}" for number in range(STREAMS)], START + 60 * np.arange(rows), values


def make_file(part, path, readings):
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv

    names, seconds, values = fleet(readings)
    times = seconds.astype("datetime64[s]")
    if part == "wide":
        columns = {"time": times, **dict(zip(names, values, strict=True))}
    else:  # in order of time, as a logger writes it, so that every stream has to be gathered
        nodes = pa.DictionaryArray.from_arrays(np.tile(np.arange(STREAMS), len(times)), names)
        columns = {"node": nodes, "time": times.repeat(STREAMS), "value": values.T.ravel()}
    if part == "local":
        columns["time"] = pc.strftime(times, DAY_FIRST).take(np.arange(len(times)).repeat(STREAMS))
        columns["value"] = pc.replace_substring(pa.array(columns["value"]).cast(pa.string()), ".", ",")
    spelling = pyarrow.csv.WriteOptions(quoting_style="none", delimiter=";" if part == "local" else ",")
    pyarrow.csv.write_csv(pa.table(columns), path, spelling)


def fedmon_job(part, path, readings):
    from fedmon.series import Clock, read_fleet
    from fedmon.series.writing import Rows, write_table

    if part != "write":
        return lambda: read_fleet(path)
    names, seconds, values = fleet(readings)
    parts = (Rows(name, seconds, Clock("s"), [own]) for name, own in zip(names, values, strict=True))
    return lambda: write_table(path, ["value"], parts)


def pandas_job(part, path, readings):
    import pandas as pd

    if part == "local":
        return lambda: pd.read_csv(path, sep=";", decimal=",", parse_dates=["time"], date_format=DAY_FIRST)
    if part != "write":
        return lambda: pd.read_csv(path, parse_dates=["time"])
    names, seconds, values = fleet(readings)
    columns = {
        "node": pd.Categorical(names).repeat(len(seconds)),
        "time": np.tile(seconds.astype("datetime64[s]"), STREAMS),
        "value": values.ravel(),
    }
    return lambda: pd.DataFrame(columns).to_csv(path, index=False)


def peak_megabytes():
    status = Path("/proc/self/status").read_text()  # getrusage would count the parent's peak too
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def measure(part, tool, path, readings):
    command = [sys.executable, __file__, "--readings", str(readings), "--one", part, tool, str(path)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--readings", type=int, default=10_000_000)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--one", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    readings = arguments.readings
    if arguments.one:
        part, tool, path = arguments.one
        work = {"fedmon": fedmon_job, "pandas": pandas_job}[tool](part, Path(path), readings)
        start = time.process_time()
        work()
        print(json.dumps([time.process_time() - start, peak_megabytes()]))
        return

    print(f"| {readings:,} readings | File, MB | fedmon, s | pandas, s | Ratio | fedmon, MB | pandas, MB |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fleet.csv"
        for part in arguments.parts:
            if part != "write":
                make_file(part, path, readings)
            seconds, megabytes = measure(part, "fedmon", path, readings)
            size = path.stat().st_size / 1e6
            base_seconds, base_megabytes = measure(part, "pandas", path, readings)
            print(
                f"| {PARTS[part]} | {size:.0f} | {seconds:.1f} | {base_seconds:.1f} | "
                f"{seconds / base_seconds:.2f} | {megabytes:.0f} | {base_megabytes:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
