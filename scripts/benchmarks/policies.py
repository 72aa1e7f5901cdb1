"""Print the tables of docs/benchmarks/policies.md: fedamon, admin, a predictor pool, and a delay.

uv run python -m scripts.benchmarks.policies --data DATA [--parts table7 simulator delay pool admin]
"""

import argparse
import math
import statistics
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fedmon.core.arrays import Floats
from fedmon.predictors import Predictor
from fedmon.protocol import Decoder, Encoder, NodePlan, Traffic, learn_plan, pack_wire
from fedmon.series import Stream, on_grid, read_fleet, split_history
from scripts.benchmarks.swinging_door import swinging_door_bytes

BOUNDS = {
    "intel_lab": (0.136, 0.678, 1.36),
    "acsf1": (0.128, 0.64, 1.28),
    "metr_la": (0.676, 3.38, 6.76),
    "planetlab": (0.95, 4.75, 9.5),
    "ett_h1": (0.549, 2.75, 5.49),
}

TABLE_7 = {"intel_lab": (44.6, 0.58, 0.04), "acsf1": (13.0, 5.40, 0.19)}
"""The paper's range of each set, and its updates and switch messages in % of readings."""

SIMULATOR = {"intel_lab": (1, 1.07), "acsf1": (1, 0.10), "metr_la": (3, 0.97), "planetlab": (10, 0.80)}
"""On how many streams the authors' simulator ran, and its messages over a deadband's."""

SIMULATOR_POLICY = (
    "fedamon:start=50,pool=last+ar-3-100+ar-4-100+ar-6-100+ar-8-100+lms-6-100+lms-28-100+pla-8+pla-29+pla-39"
)
"""The defaults of github.com/yixingzhang11/fedamon, which goes with an earlier version of the paper."""

WARM_UP = 150
"""τ. The paper counts messages from this reading on."""

Split = tuple[Stream, Stream]


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"\n### {title}\n", f"| {' | '.join(header)} |", f"|{'---|' * len(header)}"]
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


@cache
def fleet(data: Path, name: str) -> list[Stream]:
    return [on_grid(stream) for stream in read_fleet(data / "fleets" / f"{name}.csv").streams]


def cases(data: Path, most_streams: int | None = None) -> Iterator[tuple[str, float, list[Split]]]:
    for name, bounds in BOUNDS.items():
        splits = [split_history(stream, 0.3) for stream in fleet(data, name)[:most_streams]]
        for bound in bounds:
            yield name, bound, splits


def plan_for(history: Stream, bound: float) -> NodePlan:
    """With no search, and with the period of the profile that it found as the one to try."""
    plan = learn_plan(history, bound)
    return learn_plan(history, bound, [len(plan.profile)]) if plan.profile else plan


def encode(stream: Stream, bound: float, **options: Any) -> tuple[bytes, Traffic]:
    encoder = Encoder(stream.name, stream.clock, bound, **options)
    return encoder.feed(stream.values, stream.times) + encoder.close(), encoder.traffic


def counts(
    streams: Iterable[Stream], bound: float, policy: str, skipped: int, own: Sequence[Predictor] = ()
) -> np.ndarray:
    """Readings, messages, switches and a deadband's messages: of all, and of those after `skipped`."""
    totals = np.zeros((2, 4))
    for stream in streams:
        encoder, seen = Encoder(stream.name, stream.clock, bound, policy=policy, predictors=own), []
        for part in (stream[:skipped], stream[skipped:]):
            encoder.feed(part.values, part.times)
            traffic = encoder.traffic
            seen.append([traffic.readings, traffic.messages, traffic.replies, traffic.deadband_messages])
        totals += [seen[1], np.subtract(seen[1], seen[0])]
    return totals


def table7(data: Path) -> str:
    rows = []
    for name, (span, updates, switches) in TABLE_7.items():
        streams = fleet(data, name)
        rows.append([name, "the paper", span, updates, "", switches, ""])
        for what, policy in [("`fedamon`", "fedamon"), ("the simulator's pool", SIMULATOR_POLICY)]:
            whole, later = sum(counts(streams, span * share / 100, policy, WARM_UP) for share in range(1, 16))
            whole, later = 100 * whole / whole[0], 100 * later / later[0]
            rows.append([name, what, span, later[1], whole[1], f"{later[2]:.3f}", later[3]])
    header = ["Fleet", "Run", "Range", "Updates, %", "With the first 150, %", "Switches, %", "Deadband, %"]
    return table("FEDAMON's Table 7", header, rows)


class Listener(Predictor):
    """Never right, so never chosen. Its window makes updates carry all readings since the last one."""

    name, window, size = "listener", 4096, 1

    def fit(self, readings: Floats, state: Floats) -> None:
        pass

    def predict(self, state: Floats) -> float:
        return math.nan


