"""view.csv: what the server knows of every monitored reading."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fedmon.protocol.wirefile import DecodedStream
from fedmon.series.writing import Rows, write_table


@dataclass
class Written:
    nodes: int = 0
    readings: int = 0
    guaranteed: bool = True


def write_view(path: Path, streams: Iterable[DecodedStream]) -> Written:
    """Write the streams one by one, so that they need not all be in memory."""
    written = Written()

    def rows(stream: DecodedStream) -> Rows:
        view = stream.view
        written.nodes += 1
        written.readings += len(view)
        written.guaranteed &= stream.guaranteed
        # An empty cell, where ε is only an aim: the column is a promise.
        bounds = view.bounds if stream.guaranteed else np.full(len(view), np.nan)
        return Rows(stream.name, view.times, stream.clock, [view.values, bounds, view.sent])

    write_table(path, ["value", "bound", "sent"], map(rows, streams))
    return written
