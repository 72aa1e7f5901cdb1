"""The figures in docs/benchmarks/compact.md, as Markdown tables.

    uv run --group bench python -m scripts.benchmarks.compact FOLDER... [--parts bytes ...] [--keep DIR]

The folders hold the fleets, as wide CSV files. No fleet is coded with weights that have seen its source:
the sources are dealt into four parts, and each part gets weights that are trained on the other three.
That and tuning take minutes, so `--keep` keeps weights and plans for the next time.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pcodec
import psutil
from pysz import sz, szConfig, szErrorBoundMode

from fedmon.core.errors import FedmonWarning
from fedmon.protocol import (
    Encoder,
    ErrorBound,
    GroupDecoder,
    GroupEncoder,
    Plan,
    decode_wire,
    learn_plan,
    pack_wire,
)
from fedmon.protocol.policies.compact.file import FileMember, encode_group
from fedmon.protocol.policies.compact.learned.weights import substituted
from fedmon.series import Stream
from scripts.benchmarks.corpus import HISTORY, Fleet, read_fleets
from scripts.benchmarks.monitoring import best_time, python_deadband
from scripts.benchmarks.policies import BOUNDS, table
from scripts.build.coder_weights import train, untrained

SHARES = (0.01, 0.05)
FOLDS = 4
DELAY = 32


@dataclass(frozen=True)
class Case:
    """A fleet at one bound, with weights that have not seen it."""

    fleet: Fleet
    share: float
    weights: np.ndarray
    keep: Path

    @cached_property
    def histories(self) -> list[Stream]:
        return [stream[: self.fleet.first_monitored] for stream in self.fleet.streams]

    @cached_property
    def rests(self) -> list[Stream]:
        return [stream[self.fleet.first_monitored :] for stream in self.fleet.streams]

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.array([ErrorBound(self.share, True).typical(each.values) for each in self.histories])

    @cached_property
    def plan(self) -> Plan:
        """As `fedmon run --policy compact` tunes."""
        from client.app import build_client_app
        from fedmon.job import JobOptions
        from server.flower.federation import Federation
        from server.flower.grids.local import LocalGrid
        from server.flower.strategies.planning import plan_fleet

        path = self.keep / f"{self.fleet.name}-{self.share}.json"
        if not path.exists():
            options = JobOptions(error=f"{self.share:%}", history=str(HISTORY), policy="compact")
            with substituted(self.weights), LocalGrid(self.fleet.streams, build_client_app(), 1) as grid:
                plan_fleet(Federation(grid, options)).plan.save(path)
        return Plan.load(path)

    def members(self, plan: Plan | None = None) -> list[FileMember]:
        plan = plan or Plan(ErrorBound(0))
        return [
            FileMember(rest, bound, plan=plan.for_node(rest.name), first_row=self.fleet.first_monitored)
            for rest, bound in zip(self.rests, self.bounds, strict=True)
        ]

    def compact(self, members: Sequence[FileMember], delay: int = 0, learned: bool = True) -> int:
        with substituted(self.weights):
            return self._checked(pack_wire([encode_group(members, delay, learned=learned)]))

    def single(
        self, policy: str, delay: int = 0, thresholds: Sequence[Sequence[float]] = ()
    ) -> tuple[int, int]:
        """The bytes and the messages of a policy for single streams, with a plan but no search."""
        wires, messages = [], 0
        for at, (history, rest, bound) in enumerate(
            zip(self.histories, self.rests, self.bounds, strict=True)
        ):
            own = {"history": history, "thresholds": thresholds[at] if thresholds else ()}
            encoder = Encoder(rest.name, rest.clock, bound, learn_plan(history, bound), policy, delay, **own)
            wires.append(encoder.feed(rest.values, rest.times) + encoder.close())
            messages += encoder.traffic.messages
        return self._checked(pack_wire(wires)), messages

    def sz3(self) -> int:
        config = szConfig()
        config.errorBoundMode, config.absErrorBound = szErrorBoundMode.ABS, 1.0
        scaled = self._scaled()
        return min(len(sz.compress(each, config)[0]) for each in (scaled, scaled.ravel())) + self._names()

    def pcodec(self) -> int:
        steps = np.round(self._scaled() / 2).astype(np.int64) if self.share else self._table()
        ways = ([steps.ravel()], steps)
        return min(sum(map(_pcodec_size, parts)) for parts in ways) + self._names()

    def _table(self) -> np.ndarray:
        return np.array([rest.values for rest in self.rests])

    def _scaled(self) -> np.ndarray:
        return (self._table() - self._table()[:, :1]) / self.bounds[:, np.newaxis]

    def _names(self) -> int:
        return sum(len(rest.name) + 8 for rest in self.rests)

    def _checked(self, wire: bytes) -> int:
        views = {stream.name: stream.view for stream in decode_wire(wire)}
        for rest, bound in zip(self.rests, self.bounds, strict=True):
            if not (abs(views[rest.name].values - rest.values) <= bound).all():
                raise SystemExit(f"{self.fleet.name}: the view of {rest.name} breaks the bound {bound}")
        return len(wire)


def _pcodec_size(values: np.ndarray) -> int:
    return len(pcodec.standalone.simple_compress(values, pcodec.ChunkConfig(compression_level=12)))


def held_out_cases(fleets: Sequence[Fleet], keep: Path) -> list[Case]:
    sources = sorted({fleet.source for fleet in fleets})
    weights = {}
    for fold in range(FOLDS):
        unseen, path = sources[fold::FOLDS], keep / f"weights-{fold}.npy"
        if not path.exists():
            np.save(path, train([fleet for fleet in fleets if fleet.source not in unseen]))
        weights |= dict.fromkeys(unseen, np.load(path))
    return [Case(fleet, share, weights[fleet.source], keep) for fleet in fleets for share in SHARES]


def _without_models(plan: Plan) -> Plan:
    return replace(plan, nodes={name: replace(node, model=None) for name, node in plan.nodes.items()})


WHOLE = "+ each stream's tuned forecaster, where it pays: `--policy compact`"
WAYS: dict[str, Callable[[Case], int]] = {
    "`deadband`": lambda case: case.single("deadband")[0],
    "`auto`": lambda case: case.single("auto")[0],
    f"`auto --max-delay {DELAY}`": lambda case: case.single("auto", DELAY)[0],
    "pcodec, on values rounded to 2ε": Case.pcodec,
    "One frame a tick, with adaptive counts": lambda case: case.compact(case.members(), learned=False),
    "The network in their place, from random weights": lambda case: replace(
        case, weights=untrained()
    ).compact(case.members()),
    "+ starting weights from other sources": lambda case: case.compact(case.members()),
    "+ tuned seasonal periods": lambda case: case.compact(case.members(_without_models(case.plan))),
    WHOLE: lambda case: case.compact(case.members(case.plan)),
    f"+ `--max-delay {DELAY}`": lambda case: case.compact(case.members(case.plan), DELAY),
}


def sizes(cases: Sequence[Case]) -> Iterator[str]:
    sz3 = np.array([case.sz3() for case in cases])
    found = {way: np.array([measure(case) for case in cases]) for way, measure in WAYS.items()}
    rows = []
    for way, each in found.items():
        ratios = each / sz3
        means = [geometric_mean(part) for part in (ratios[0::2], ratios[1::2], ratios)]
        rows.append([way, *(f"{mean:.3f}" for mean in means), ratios.max()])
    yield table("Bytes over SZ3's", ["", "1%", "5%", "Both", "Worst case"], rows)
    whole, auto = found[WHOLE], found["`auto`"]
    readings = np.array([sum(map(len, case.rests)) for case in cases])
    columns = [8 * whole / readings, whole / sz3, whole / auto]
    rows = [
        [
            case.fleet.name,
            len(case.rests),
            *(value for each in columns for value in each[2 * at : 2 * at + 2]),
        ]
        for at, case in enumerate(cases[0::2])
    ]
    header = ["Fleet", "Streams", "Bits a reading, 1%", "5%", "Over SZ3, 1%", "5%", "Over `auto`, 1%", "5%"]
    yield table("By fleet", header, rows)
    nodes = [node for case in cases for node in case.plan.nodes.values()]
    periods, models = sum(node.period > 0 for node in nodes), sum(node.model is not None for node in nodes)
    yield f"\nOf {len(nodes):,} plans, {periods} have a period and {models} a model."


def exact(cases: Sequence[Case]) -> Iterator[str]:
    cases = [replace(case, share=0.0) for case in cases[0::2]]
    ratios = {case.fleet.name: case.compact(case.members()) / case.pcodec() for case in cases}
    yield table("At ε = 0, with no plan", ["Fleet", "Bytes over pcodec's"], ratios.items())
    yield f"\nGeometric mean: {geometric_mean(ratios.values()):.3f}"


def thresholds(cases: Sequence[Case]) -> Iterator[str]:
    rows = []
    for quantiles in ([0.99], [0.9], [0.5], [0.1, 0.5, 0.9]):
        costs = []
        for case in cases:
            limits = [np.quantile(history.values, quantiles).tolist() for history in case.histories]
            kept = [replace(one, thresholds=own) for one, own in zip(case.members(), limits, strict=True)]
            auto = case.single("auto", thresholds=limits)[1] / case.single("auto")[1]
            costs.append((case.compact(kept) / case.compact(case.members()), auto))
        means = [geometric_mean(column[at::2]) for column in zip(*costs, strict=True) for at in (0, 1)]
        rows.append([", ".join(f"{each:.0%}" for each in quantiles), *(f"{mean - 1:+.1%}" for mean in means)])
    header = ["Thresholds at these quantiles", "`compact`'s bytes, 1%", "5%", "`auto`'s messages, 1%", "5%"]
    yield table("What thresholds cost", header, rows)


def messages(cases: Sequence[Case]) -> Iterator[str]:
    cases = [case for case in cases if case.fleet.name not in BOUNDS]
    ratios = np.array([case.single("auto")[1] / case.single("deadband")[1] for case in cases]).reshape(-1, 2)
    rows = [[case.fleet.name, *pair] for case, pair in zip(cases[0::2], ratios, strict=True)]
    rows += [["Geometric mean", *map(geometric_mean, ratios.T)], ["Median", *np.median(ratios, axis=0)]]
    yield table("`auto`'s messages over a deadband's", ["Fleet", "1%", "5%"], rows)


def speed(cases: Sequence[Case]) -> Iterator[str]:
    rows = [
        _speed_row(case) for case in cases if case.fleet.name in ("intel_lab", "metr_la", "bitbrains_cpu")
    ]
    header = ["Fleet", "ε", "Loop, M/s", "Encode, M/s", "Decode, M/s", "Encode / loop", "Decode / loop"]
    yield table("Speed, by CPU time", header, rows)
    yield table("A frame a tick", ["Streams", "Encode, M/s", "Decode, M/s"], map(_tick_row, (10, 100, 1000)))


def _speed_row(case: Case) -> list[object]:
    members, lists = case.members(), [rest.values.tolist() for rest in case.rests]
    wire = pack_wire([encode_group(members)])
    loop = best_time(lambda: list(map(python_deadband, lists, case.bounds.tolist())))
    encoding, decoding = best_time(lambda: encode_group(members)), best_time(lambda: list(decode_wire(wire)))
    rates = [sum(map(len, lists)) / seconds / 1e6 for seconds in (loop, encoding, decoding)]
    return [case.fleet.name, f"{case.share:.0%}", *rates, loop / encoding, loop / decoding]


def _joined(streams: int) -> GroupEncoder:
    encoder = GroupEncoder()
    for _ in range(streams):
        encoder.join()
    return encoder


def _tick_row(streams: int, ticks: int = 500) -> list[object]:
    """Random walks that need a correction at most ticks."""
    walks = np.cumsum(np.random.default_rng(0).normal(size=(ticks, 1, streams)), axis=0)
    encoder, decoder, start = _joined(streams), GroupDecoder(), time.process_time()
    frames = [encoder.encode([tick], row, 0.5).frame for tick, row in enumerate(walks)]
    middle = time.process_time()
    for frame in frames:
        decoder.decode(frame)
    return [streams, *(walks.size / spent / 1e6 for spent in (middle - start, time.process_time() - middle))]


def memory(_: Sequence[Case]) -> Iterator[str]:
    encoder, decoder, random, rows = _joined(100), GroupDecoder(), np.random.default_rng(0), []
    for frame in range(1, 201):
        values = np.cumsum(random.normal(size=(1000, 100)), axis=0)
        decoder.decode(encoder.encode(1000 * frame + np.arange(1000), values, 0.5).frame)
        if frame in (2, 20, 200):
            resident = psutil.Process().memory_info().rss / 1e6
            rows.append([f"{1000 * frame:,}", f"{len(decoder.snapshot()):,}", f"{resident:.0f}"])
    yield table("Memory, of 100 streams", ["Ticks", "A decoder's snapshot, bytes", "The process, MB"], rows)


PARTS = {"bytes": sizes} | {part.__name__: part for part in (exact, thresholds, messages, speed, memory)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(action="ignore", category=FedmonWarning),
    ):
        keep = arguments.keep or Path(scratch)
        keep.mkdir(exist_ok=True)
        cases = held_out_cases(read_fleets(arguments.folders), keep)
        for part in arguments.parts:
            for text in PARTS[part](cases):
                print(text, flush=True)


if __name__ == "__main__":
    main()
