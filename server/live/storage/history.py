"""Reading a stream's stored view back, whole or thinned for a plot."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.protocol import View
from server.live.core.stream import LiveStream, decoder_for
from server.live.storage.store import Block, Store

_SLACK = 8


def blocks_of(store: Store, stream: LiveStream, start: int, end: int) -> list[Block]:
    """The blocks with readings from `start` to `end`, as they are now."""
    blocks = store.blocks(stream.state.id, start, end)
    last = stream.open_block()
    return [*blocks, last] if last and last.touches(start, end) else blocks


def latest(blocks: list[Block], readings: int) -> list[Block]:
    """The blocks cut down to their last so many readings."""
    kept = []
    for block in reversed(blocks):
        if readings > 0:
            surplus = max(block.readings - readings, 0)
            kept.append(block._replace(skipped=block.skipped + surplus))
            readings -= block.readings
    return kept[::-1]


def views(store: Store, stream: LiveStream, blocks: list[Block], start: int, end: int) -> Iterator[View]:
    """Decode one view a block. A block that has expired since it was listed is passed over."""
    for block in blocks:
        wire = store.database.read(block.id)[: block.size]
        if len(wire) == block.size:
            view = decoder_for(store, stream.state.id, block.id).feed(wire)[block.skipped :]
            yield view[np.searchsorted(view.times, start) : np.searchsorted(view.times, end, "right")]


@dataclass(frozen=True)
class Points:
    """Each point stands for a run of readings, all of which lie between its `lows` and its `highs`."""

    rows: Ints
    times: Ints
    """Of the run's first reading."""
    sums: Floats
    lows: Floats
    highs: Floats
    readings: Ints
    gaps: Ints
    messages: Ints

    @property
    def values(self) -> Floats:
        """The mean of the run's view, or NaN if it is all gaps."""
        with np.errstate(invalid="ignore"):
            return self.sums / (self.readings - self.gaps)


class Thinner:
    """Takes views in order, and keeps at most `most` points, in constant memory."""

    def __init__(self, most: int) -> None:
        self.run_length = 1
        self._most, self._rows = most, 0
        self._parts = [self._points_of(View.join([]))]

    def add(self, view: View) -> None:
        self._parts.append(self._points_of(view))
        self._rows += len(view)
        if sum(len(part.rows) for part in self._parts) > _SLACK * self._most:
            self._parts = [self.points()]

    def points(self) -> Points:
        names = [spec.name for spec in fields(Points)]
        joined = Points(*(np.concatenate([getattr(part, name) for part in self._parts]) for name in names))
        while self._rows > self._most * self.run_length:
            self.run_length *= 2
        if not len(joined.rows):
            return joined
        starts = np.flatnonzero(np.diff(joined.rows // self.run_length, prepend=-1))
        with np.errstate(over="ignore", invalid="ignore"):
            return Points(
                joined.rows[starts],
                joined.times[starts],
                np.add.reduceat(joined.sums, starts),
                np.fmin.reduceat(joined.lows, starts),
                np.fmax.reduceat(joined.highs, starts),
                *(
                    np.add.reduceat(counts, starts)
                    for counts in (joined.readings, joined.gaps, joined.messages)
                ),
            )

    def _points_of(self, view: View) -> Points:
        rows, gaps = self._rows + np.arange(len(view)), np.isnan(view.values)
        with np.errstate(over="ignore"):
            band = view.values - view.bounds, view.values + view.bounds
        counts = np.ones_like(rows), gaps.astype(np.int64), view.sent.astype(np.int64)
        return Points(rows, view.times, np.where(gaps, 0.0, view.values), *band, *counts)
