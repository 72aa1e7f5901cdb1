"""The 26 public fleets on which `compact` is trained and measured, each cut to one size."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fedmon.series import Stream

ROWS, STREAMS, HISTORY = 6000, 60, 0.3


@dataclass(frozen=True)
class Fleet:
    name: str
    streams: list[Stream]

    @property
    def source(self) -> str:
        """Files whose names start with the same word have one publisher."""
        return self.name.partition("_")[0]

    @property
    def first_monitored(self) -> int:
        return int(HISTORY * len(self.streams[0]))

    @property
    def table(self) -> np.ndarray:
        """Rows by streams."""
        return np.column_stack([stream.values for stream in self.streams])

    @property
    def ranges(self) -> np.ndarray:
        """Each stream's, over the history."""
        return np.ptp(self.table[: self.first_monitored], axis=0)


def read_fleets(folders: Iterable[Path]) -> list[Fleet]:
    """Read wide CSV files. Gaps are filled, rows numbered, and streams with a constant history left out."""
    fleets = []
    for path in sorted(
        (path for folder in folders for path in folder.glob("*.csv")), key=lambda path: path.name
    ):
        frame = pd.read_csv(path, nrows=ROWS, float_precision="round_trip").iloc[:, 1 : STREAMS + 1]
        frame = frame.ffill().bfill()
        history = frame[: int(HISTORY * len(frame))]
        varying = frame.loc[:, history.max() > history.min()]
        times = np.arange(len(frame))
        fleets.append(
            Fleet(path.stem, [Stream(name, times, varying[name].to_numpy(float)) for name in varying])
        )
    if not fleets:
        raise SystemExit("no CSV file is in those folders")
    return fleets