def simulator(data: Path) -> str:
    rows = []
    for name, (count, theirs) in SIMULATOR.items():
        streams, bound = fleet(data, name), BOUNDS[name][1]
        history = len(split_history(streams[0], 0.3)[0])
        each = np.array([counts([stream], bound, "fedamon", history)[1] for stream in streams])
        runs = [
            counts(streams[:count], bound, SIMULATOR_POLICY, history)[1],
            counts(streams[:count], bound, SIMULATOR_POLICY, history, [Listener()])[1],
            each[:count].sum(axis=0),
            each.sum(axis=0),
        ]
        spread = [messages / deadband for _, messages, _, deadband in each if deadband]
        ratios = [messages / deadband for _, messages, _, deadband in runs]
        rows.append(
            [name, count, int(runs[0][-1]), theirs, *ratios, f"{min(spread):.2f} to {max(spread):.2f}"]
        )
    header = ["Fleet", "Streams", "Deadband's messages", "Simulator", "Its pool here", "Hearing all"]
    header += ["Standard pool", "All streams", "Single streams"]
    return table("FEDAMON beside the authors' simulator, in messages over a deadband's", header, rows)


def delay(data: Path) -> str:
    rows = []
    for name, bound, splits in cases(data):
        plans = [plan_for(history, bound) for history, _ in splits]
        sizes = []
        for held in (0, 1, 4, 32):
            wires = (
                encode(stream, bound, plan=plan, history=history, max_delay=held)[0]
                for (history, stream), plan in zip(splits, plans, strict=True)
            )
            sizes.append(len(pack_wire(wires)))
        for held in (32, 10**6):
            sizes.append(len(pack_wire(swinging_door_bytes(stream, bound, held) for _, stream in splits)))
        rows.append([name, str(bound), f"{sizes[0]:,}", *(size / sizes[0] for size in sizes[1:])])
    means = [statistics.geometric_mean(row[column] for row in rows) for column in range(3, 8)]
    header = ["Fleet", "ε", "Bytes, no delay", "Delay 1", "Delay 4", "Delay 32", "Door, 32", "Door, no limit"]
    return table(
        "Bytes with a delay, over those with none", header, [*rows, ["Geometric mean", "", "", *means]]
    )


def pool(data: Path) -> str:
    rows = []
    for name, bound, splits in cases(data, most_streams=10):
        totals = np.zeros((2, 3))
        for history, stream in splits:
            plan = plan_for(history, bound)
            for total, policy in zip(totals, ("auto", "auto:pool=standard"), strict=True):
                encode(stream[:100], bound, policy=policy)
                start = time.process_time()
                traffic = encode(stream, bound, plan=plan, history=history, policy=policy)[1]
                total += traffic.messages, traffic.bytes, time.process_time() - start
        rows.append([name, str(bound), *(totals[1] / totals[0])])
    means = [statistics.geometric_mean(row[column] for row in rows) for column in range(2, 5)]
    header = ["Fleet", "ε", "Messages", "Bytes", "CPU time"]
    return table("`auto:pool=standard` over `auto`", header, [*rows, ["Geometric mean", "", *means]])


def admin_table(data: Path) -> str:
    rows = []
    for name, bound, splits in cases(data):
        totals = np.zeros(8)
        for history, stream in splits:
            plan = plan_for(history, bound)
            wire, traffic = encode(stream, bound, plan=plan, history=history, policy="admin")
            decoder = Decoder()
            errors = abs(decoder.feed(wire).values - stream.values)
            totals += [
                len(stream),
                traffic.messages,
                len(decoder.surprises),
                len(wire),
                np.sum(errors <= bound),
                errors.sum(),
                sum(errors[row] for row, _ in decoder.surprises),
                abs(stream.values).sum(),
            ]
        readings, messages, surprises, size, within, error, made_good, magnitude = totals
        shares = [messages, messages + surprises, size / 16]
        saved = [100 * (1 - share / readings) for share in shares]
        accuracies = [100 * (1 - each / magnitude) for each in (error, error - made_good)]
        rows.append([name, str(bound), *saved, *accuracies, 100 * within / readings])
    header = [
        "Fleet",
        "ε",
        "Fewer messages",
        "Fewer readings",
        "Fewer bytes",
        "Accuracy, live",
        "With surprises",
        "Within ε",
    ]
    return table("`admin` beside sending every reading at 16 bytes, in %", header, rows)


PARTS = {"table7": table7, "simulator": simulator, "delay": delay, "pool": pool, "admin": admin_table}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds fleets/")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    for part in arguments.parts:
        print(PARTS[part](arguments.data), flush=True)


if __name__ == "__main__":
    main()
