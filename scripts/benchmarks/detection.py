"""The figures on NAB, synthetic streams and fleets in docs/benchmarks/detection.md, as Markdown tables.

uv run --group bench python -m scripts.benchmarks.detection --data DATA [--parts nab scope ...]
"""

import argparse
import itertools
import math
import statistics
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from fedmon import detect
from fedmon.series import Clock, Stream, on_grid, read_fleet
from scripts.benchmarks import nab_scoring
from scripts.benchmarks.nab_scoring import Labelled, Tally
from scripts.benchmarks.policies import admin_table

FLEETS = ("intel_lab", "metr_la", "planetlab", "ett_h1")

ROWS = np.arange(14 * 288)
"""Two weeks of 5-minute readings."""
DAY = np.sin(2 * np.pi * ROWS / 288)

MATCH = 50
"""A detection belongs to a change point if it comes at most this many readings after it."""


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def timed(values: np.ndarray) -> Stream:
    return Stream("synthetic", 300 * ROWS, values.astype(float), Clock("s", 300))


def shifting_trace(seed: int) -> Stream:
    """Unit noise, and a step of 2 to 8 now and then."""
    random = np.random.default_rng(seed)
    values, level = 50 + random.normal(size=len(ROWS)), 0.0
    for start in np.cumsum(random.integers(100, 400, 40)):
        step = random.uniform(2, 8) * (-1 if random.normal(0, 4) < level else 1)
        values[start:] += step
        level += step
    return timed(values)


def traces(data: Path) -> Iterator[tuple[str, list[Stream]]]:
    yield "synthetic steps", [shifting_trace(seed) for seed in range(20)]
    for name in FLEETS:
        streams = [
            on_grid(stream)[:6000] for stream in read_fleet(data / "fleets" / f"{name}.csv").streams[:20]
        ]
        yield name, [stream for stream in streams if np.ptp(stream.values) > 0]


def watch(stream: Stream) -> detect.Findings:
    return detect.Detector(stream.name, stream.clock).feed(stream.values, stream.times)


def admin(stream: Stream) -> list[int]:
    """The rows at which `fedmon detect` and the agent find a shift."""
    times = [event.time for event in watch(stream).events if event.kind == "shift"]
    return np.searchsorted(stream.times, times).tolist()


def noise(values: np.ndarray) -> float:
    """σ, from the steps between readings."""
    return np.std(np.diff(values)) / math.sqrt(2)


def pelt(values: np.ndarray) -> list[int]:
    """Changes of mean, at a penalty of 3 σ² ln n."""
    import ruptures

    penalty = 3 * noise(values) ** 2 * math.log(len(values))
    return ruptures.KernelCPD("linear", min_size=3).fit(values).predict(pen=penalty)[:-1]


def adwin(values: np.ndarray, clock: int) -> list[int]:
    """ADWIN's bound is not free of scale, so it gets each stream in units of its noise."""
    from river.drift import ADWIN

    detector, found = ADWIN(clock=clock), []
    for row, value in enumerate(((values - values[0]) / noise(values)).tolist()):
        detector.update(value)
        if detector.drift_detected:
            found.append(row)
    return found


def match(found: Sequence[int], reference: Sequence[int]) -> list[int]:
    """The delay of each detection that is the first after a change point."""
    delays: dict[int, int] = {}
    for row in found:
        change = max((change for change in reference if change <= row), default=None)
        if change is not None and row - change <= MATCH:
            delays.setdefault(change, row - change)
    return list(delays.values())


