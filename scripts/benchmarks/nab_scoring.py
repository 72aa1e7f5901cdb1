"""The Numenta Anomaly Benchmark's files, and its way of scoring alarms (Lavin and Ahmad, 2015)."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fedmon.series import Stream, read_fleet

Window = tuple[int, int]
"""The first and the last row in which an anomaly counts as found."""


@dataclass(frozen=True)
class Labelled:
    name: str
    stream: Stream
    windows: list[Window]


@dataclass(frozen=True)
class Tally:
    points: float = 0.0
    windows: int = 0
    found: int = 0
    false_alarms: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def score(self) -> float:
        """0 for no alarms at all, and 100 for one at the start of each window."""
        return 100 * (self.points + self.windows) / (2 * self.windows)


def load(folder: Path) -> list[Labelled]:
    corpus = []
    for name, spans in json.loads((folder / "windows.json").read_text()).items():
        (stream,) = read_fleet(folder / name).streams
        times = stream.times.astype(f"datetime64[{stream.clock.unit}]")
        rows = [np.searchsorted(times, np.array(span, "datetime64[us]")).tolist() for span in spans]
        corpus.append(Labelled(name, stream, [(first, last) for first, last in rows]))
    return corpus


def tally(alarms: Iterable[int], windows: Sequence[Window], rows: int, false_cost: float = 0.11) -> Tally:
    """Score one file's alarm rows on the standard profile.

    The first 15% of rows, 750 at most, are not scored. A window earns up to 1 for its earliest alarm,
    and -1 with none. Any other alarm costs `false_cost`, or less just after a window.
    """
    probation = min(math.floor(0.15 * rows), 750)
    earned = {window: -1.0 for window in windows if window[1] >= probation}
    penalties = []
    for row in (row for row in alarms if row >= probation):
        first, last = max((window for window in windows if window[0] <= row), default=(-1, -1))
        if row <= last:
            reward = _sigmoid(-(last - row + 1) / (last - first + 1)) / _sigmoid(-1)
            earned[first, last] = max(earned[first, last], reward)
        else:
            penalties.append(false_cost * (_sigmoid((row - last) / (last - first)) if last > 0 else -1))
    found = sum(points > -1 for points in earned.values())
    return Tally(sum(earned.values()) + sum(penalties), len(earned), found, len(penalties))


def _sigmoid(position: float) -> float:
    return -1.0 if position > 3 else 2 / (1 + math.exp(5 * position)) - 1
