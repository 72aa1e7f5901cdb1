"""Train the starting weights of `compact`'s network on folders of wide CSV files.

    uv run python -m scripts.build.coder_weights FOLDER... [--out FILE]

The fleets are coded side by side, at many bounds, by the encoder itself. In each round a few of them start
from the shared weights and code a little further, and Adam follows the steps that their networks took. So
the weights are those from which a group learns quickly (Reptile, by Nichol, Achiam and Schulman).

Weights that have been released must not change: raise `VERSION` in learned/weights.py first.
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fedmon.protocol import GroupEncoder, learn_plan
from fedmon.protocol.policies.compact.learned.network import BIASES, SECOND_LAYER
from fedmon.protocol.policies.compact.learned.weights import STEPS_IN_ONE, VERSION, substituted, weights_file
from fedmon.protocol.policies.compact.state import WEIGHTS
from scripts.benchmarks.corpus import Fleet, read_fleets

ROUNDS = 12_000
_RUNS_A_FLEET, _RUNS_A_ROUND, _READINGS_A_TURN = 3, 3, 256
_STREAMS = 16
_SHARES = (0.003, 0.08)
_EXACT_SHARE, _COUNTED_SHARE = 0.2, 0.15
"""Of the runs: those at ε = 0, and those whose streams are summed up into counters."""
_RATE, _DECAY = 0.005, 0.02


class Run:
    """A stretch of some of a fleet's streams, at one bound, on its way through an encoder."""

    def __init__(self, fleet: Fleet, period: int, random: np.random.Generator) -> None:
        table = fleet.table
        first = random.integers(max(table.shape[1] - _STREAMS, 0) + 1)
        columns = slice(first, first + _STREAMS)
        self._rest = table[random.integers(len(table) * 0.8) :, columns][: random.integers(100, 3000)]
        share = 0.0 if random.random() < _EXACT_SHARE else np.exp(random.uniform(*np.log(_SHARES)))
        self._bounds = share * fleet.ranges[columns]
        if random.random() < _COUNTED_SHARE:
            self._rest = np.round(np.cumsum(abs(self._rest) / fleet.ranges[columns] * 100, axis=0))
            self._bounds = np.full(len(self._bounds), 100 * share)
        self._encoder, self._time = GroupEncoder(), 0
        period = period if random.random() < 0.5 else 0
        for _ in self._bounds:
            self._encoder.set_model(self._encoder.join(), None, period=period)
        self._code(1)

    @property
    def is_over(self) -> bool:
        return not len(self._rest)

    def step_from(self, weights: np.ndarray) -> np.ndarray:
        """Code the next readings, and return how the network's weights changed."""
        own = self._encoder._state.group["weights"][0]
        own[:] = weights
        self._code(_READINGS_A_TURN // len(self._bounds))
        return own - weights

    def _code(self, ticks: int) -> None:
        rows, self._rest = self._rest[:ticks], self._rest[ticks:]
        self._encoder.encode(self._time + np.arange(len(rows)), rows, self._bounds)
        self._time += len(rows)


def untrained(seed: int = 0) -> np.ndarray:
    """Small random weights."""
    sizes = np.repeat([0.12, 0.05, 0.0], [SECOND_LAYER, BIASES - SECOND_LAYER, WEIGHTS - BIASES])
    return (np.random.default_rng(seed).normal(size=WEIGHTS) * sizes).astype(np.float32)


def train(fleets: Sequence[Fleet], rounds: int = ROUNDS, seed: int = 0) -> np.ndarray:
    """Learn starting weights, rounded as a file holds them."""
    random, weights = np.random.default_rng(seed), untrained(seed)
    sources = [(fleet, _commonest_period(fleet)) for fleet in fleets] * _RUNS_A_FLEET
    mean, square = np.zeros(WEIGHTS), np.zeros(WEIGHTS)
    with substituted(weights):
        runs = [Run(*source, random) for source in sources]
        for done in range(1, rounds + 1):
            step = np.zeros(WEIGHTS)
            for place in random.choice(len(runs), _RUNS_A_ROUND, replace=False):
                if runs[place].is_over:
                    runs[place] = Run(*sources[place], random)
                own = runs[place].step_from(weights)
                step += own / np.sqrt(
                    np.linalg.norm(own) + 1e-3
                )  # So that busy fleets do not drown quiet ones.
            mean += 0.1 * (step - mean)
            square += max(0.005, 1 / done) * (step * step - square)
            rate = _RATE * min(done / 50, 1) * (1.02 - done / rounds)
            weights += (rate * (mean / (np.sqrt(square) + 1e-9) - _DECAY * weights)).astype(np.float32)
    return np.round(weights * STEPS_IN_ONE) / np.float32(STEPS_IN_ONE)


def _commonest_period(fleet: Fleet) -> int:
    periods = [len(learn_plan(stream[: fleet.first_monitored], "1%").profile) for stream in fleet.streams]
    return max(sorted(set(periods) - {0}), key=periods.count, default=0)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--out", type=Path, default=weights_file(VERSION))
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    arguments = parser.parse_args()
    fleets = read_fleets(arguments.folders)
    steps = (train(fleets, arguments.rounds) * STEPS_IN_ONE).astype(int).tolist()
    document = {"version": VERSION, "trained_on": [fleet.name for fleet in fleets], "weights": steps}
    arguments.out.write_text(json.dumps(document, separators=(",", ":")) + "\n")
    print(f"Wrote {len(steps):,} weights, from {len(fleets)} fleets, to {arguments.out}")


if __name__ == "__main__":
    main()
