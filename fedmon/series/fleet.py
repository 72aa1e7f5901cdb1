"""Reading a file, a folder or an array into streams."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fedmon.errors import InputError
from fedmon.series.grid import even_spacing
from fedmon.series.names import unguard_name
from fedmon.series.options import ReadOptions
from fedmon.series.stream import Clock, Stream


@dataclass(frozen=True, eq=False)
class Fleet:
    """The streams of one source."""

    streams: tuple[Stream, ...]
    description: str
    """How the source was read, in one line."""


def read_fleet(source: object, options: ReadOptions | None = None) -> Fleet:
    """Read a wide or long CSV file, a folder of them, a pandas frame or a NumPy array."""
    options = options or ReadOptions()
    if not isinstance(source, str | Path):
        streams = _streams(pd.DataFrame(source).rename(columns=str), options)
    elif Path(source).is_dir():
        streams = []
        for file in sorted(Path(source).glob("*.csv")):
            found = _read_file(file, options)
            streams += [
                replace(s, name=file.stem if len(found) == 1 else f"{file.stem}/{s.name}") for s in found
            ]
    else:
        streams = _read_file(Path(source), options)
    if options.split:
        if len(streams) != 1:
            raise InputError(f"--split cuts one series, but there are {len(streams)}; pick one with --value")
        parts = np.array_split(np.arange(len(streams[0])), options.split)
        streams = [replace(streams[0][p[0] : p[-1] + 1], name=str(i)) for i, p in enumerate(parts)]
    return Fleet(tuple(streams), f"Read {len(streams)} streams, {sum(map(len, streams)):,} readings.")


def _read_file(path: Path, options: ReadOptions) -> list[Stream]:
    try:
        frame = pd.read_csv(path, float_precision="round_trip", dtype={options.node or "node": str})
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    return _streams(frame, options)


def _streams(frame: pd.DataFrame, options: ReadOptions) -> list[Stream]:
    named = (c for c in frame if c.lower() in ("time", "timestamp", "date", "step", "ds"))
    time = options.time or next(named, "")
    times, clock = np.arange(len(frame)), Clock()
    if time and frame[time].dtype.kind == "i":
        times = frame[time].to_numpy()
    elif time:
        times = pd.to_datetime(frame[time], format="mixed").to_numpy("datetime64[s]").view(np.int64)
        clock = Clock("s")
    node = options.node or ("node" if "node" in frame else "")
    values = [options.value] if options.value else [c for c in frame if c not in (time, node)]
    if node:
        groups = frame.groupby(node, sort=False).indices.items()
        found = [(name, times[rows], frame[values[0]].to_numpy(float)[rows]) for name, rows in groups]
    else:
        found = [(name, times, frame[name].to_numpy(float)) for name in values]
    streams = []
    for name, own, readings in found:
        order = np.argsort(own, kind="stable")
        own_clock = replace(clock, spacing=even_spacing(own[order]))
        streams.append(Stream(unguard_name(name), own[order], readings[order], own_clock))
    return streams
