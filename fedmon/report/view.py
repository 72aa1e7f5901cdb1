"""view.csv: what the server knows of every monitored reading."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fedmon.core.stream import Clock
from fedmon.protocol.decoder import View
from fedmon.protocol.wire.file import DecodedStream
from fedmon.series.writing import Rows, write_table

COLUMNS = ("value", "bound", "sent")


@dataclass
class Written:
    streams: int = 0
    readings: int = 0
    guaranteed: bool = True


def write_view(path: Path, streams: Iterable[DecodedStream]) -> Written:
    """Write the streams one by one, so that they need not all be in memory."""
    written = Written()

    def rows(stream: DecodedStream) -> Rows:
        written.streams += 1
        written.readings += len(stream.view)
        written.guaranteed &= stream.guaranteed
        return view_rows(stream.name, stream.clock, stream.view, stream.guaranteed)

    write_table(path, COLUMNS, map(rows, streams))
    return written


def view_rows(name: str, clock: Clock, view: View, guaranteed: bool) -> Rows:
    """Lay out a stream's rows. The bound column is a promise, so it is empty where ε is only an aim."""
    bounds = view.bounds if guaranteed else np.full(len(view), np.nan)
    return Rows(name, view.times, clock, [view.values, bounds, view.sent])
