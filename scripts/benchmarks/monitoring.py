"""The figures in docs/benchmarks/monitoring.md, and the plot of traffic against ε.

    uv run python -m scripts.benchmarks.monitoring --data DATA [--parts traffic ablation ...] [--plans DIR]

`traffic` and `ablation` tune as `fedmon run` does, which takes minutes; `--plans` keeps the plans for the
next time. Only `speed` and `scaling` measure time.
"""

import argparse
import statistics
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fedmon.core.errors import FedmonWarning
from fedmon.protocol import Decoder, Encoder, Plan, decode_wire, pack_wire
from fedmon.series import Clock, Stream, split_history
from scripts.benchmarks.policies import BOUNDS, TABLE_7, encode, fleet, table
from scripts.benchmarks.policies import PARTS as POLICY_PARTS

PLOT = Path(__file__).resolve().parents[2] / "docs" / "traffic.png"
HISTORY = 0.3
RECOMMENDED_TRIALS = 3
"""So few trials are the meta-model's first recommendations and nothing else."""


@dataclass(frozen=True)
class Outcome:
    readings: int
    messages: int
    deadband: int
    bytes: int

    @property
    def ratio(self) -> float:
        return self.messages / self.deadband


@dataclass(frozen=True)
class Case:
    name: str
    streams: Sequence[Stream]
    bound: float

    def monitor(self, plan: Plan | None = None, policy: str = "auto", *, cold: bool = False) -> Outcome:
        """Encode all but the history, and check the view from the wire alone against every reading."""
        wires, rests, deadband = [], [], 0
        for stream in self.streams:
            history, rest = split_history(stream, HISTORY)
            node = plan and plan.for_node(stream.name)
            wire, traffic = encode(
                rest, self.bound, plan=node, policy=policy, history=None if cold else history
            )
            wires.append(wire)
            rests.append(rest)
            deadband += traffic.deadband_messages
        wire, messages = pack_wire(wires), 0
        for rest, decoded in zip(rests, decode_wire(wire), strict=True):
            if not (abs(decoded.view.values - rest.values) <= self.bound)[~np.isnan(rest.values)].all():
                raise SystemExit(f"{self.name}: the view of {rest.name} breaks the bound {self.bound}")
            messages += int(decoded.view.sent.sum())
        return Outcome(sum(map(len, rests)), messages, deadband, len(wire))

    def plan(self, folder: Path, trials: int | None = None) -> Plan:
        path = folder / f"{self.name}-{self.bound}-{'default' if trials is None else trials}.json"
        if not path.exists():
            self._tune(trials).save(path)
        return Plan.load(path)

    def _tune(self, trials: int | None) -> Plan:
        from client.app import build_client_app
        from fedmon.job import JobOptions
        from server.flower.federation import Federation
        from server.flower.grids.local import LocalGrid
        from server.flower.strategies.planning import plan_fleet

        budget = {} if trials is None else {"trials": trials}
        options = JobOptions(error=str(self.bound), history=str(HISTORY), **budget)
        with LocalGrid(self.streams, build_client_app(), nodes=1) as grid:
            return plan_fleet(Federation(grid, options)).plan


def cases(data: Path) -> Iterator[Case]:
    for name, bounds in BOUNDS.items():
        yield from (Case(name, fleet(data, name), bound) for bound in bounds)


def two_cycles() -> Case:
    """A synthetic fleet with structure that only a regressor can hold."""
    random, rows = np.random.default_rng(0), np.arange(4000)
    waves = [
        sum(
            size * np.sin(2 * np.pi * (rows / period + random.random()))
            for size, period in ((5, 17.3), (4, 44.7))
        )
        for _ in range(8)
    ]
    streams = [
        Stream(f"s{at}", rows, wave + random.normal(0, 0.25, 4000), Clock()) for at, wave in enumerate(waves)
    ]
    return Case("two cycles (synthetic)", streams, 1.0)


