"""The figures on labelled anomalies and change points in docs/benchmarks/detection.md, as Markdown tables.

uv run python -m scripts.benchmarks.labelled --corpus CORPUS
"""

import argparse
import itertools
import json
import statistics
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

from fedmon.detect import Detector, DetectorSettings
from fedmon.series import Stream, read_fleet
from scripts.benchmarks.detection import table

SETS = ("ms_cloud", "wsd", "ucr", "nasa")
SKIPPED_READINGS = 100
EARLY, LATE = 1, 5
"""An alarm finds an event from this many readings before it, to this many after."""
ONE_FALSE_ALARM = 10
"""False alarms at most this many readings apart count once."""
MARGIN = 5
"""A shift finds a change point that is at most this many readings away."""

Labelled = tuple[Stream, np.ndarray]
Method = Callable[[Stream], tuple[np.ndarray, np.ndarray]]
"""Gives each reading's score, and whether it raises an alarm."""


def load(folder: Path) -> Iterator[Labelled]:
    """Read each file's values and labels."""
    for file in sorted(folder.glob("*.csv")):
        streams = {stream.name: stream for stream in read_fleet(file).streams}
        yield streams["value"], streams["label"].values > 0


def fedmon(**anomaly: float) -> Method:
    """Make the default detector, with these settings changed."""

    def method(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
        settings = DetectorSettings().changed({"anomaly": anomaly})
        found = Detector(stream.name, stream.clock, settings).feed(stream.values, stream.times)
        return found.scores, found.alarms

    return method


def plain_rule(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    """Score the distance from the last 8 readings' median, over the last 1,000 distances' 99th percentile."""
    values = pd.Series(stream.values).ffill()
    distances = (values - values.rolling(8, min_periods=1).median().shift()).abs()
    usual = distances.rolling(1000, min_periods=1).quantile(0.99).shift()
    scores = (distances / (usual + 1e-12)).fillna(0).to_numpy()
    return scores, scores > 2


def count_events(alarms: np.ndarray, labels: np.ndarray) -> tuple[int, int, int]:
    """Count the events, those found, and the false alarms. An event is a run of labels."""
    alarms, labels = alarms[SKIPPED_READINGS:], labels[SKIPPED_READINGS:]
    edges = np.flatnonzero(np.diff(labels, prepend=False, append=False))
    spans = [slice(max(start - EARLY, 0), end + LATE) for start, end in edges.reshape(-1, 2)]
    false = alarms.copy()
    for span in spans:
        false[span] = False
    pauses = np.diff(np.flatnonzero(false), prepend=-np.inf)
    return len(spans), sum(bool(alarms[span].any()) for span in spans), int((pauses > ONE_FALSE_ALARM).sum())


def measure(method: Method, files: Sequence[Labelled]) -> tuple[float, float]:
    """Give a set's pooled event F1, and its files' mean average precision."""
    counts, precisions = np.zeros(3), []
    for stream, labels in files:
        scores, alarms = method(stream)
        counts += count_events(alarms, labels)
        if labels[SKIPPED_READINGS:].any():
            precisions.append(average_precision_score(labels[SKIPPED_READINGS:], scores[SKIPPED_READINGS:]))
    return float(2 * counts[1] / counts.sum()), statistics.fmean(precisions)


def anomalies(folder: Path) -> None:
    """Compare with the plain rule, and choose the settings on three sets for the fourth."""
    sets = [list(load(folder / name)) for name in SETS]
    ours, plain = (np.array([measure(method, files) for files in sets]) for method in (fedmon(), plain_rule))
    grid = itertools.product((0.45, 0.5, 0.55), (0.02, 0.05))
    tried = np.array(
        [[measure(fedmon(threshold=a, tolerance=b), files)[0] for files in sets] for a, b in grid]
    )
    held_out = [tried[np.delete(tried, out, 1).mean(1).argmax(), out] for out in range(len(SETS))]
    figures = np.column_stack([ours[:, 0], held_out, plain[:, 0], ours[:, 1], plain[:, 1]])
    rows = zip([*SETS, "Mean"], [*figures.tolist(), figures.mean(0).tolist()], strict=True)
    header = ["Set", "Event F1", "Setting chosen without it", "Plain rule", "AUC-PR", "Plain rule"]
    table("Labelled anomalies", header, ([name, *row] for name, row in rows))


def change_point_f1(found: Sequence[int], annotations: Sequence[Sequence[int]]) -> float:
    """Score by van den Burg and Williams's F1: precision on all annotators' points, recall on each one's."""

    def matched(marked: set[int]) -> int:
        left = {0, *found}
        for point in sorted(marked):
            near = sorted((abs(point - row), row) for row in left if abs(point - row) <= MARGIN)
            left -= {row for _, row in near[:1]}
        return len({0, *found}) - len(left)

    marks = [{0, *points} for points in annotations]
    precision = matched(set().union(*marks)) / len({0, *found})
    recall = statistics.fmean(matched(marked) / len(marked) for marked in marks)
    return 2 * precision * recall / (precision + recall)


def change_points(folder: Path) -> None:
    """Score the shifts, dated by their `since`, beside finding none."""
    scores = {}
    for name, annotators in json.loads((folder / "annotations.json").read_text()).items():
        events = Detector(name).feed(pd.read_csv(folder / f"{name}.csv")["value"]).events
        found = [event.since for event in events if event.kind == "shift"]
        scores[name] = [change_point_f1(rows, list(annotators.values())) for rows in (found, [])]
    groups = {
        "Real": [name for name in scores if not name.startswith("quality_control")],
        "All": list(scores),
    }
    rows = (
        [group, len(names), *np.mean([scores[name] for name in names], 0)] for group, names in groups.items()
    )
    table("TCPD", ["Series", "Count", "F1", "With no change found"], rows)


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--corpus", type=Path, required=True, help="the folder that holds anomalies/")
    folder = parser.parse_args().corpus / "anomalies"
    warnings.simplefilter("ignore")
    anomalies(folder)
    change_points(folder / "tcpd")


if __name__ == "__main__":
    main()