def shifts(data: Path) -> None:
    methods = {
        "ADMin": admin,
        "ADWIN": lambda stream: adwin(stream.values, 32),
        "ADWIN, every reading": lambda stream: adwin(stream.values, 1),
    }

    def compare(
        name: str, streams: list[Stream], references: list[list[int]], methods: dict
    ) -> Iterator[list]:
        changes = sum(map(len, references))
        for method, find in methods.items():
            found = [find(stream) for stream in streams]
            delays = [d for rows, known in zip(found, references, strict=True) for d in match(rows, known)]
            count = sum(map(len, found))
            false = 100 * (1 - len(delays) / count) if count else ""
            missed = 100 * (1 - len(delays) / changes)
            yield [name, changes, method, count, false, missed, statistics.fmean(delays) if delays else ""]

    def rows() -> Iterator[list]:
        for name, streams in sets:
            references = [pelt(stream.values) for stream in streams]
            yield from compare(name, streams, references, methods)
            if name not in FLEETS:
                swinging = [timed(stream.values + 10 * DAY) for stream in streams]
                untimed = {"ADMin, no timestamps": lambda stream: admin(Stream("", ROWS, stream.values))}
                yield from compare("the same, on a daily swing", swinging, references, untimed | methods)

    def found_when_added(streams: list[Stream], size: float) -> float:
        random, hits = np.random.default_rng(0), []
        for stream in streams:
            for start in random.integers(100, len(stream) - 10, 10):
                values = stream.values[: start + 6].copy()
                values[start:] += random.choice([-size, size]) * noise(stream.values)
                hits.append(max(admin(replace(stream[: start + 6], values=values)), default=0) >= start)
        return 100 * statistics.fmean(hits)

    sets = list(traces(data))
    header = ["Streams", "PELT's changes", "Detector", "Detections", "False, %", "Missed, %", "Mean delay"]
    table("Shifts, with PELT as the reference", header, rows())
    added = ([n, *(found_when_added(s, size) for size in (5, 10, 20))] for n, s in sets if n in FLEETS)
    table("Added steps found within 5 readings, %", ["Streams", "5σ", "10σ", "20σ"], added)


def quiet(data: Path) -> None:
    kinds = {
        "Gaussian noise": lambda random: random.normal(size=len(ROWS)),
        "Noise on a trend": lambda random: random.normal(0.01 * ROWS),
        "Noise on a daily swing": lambda random: random.normal(10 * DAY),
        "Counts with a daily swing": lambda random: random.poisson(30 + 28 * DAY),
        "Counts that are mostly 0": lambda random: random.poisson(0.1, len(ROWS)),
        "Heavy tails (Student's t, 3)": lambda random: random.standard_t(3, len(ROWS)),
        "Correlated noise (AR, 0.9)": lambda random: lfilter([1], [1, -0.9], random.normal(size=len(ROWS))),
        "A random walk": lambda random: np.cumsum(random.normal(size=len(ROWS))),
        "A slow swing in whole numbers": lambda random: np.round(random.normal(3 * np.sin(ROWS / 200), 0.1)),
    }
    rows = []
    for name, draw in kinds.items():
        events = [
            event for seed in range(20) for event in watch(timed(draw(np.random.default_rng(seed)))).events
        ]
        counts = Counter(event.kind == "shift" for event in events)
        rows.append([name, *(10_000 * counts[shift] / (20 * len(ROWS)) for shift in (False, True))])
    table("Events in 10,000 readings where nothing happens", ["Streams", "Alarms", "Shifts"], rows)


def traffic(data: Path) -> None:
    print(admin_table(data), flush=True)


def held_error(values: np.ndarray, taken: Sequence[int]) -> float:
    """MAPE of holding the last reading taken, over the readings that are not 0."""
    held = values[np.asarray(taken)[np.searchsorted(taken, np.arange(len(values)), side="right") - 1]]
    return 100 * np.mean(np.abs(held - values)[values != 0] / np.abs(values[values != 0]))


def sample(values: np.ndarray) -> list[float]:
    sampler, taken = detect.Sampler(), [0]
    while (row := taken[-1] + round(sampler.update({"": values[taken[-1]]}))) < len(values):
        taken.append(row)
    fixed = np.linspace(0, len(values), len(taken), endpoint=False).astype(int)
    ratio = 100 * len(taken) / len(values)
    mape, fixed_mape = held_error(values, taken), held_error(values, fixed)
    return [ratio, mape, 100 - (mape + ratio) / 2, fixed_mape, 100 - (fixed_mape + ratio) / 2]