def with_means(rows: list[list[object]], blank: int = 0) -> list[list[object]]:
    """Three places, and the geometric means of the ratios, which follow the case and `blank` columns."""
    groups = {"Geometric mean": rows, "Without acsf1": [row for row in rows if row[0] != "acsf1"]}
    means = [
        [
            f"**{label}**",
            *[""] * (blank + 1),
            *map(statistics.geometric_mean, list(zip(*group, strict=True))[blank + 2 :]),
        ]
        for label, group in groups.items()
    ]
    return [[f"{cell:.3f}" if isinstance(cell, float) else cell for cell in row] for row in rows + means]


def traffic(data: Path, plans: Path) -> str:
    rows = []
    for case in cases(data):
        auto = case.monitor(case.plan(plans))
        shares = [f"{100 * count / auto.readings:.2f}" for count in (auto.deadband, auto.messages)]
        rows.append([case.name, str(case.bound), *shares, f"{auto.bytes:,}", auto.ratio])
    header = ["Fleet", "ε", "Deadband sends, %", "`auto` sends, %", "wire.bin, bytes", "Messages / deadband"]
    return table("Messages, on the fleets that the rules were chosen on", header, with_means(rows, blank=3))


def _without(plan: Plan, **defaults: Any) -> Plan:
    return replace(plan, nodes={name: replace(node, **defaults) for name, node in plan.nodes.items()})


def ablation(data: Path, plans: Path) -> str:
    def row(case: Case) -> list[object]:
        searched = case.plan(plans)
        ruled = _without(searched, model=None, analogues=None, winner_head_start=0.0)
        untuned = _without(ruled, rule_settings={}, head_starts={})
        stages = (untuned, ruled, case.plan(plans, RECOMMENDED_TRIALS), searched)
        outcomes = (case.monitor(cold=True), *map(case.monitor, stages))
        return [case.name, str(case.bound), *(outcome.ratio for outcome in outcomes)]

    rows = [*with_means([row(case) for case in cases(data)]), with_means([row(two_cycles())])[0]]
    header = ["Fleet", "ε", "Cold", "+ history and features", "+ tuned rules", "+ meta-model", "+ search"]
    return table("What each stage buys: messages over a deadband's", header, rows)


def cold(data: Path, plans: Path) -> str:
    rows = []
    for name, (paper_range, paper, _) in TABLE_7.items():
        streams = fleet(data, name)
        for span in (paper_range, float(np.ptp([stream.values for stream in streams]))):
            sent = [encode(stream, span * share / 100)[1] for stream in streams for share in range(1, 16)]
            readings = sum(each.readings for each in sent) / 100
            auto, deadband = sum(each.messages for each in sent), sum(each.deadband_messages for each in sent)
            rows.append([name, span, paper, auto / readings, deadband / readings])
    header = ["Fleet", "Range", "FEDAMON's Table 7", "`auto`", "Deadband"]
    return table("Cold: % of all readings sent, averaged over ε from 1 to 15% of the range", header, rows)


def python_deadband(values: list[float], bound: float) -> list[tuple[int, float]]:
    messages, last = [], float("inf")
    for row, value in enumerate(values):
        if abs(value - last) > bound:
            last = value
            messages.append((row, value))
    return messages


