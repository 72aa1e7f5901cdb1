"""Measure the coordinator's forecasts on real fleets, and print a Markdown table.

    python -m scripts.benchmarks.forecast_live --data DATA/fleets/*.csv

Each stream is seen through a deadband at 5% of its range. Bands are asked for at a few origins in its later
half, and scored on the true readings. Crossings are asked for all along, at a threshold that is a tenth of
the range above the stream's highest reading: every warning is false. Then a ramp is added to the last
fifth, which takes the stream's median to the threshold at its end.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from fedmon.core.stream import TICKS_PER_SECOND
from fedmon.protocol import View
from fedmon.series import read_fleet
from scripts.benchmarks.forecast import print_table
from server.live.forecasting.band import BandRequest, forecast_view, pace_of
from server.live.forecasting.trend import Sketch, seconds_until_above

ERROR_SHARE, HORIZON, ORIGINS, ROWS, STRIDE = 0.05, 72, 4, 4000, 12


def deadband(stream, values, bound):
    seen, held = values.copy(), np.nan
    for row, value in enumerate(values.tolist()):
        if value == value:
            seen[row] = held = held if abs(value - held) <= bound else value
    return View(stream.times, seen, np.full(len(seen), bound), np.zeros(len(seen), np.bool_))


def score_bands(stream, view):
    """Yield the share held, the error, the last view's error and the CPU seconds, for each origin."""
    for origin in np.linspace(len(view) // 2, len(view) - HORIZON, ORIGINS).astype(int):
        past, started = view[:origin], time.process_time()
        outlook = forecast_view(
            "", past, stream.clock, BandRequest(HORIZON * pace_of(view), [0.9]), None
        ).outlook
        seconds, known = time.process_time() - started, ~np.isnan(stream.values)
        actual = np.interp(outlook.times, stream.times[known], stream.values[known])
        last = past.values[~np.isnan(past.values)][-1]
        errors = (np.abs(actual - each).mean() / view.bounds[0] for each in (outlook.predicted, last))
        yield np.mean((outlook.lower[0] <= actual) & (actual <= outlook.upper[0])), *errors, seconds


def follow(stream, view, threshold):
    """Ask all along. Gives whether fedmon warns, whether a least-squares line does, and the CPU seconds."""
    seconds = view.times / TICKS_PER_SECOND.get(stream.clock.unit, 1)
    horizon, sketch, answers = HORIZON * np.median(np.diff(seconds)), Sketch(), []
    for end in range(STRIDE, len(view) + 1, STRIDE):
        started, new = time.process_time(), slice(end - STRIDE, end)
        sketch = sketch.extended(seconds[new], view.values[new], np.inf)
        warns = seconds_until_above(sketch, threshold, horizon, view.bounds[0]) is not None
        spent, rows = time.process_time() - started, np.arange(max(end - HORIZON // 4, 0), end)
        rows = rows[~np.isnan(view.values[rows])]
        line = (
            np.polyfit(seconds[rows] - seconds[end - 1], view.values[rows], 1)
            if len(rows) > 2
            else [0, -np.inf]
        )
        answers.append((warns, line[1] + line[0] * horizon > threshold, spent))
    return np.array(answers)


def measure(path, count):
    streams = [each[:ROWS] for each in read_fleet(path).streams if len(each) > 4 * HORIZON]
    streams = [each for each in streams if np.nanstd(each.values[: len(each) // 2]) > 0]
    bands, false, found = [], [], []
    for stream in streams[:: max(len(streams) // count, 1)][:count]:
        high, middle = np.nanmax(stream.values), np.nanmedian(stream.values)
        span = high - np.nanmin(stream.values)
        view, threshold = deadband(stream, stream.values, ERROR_SHARE * span), high + span / 10
        bands += score_bands(stream, view)
        false.append(follow(stream, view, threshold))
        ramp = (threshold - middle) * np.maximum(np.linspace(-4, 1, len(stream)), 0)
        ramped = deadband(stream, stream.values + ramp, ERROR_SHARE * span)
        found.append(follow(stream, ramped, threshold)[-HORIZON // STRIDE :, :2].any(axis=0))
    (held, error, naive, seconds), false = np.mean(bands, axis=0), np.vstack(false).mean(axis=0)
    cells = [
        f"{held:.1%}",
        f"{error / naive:.2f}",
        f"{1000 * seconds:.0f}",
        f"{false[0]:.2%}, {false[1]:.2%}",
    ]
    return [
        path.stem,
        len(found),
        *cells,
        ", ".join(map(str, np.sum(found, axis=0))),
        f"{1000 * false[2]:.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, nargs="+", required=True)
    parser.add_argument("--streams", type=int, default=6, help="of each fleet")
    options = parser.parse_args()
    header = ["Fleet", "Streams", "90% holds", "MAE ÷ last view's", "ms a band"]
    header += ["False warnings: fedmon, line", "Ramps warned of: fedmon, line", "ms a crossing"]
    print_table(header, [measure(path, options.streams) for path in options.data])


if __name__ == "__main__":
    main()