def sampling(data: Path) -> None:
    jumps = read_fleet(data / "nab/artificialWithAnomaly/art_daily_jumpsup.csv").streams
    cpus = [read_fleet(file).streams[0] for file in sorted(data.glob("nab/realAWSCloudwatch/*cpu*"))]
    sets = [("art_daily_jumpsup", jumps), ("NAB's CPU series", cpus), *traces(data)]
    rows = ([name, *np.mean([sample(s.values) for s in streams], 0)] for name, streams in sets)
    header = ["Streams", "Sampled, %", "MAPE", "Joint", "Fixed rate: MAPE", "Fixed rate: joint"]
    table("Adaptive sampling, periods of 1 to 6 readings", header, rows)


def score(file: Labelled, changes: dict, false_cost: float = 0.11) -> Tally:
    stream = file.stream
    detector = detect.Detector(stream.name, stream.clock, detect.DetectorSettings().changed(changes))
    alarms = np.flatnonzero(detector.feed(stream.values, stream.times).alarms)
    return nab_scoring.tally(alarms.tolist(), file.windows, len(stream), false_cost)


def density_only(**settings: float) -> dict:
    return {"anomaly": {"enabled": False}, "density": {"enabled": True, **settings}}


def density(data: Path) -> None:
    corpus = {Path(file.name).stem: file for file in nab_scoring.load(data / "nab")}
    cases = [corpus["art_daily_jumpsup"], corpus["art_load_balancer_spikes"]]
    # The paper turns each value, as a percentage, into a count of 20 cores: 5 is then its unit.
    settings = {
        f"Density, Th {threshold}, {name}": density_only(anomaly_threshold=threshold, unit=unit)
        for name, unit in (("the paper's unit", 5.0), ("scale-free", 0.0))
        for threshold in (0.2, 0.3)
    }
    rows = [[name, *(score(f, changes, 0.05).score for f in cases)] for name, changes in settings.items()]
    rows += [
        ["The default detector", *(score(file, {}, 0.05).score for file in cases)],
        ["Paper", 93.12, 21.47],
    ]
    table(
        "The paper's two cases, where a false alarm costs 0.05", ["Detector", "Jumps up", "Load spikes"], rows
    )


def nab(data: Path) -> None:
    corpus = nab_scoring.load(data / "nab")
    tallies = [score(file, {}) for file in corpus]
    groups = {"All": sum(tallies, Tally())}
    for file, tally in zip(corpus, tallies, strict=True):
        folder = Path(file.name).parent.name
        groups[folder] = groups.get(folder, Tally()) + tally
    groups["All, by the density detector"] = sum((score(file, density_only()) for file in corpus), Tally())
    rows = ([n, t.score if t.windows else "", t.windows, t.found, t.false_alarms] for n, t in groups.items())
    table("NAB, standard profile", ["Files", "Score", "Windows", "Found", "False alarms"], rows)

    grid = itertools.product((0.4, 0.5, 0.6), (0.02, 0.05, 0.1), (10, 20, 100))
    changes = [{"anomaly": {"threshold": a, "tolerance": b, "rest": c}} for a, b, c in grid]
    results = [[score(file, change) for file in corpus] for change in changes]

    def total(result: list[Tally], files: Iterable[int]) -> Tally:
        return sum((result[file] for file in files), Tally())

    held_out = []
    for seed in range(200):
        halves = np.array_split(np.random.default_rng(seed).permutation(len(corpus)), 2)
        chosen = [max(results, key=lambda result, half=half: total(result, half).points) for half in halves]
        held_out.append((total(chosen[0], halves[1]) + total(chosen[1], halves[0])).score)
    spreads = {
        f"{len(changes)} settings, each on all files": [sum(result, Tally()).score for result in results],
        "Chosen on half of the files, scored on the rest; 200 splits": held_out,
    }
    rows = ([name, min(scores), statistics.fmean(scores), max(scores)] for name, scores in spreads.items())
    table("NAB: how much the setting matters", ["", "Lowest", "Mean", "Highest"], rows)


