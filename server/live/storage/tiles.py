"""A run of a group's ticks, held in memory as a table, and on disk by stream.

A group's frames can only be decoded all together, so they are no way to read one stream. Its views are
therefore kept a second way: each stream's column is compressed by itself, with pcodec, and the columns
of `TILE_SLOTS` neighbours make one tile, which is one row of the database.
"""

import zlib

import msgspec
import numpy as np
from pcodec import ChunkConfig, standalone

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.markers import ABSENT, is_absent
from fedmon.protocol import View

TILE_SLOTS = 64
BYTES_PER_READING = 9
"""In memory: a view, and whether it was sent."""

_BOUND_CHANGE = np.dtype([("tick", np.int32), ("slot", np.int32), ("bound", np.float64)])
_FIRST_TICKS = 32
_PCODEC = ChunkConfig()
_MOST_PLAIN, _PLAIN = 4, b"\0"
_Tile = tuple[list[bytes], list[bytes], bytes]
"""Each column's views and bounds, where they move; and all columns' flags, deflated."""


class SegmentTable:
    """The views of a segment that is not sealed yet. Bounds change rarely, so only changes are kept."""

    def __init__(self) -> None:
        self.ticks = self.slots = 0
        self._times = np.empty(0, np.int64)
        self._views = np.empty((0, 0))
        self._sent = np.empty((0, 0), np.bool_)
        self._bounds = np.empty(0)
        self._changes = bytearray()

    @property
    def times(self) -> Ints:
        return self._times[: self.ticks]

    @property
    def size(self) -> int:
        """The bytes of memory that it fills."""
        return self.ticks * max(self.slots, 1) * BYTES_PER_READING + len(self._changes)

    def append(self, times: Ints, views: Floats, bounds: Floats, sent: Bools, expected: int) -> None:
        """Add a frame, which is at least as wide as those before. There may be `expected` ticks in all."""
        first, end, slots = self.ticks, self.ticks + len(times), views.shape[1]
        if end > len(self._times) or slots > self.slots:
            self._grow(end, expected, slots)
        self._times[first:end], self._views[first:end, :slots], self._sent[first:end, :slots] = (
            times,
            views,
            sent,
        )
        if len(times) > 1 or bounds.tobytes() != self._bounds.tobytes():
            self._note_changes(bounds)
        self.ticks = end

    def column(self, slot: int) -> View:
        """Read one slot, with `ABSENT` where it has no reading."""
        if slot >= self.slots:
            return View.join([])
        views, bounds, sent = self._columns(slot, slot + 1)
        return View(self.times, views[0], bounds[0], sent[0])

    def tile(self, number: int) -> bytes:
        """Compress the columns of one tile."""
        first = number * TILE_SLOTS
        views, bounds, sent = self._columns(first, min(first + TILE_SLOTS, self.slots))
        absent = is_absent(views)
        moves = _moves(views, absent), _moves(bounds, np.zeros_like(absent))
        columns = [
            [_pack(row[where]) for row, where in zip(table, marks, strict=True)]
            for table, marks in zip((views, bounds), moves, strict=True)
        ]
        # A view mostly moves just when it is sent, so the exceptions take far less room.
        flags = np.packbits(np.stack([absent, *moves, sent ^ moves[0]], axis=1), axis=2)
        return msgspec.msgpack.encode((*columns, zlib.compress(flags.tobytes(), 1)))

    def _columns(self, first: int, end: int) -> tuple[Floats, Floats, Bools]:
        """Copy some slots, each as a row."""
        changes = np.frombuffer(self._changes, _BOUND_CHANGE)
        changes = changes[(changes["slot"] >= first) & (changes["slot"] < end)]
        latest = np.zeros((end - first, self.ticks), np.int64)
        latest[changes["slot"] - first, changes["tick"]] = np.arange(1, len(changes) + 1)
        bounds = np.append(0.0, changes["bound"])[np.maximum.accumulate(latest, axis=1)]
        return (
            self._views[: self.ticks, first:end].T.copy(),
            bounds,
            self._sent[: self.ticks, first:end].T.copy(),
        )

    def _note_changes(self, bounds: Floats) -> None:
        before = np.concatenate([self._bounds[None], bounds[:-1]])
        ticks, slots = np.nonzero(bounds.view(np.int64) != before.view(np.int64))
        changes = np.empty(len(ticks), _BOUND_CHANGE)
        changes["tick"], changes["slot"], changes["bound"] = ticks + self.ticks, slots, bounds[ticks, slots]
        self._changes += changes.tobytes()
        self._bounds = bounds[-1].copy()

    def _grow(self, ticks: int, expected: int, slots: int) -> None:
        """Make room. It grows by half each time, but not past the ticks that are expected."""
        held, (rows, columns) = self.ticks, self._views.shape
        if ticks > rows or slots > columns:
            rows = rows if ticks <= rows else max(ticks, min(max(rows + rows // 2, _FIRST_TICKS), expected))
            columns = columns if slots <= columns else max(slots, columns + columns // 4)
            times, views, sent = self._times, self._views, self._sent
            self._times, self._views = np.empty(rows, np.int64), np.empty((rows, columns))
            self._sent = np.empty((rows, columns), np.bool_)
            kept = slice(held), slice(self.slots)
            self._times[:held], self._views[kept], self._sent[kept] = times[:held], views[kept], sent[kept]
        self._views[:held, self.slots : slots], self._sent[:held, self.slots : slots] = ABSENT, False
        self._bounds = np.append(self._bounds, np.zeros(slots - self.slots))
        self.slots = slots


def pack_times(times: Ints) -> bytes:
    return standalone.simple_compress(times, _PCODEC)


def read_column(packed_times: bytes, tile: bytes, slot: int) -> View:
    """Read one slot of a sealed segment, as `SegmentTable.column` does."""
    all_views, all_bounds, deflated = msgspec.msgpack.decode(tile, type=_Tile)
    if (place := slot % TILE_SLOTS) >= len(all_views):
        return View.join([])
    times = standalone.simple_decompress(packed_times)
    flags = np.frombuffer(zlib.decompress(deflated), np.uint8).reshape(len(all_views), 4, -1)
    absent, moves, bound_moves, unusual = np.unpackbits(flags[place], axis=1, count=len(times)).view(np.bool_)
    views = _unpack(all_views[place], moves)
    views[absent] = ABSENT
    return View(times, views, _unpack(all_bounds[place], bound_moves), unusual ^ moves)


def _moves(values: Floats, absent: Bools) -> Bools:
    """Mark each row's first reading, and those that differ from the reading before."""
    moves = ~absent
    bits = values.view(np.int64)
    moves[:, 1:] &= (bits[:, 1:] != bits[:, :-1]) | absent[:, :-1]
    return moves


def _pack(values: Floats) -> bytes:
    """Compress some floats. A few are shorter as they are, so the first byte says which it is."""
    if len(values) <= _MOST_PLAIN:
        return _PLAIN + values.astype("<f8").tobytes()
    return standalone.simple_compress(values, _PCODEC)


def _unpack(data: bytes, moves: Bools) -> Floats:
    """Undo `_pack`, and hold each value until the next move."""
    values = np.frombuffer(data[1:], "<f8") if data[:1] == _PLAIN else standalone.simple_decompress(data)
    return np.append(0.0, values)[moves.cumsum()]