def best_time(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    times = []
    for _ in range(5):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def speed_row(label: str, streams: Sequence[Stream], bound: float) -> list[object]:
    lists, wires = [s.values.tolist() for s in streams], [encode(s, bound)[0] for s in streams]
    loop = best_time(lambda: [python_deadband(values, bound) for values in lists])
    encoding = best_time(lambda: [encode(stream, bound) for stream in streams])
    decoding = best_time(lambda: [len(view) for wire in wires for view in Decoder().pieces(wire)])
    rates = [sum(map(len, streams)) / seconds / 1e6 for seconds in (loop, encoding, decoding)]
    return [label, f"{len(streams)} × {len(streams[0]):,}", *rates, loop / encoding, loop / decoding]


def joined(streams: Sequence[Stream], count: int) -> Stream:
    """The streams end to end, repeated or cut to `count` readings."""
    values = np.resize(np.concatenate([stream.values for stream in streams]), count)
    return Stream("long", np.arange(count), values, Clock())


def speed(data: Path, plans: Path) -> str:
    rows = [
        speed_row(name, [joined(fleet(data, name), 500_000)], bounds[1]) for name, bounds in BOUNDS.items()
    ]
    rows += [speed_row(name, fleet(data, name), bounds[1]) for name, bounds in BOUNDS.items()]
    header = [
        "Fleet",
        "Streams × readings",
        "Python loop",
        "Encoding",
        "Decoding",
        "Encoding / loop",
        "Decoding / loop",
    ]
    return table("Speed of `auto` on one core, in millions of readings a second", header, rows)


def through_both_ends(stream: Stream, bound: float) -> tuple[int, int]:
    """In batches, as a long run does. Returns the sizes of the two ends' state."""
    encoder, decoder = Encoder(stream.name, stream.clock, bound), Decoder()
    for start in range(0, len(stream), 10_000):
        batch = stream[start : start + 10_000]
        decoder.feed(encoder.feed(batch.values, batch.times))
    return len(encoder.snapshot()), len(decoder.snapshot())


def scaling(data: Path, plans: Path) -> str:
    streams, bound = fleet(data, "ett_h1"), BOUNDS["ett_h1"][1]
    rows, first = [], None
    for count, length, threads in ((1, 120_000, 1), (1, 1_200_000, 1), (10, 120_000, 1), (10, 120_000, 2)):
        work = [joined(streams, length)] * count

        def run(work: list[Stream] = work, threads: int = threads) -> list[tuple[int, int]]:
            with ThreadPoolExecutor(threads) as pool:
                return list(pool.map(through_both_ends, work, [bound] * len(work)))

        seconds = np.array([best_time(run), best_time(run, time.perf_counter)])
        first = seconds if first is None else first
        tracemalloc.start()
        sizes = run()[0]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(
            [
                f"{count} × {length:,}",
                threads,
                *(seconds / first),
                peak / 1e6,
                *(f"{size:,}" for size in sizes),
            ]
        )
    header = [
        "Streams × readings",
        "Threads",
        "CPU time, relative",
        "Wall time, relative",
        "Peak MB",
        "Encoder state, B",
        "Decoder state, B",
    ]
    return table("Scaling of encoding and decoding, on ett_h1", header, rows)


def plot(data: Path, plans: Path) -> str:
    from matplotlib.figure import Figure
    from matplotlib.ticker import FormatStrFormatter, NullFormatter

    shares = (0.5, 1, 2, 5, 10, 15)
    figure = Figure(figsize=(12, 2.9), layout="constrained")
    for axes, (name, bounds) in zip(figure.subplots(1, len(BOUNDS)), BOUNDS.items(), strict=True):
        outcomes = [Case(name, fleet(data, name), share * bounds[0]).monitor() for share in shares]
        for label, field, colour in (("deadband", "deadband", "grey"), ("auto", "messages", "tab:blue")):
            sent = [100 * getattr(outcome, field) / outcome.readings for outcome in outcomes]
            axes.loglog(shares, sent, marker="o", markersize=3, color=colour, label=label)
        axes.set(title=name, xlabel="ε, % of the range")
        axes.set_xticks(shares, map(str, shares))
        low, high = axes.get_ylim()
        axes.set_yticks([tick for tick in (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100) if low <= tick <= high])
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Readings sent, %")
    figure.axes[0].legend()
    figure.savefig(PLOT, dpi=100)
    return f"\n![Readings sent against the error bound, with no search]({PLOT.name})"


PARTS: dict[str, Callable[[Path, Path], str]] = {
    **{part.__name__: part for part in (traffic, ablation, cold, plot, speed, scaling)},
    **{name: lambda data, _, part=part: part(data) for name, part in POLICY_PARTS.items()},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds fleets/")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--plans", type=Path, help="a folder in which to keep the tuned plans")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(action="ignore", category=FedmonWarning),
    ):
        for name in options.parts:
            print(PARTS[name](options.data, options.plans or Path(scratch)), flush=True)


if __name__ == "__main__":
    main()