def speed(data: Path) -> None:
    from river.anomaly import HalfSpaceTrees

    values = np.tile(shifting_trace(0).values + 10 * DAY, 50)
    detect.Detector("warm").feed(values[:10])
    batch, single, trees = detect.Detector("batch"), detect.Detector("single"), HalfSpaceTrees(seed=0)
    jobs = {
        "`Detector`, in one call": (len(values), lambda: batch.feed(values)),
        "`Detector`, a call for each reading": (
            20_000,
            lambda: [single.feed(values[i], i) for i in range(20_000)],
        ),
        "river's half-space trees": (
            5000,
            lambda: [
                (trees.score_one({0: v / 100}), trees.learn_one({0: v / 100})) for v in values[:5000].tolist()
            ],
        ),
    }
    rows = []
    for name, (count, job) in jobs.items():
        start = time.process_time()
        job()
        rows.append([name, f"{count / (time.process_time() - start):,.0f}"])
    table("Speed on one core", ["Detector", "Readings a second"], rows)


def fault_steps(least: int, move: float, afresh: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The paper's Section VII: 20 faults a step among 1,000 devices. Gives the moved devices' positions.

    A fault hits devices within r of one that has `least` so near, and takes them at most `move` away.
    One fault in 20 is isolated. Each step goes on from the last, unless devices are placed `afresh`.
    """
    random = np.random.default_rng(0)
    after = random.random((1000, 2))
    for _ in range(300):
        before = random.random((1000, 2)) if afresh else after
        after, moved, faults = before.copy(), np.zeros(1000, bool), 0
        while faults < 20:
            centre = before[random.choice(np.flatnonzero(~moved))]
            ball = random.permutation(np.flatnonzero((np.abs(before - centre).max(axis=1) <= 0.03) & ~moved))
            if len(ball) < least:
                continue
            fewest, most = (1, 3) if random.random() < 0.05 else (max(least, 3), max(len(ball), 3))
            hit = ball[: random.integers(fewest, most + 1)]
            shift = random.uniform(np.maximum(centre - move, 0), np.minimum(centre + move, 1)) - centre
            after[hit] = np.clip(before[hit] + shift, 0, 1)
            moved[hit] = True
            faults += 1
        yield before[moved], after[moved]


def scope(data: Path) -> None:
    faults = {
        "As worded": (1, 1.0, False),
        "Devices placed afresh; massive faults always hit more than τ": (4, 1.0, True),
        "The same, and move them by at most 2r (fitted)": (4, 0.06, True),
    }
    rows = []
    for name, setting in faults.items():
        steps = list(fault_steps(*setting))
        for exact in (False, True):
            counts, seconds = Counter(), []
            for before, after in steps:
                start = time.process_time()
                counts.update(verdict.scope for verdict in detect.characterize(before, after, exact=exact))
                seconds.append(time.process_time() - start)
            shares = [100 * counts[name] / counts.total() for name in ("isolated", "massive", "unresolved")]
            rows.append([name, 7 if exact else 6, counts.total() / len(steps), *shares, 1000 * max(seconds)])
    rows += [["Paper", 6, 95.7, 2.54, 88.34, 9.12, ""], ["Paper", 7, 95.7, 2.54, 88.74, 8.72, ""]]
    header = [
        "Faults",
        "Theorem",
        "Abnormal",
        "Isolated, %",
        "Massive, %",
        "Unresolved, %",
        "Slowest step, ms",
    ]
    table("1,000 devices, r = 0.03, τ = 3, 300 steps", header, rows)

    def burst(nodes: int) -> list:
        random = np.random.default_rng(0)
        onsets, sizes = random.integers(0, 3, nodes).tolist(), random.uniform(5, 50, nodes).tolist()
        events = [detect.Event(str(n), onsets[n], "increase", onsets[n], size=sizes[n]) for n in range(nodes)]
        start = time.process_time()
        return [nodes, len(detect.find_incidents(events, nodes)), 1000 * (time.process_time() - start)]

    table("A whole fleet jumps", ["Nodes", "Incidents", "ms"], map(burst, (100, 1000, 10_000)))


PARTS = {part.__name__: part for part in (shifts, quiet, traffic, sampling, density, nab, speed, scope)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        PARTS[name](arguments.data)


if __name__ == "__main__":
    main()
