"""One group's true readings, on the agent's disk. They never leave it.

A block holds ticks of one set of members. It is a series of chunks, one for each append: its rows, columns
and bytes, and then a table of 64-bit words, compressed with zstd unless that is no shorter. The first chunk
is one row: the steps between the members' numbers. In the others a row is a time and the values, each XORed
with the word above it, so that whatever holds still costs next to nothing.
"""

import struct
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import cramjam
import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.storage.database import Database

_HEAD = struct.Struct("<III")
"""A chunk's rows, columns and bytes."""
_BLOCK_TICKS = 1024
_BLOCK_VALUES = 2**19
_BLOCKS_PER_GROUP = 2**28


class Ticks(NamedTuple):
    """A table of ticks by members, with ABSENT where a member has no reading."""

    numbers: Ints
    """Each column's stream. They ascend."""
    times: Ints
    values: Floats

    def rows(self, start: int, stop: int | None = None) -> "Ticks":
        return Ticks(self.numbers, self.times[start:stop], self.values[start:stop])

    def pieces(self, values: int, ticks: int) -> Iterator["Ticks"]:
        """Cut the table into pieces of at most so many values and ticks, but of one tick at least."""
        step = min(max(values // max(len(self.numbers), 1), 1), ticks)
        return (self.rows(start, start + step) for start in range(0, len(self.times), step))


class _Block(NamedTuple):
    row: int
    serial: int


class TickHistory:
    """Holds the ticks numbered from `oldest` up to `rows`."""

    def __init__(self, database: Database, group: int) -> None:
        self._database, self._group = database, group
        blocks = database.query("SELECT row, serial FROM tick_blocks WHERE owner = ? ORDER BY row", group)
        self._blocks = [_Block(*block) for block in blocks]
        self.rows = self._size = 0
        self._numbers = self._last_words = np.empty(0, np.int64)
        if self._blocks:
            last = self._load(self._blocks[-1])
            self.rows, self._numbers = self._blocks[-1].row + len(last.times), last.numbers
            self._last_words = _words(last.rows(-1))[0]
            self._size = len(database.read(self._id(self._blocks[-1])))

    @property
    def oldest(self) -> int:
        return self._blocks[0].row if self._blocks else 0

    def append(self, ticks: Ticks) -> None:
        for piece in ticks.pieces(_BLOCK_VALUES, _BLOCK_TICKS):
            held = self.rows - self._blocks[-1].row + len(piece.times) if self._blocks else np.inf
            is_full = held > _BLOCK_TICKS or held * len(piece.numbers) > _BLOCK_VALUES
            if is_full or not np.array_equal(piece.numbers, self._numbers):
                self._start_block(piece.numbers)
            words = _words(piece)
            self._write(words ^ np.vstack([self._last_words, words[:-1]]))
            self.rows, self._last_words = self.rows + len(words), words[-1].copy()

    def read(self, start: int, stop: int) -> Iterator[Ticks]:
        """Read those ticks in this range that are still held, a block at a time."""
        first = max(bisect_right(self._blocks, start, key=lambda block: block.row) - 1, 0)
        for block in self._blocks[first:] if start < min(stop, self.rows) else ():
            if block.row < stop:
                yield self._load(block).rows(max(start - block.row, 0), stop - block.row)

    def backwards(self) -> Iterator[Ticks]:
        """Read every block, the newest first."""
        return map(self._load, reversed(self._blocks))

    def forget_before(self, row: int) -> bool:
        """Delete the blocks that end before `row`, but never the last. Returns whether there were any."""
        count = max(bisect_right(self._blocks, row, key=lambda block: block.row) - 1, 0)
        self._drop(count)
        return count > 0

    def delete(self) -> None:
        self._drop(len(self._blocks))

    def _drop(self, count: int) -> None:
        for block in self._blocks[:count]:
            self._database.drop(self._id(block))
            self._database.write(
                "DELETE FROM tick_blocks WHERE owner = ? AND row = ?", self._group, block.row
            )
        del self._blocks[:count]

    def _id(self, block: _Block) -> int:
        """Single streams have the ids above 0."""
        return -(self._group * _BLOCKS_PER_GROUP + block.serial % _BLOCKS_PER_GROUP)

    def _start_block(self, numbers: Ints) -> None:
        block = _Block(self.rows, self._blocks[-1].serial + 1 if self._blocks else 0)
        self._blocks.append(block)
        self._database.write("INSERT INTO tick_blocks VALUES (?, ?, ?)", self._group, *block)
        self._numbers, self._last_words, self._size = numbers, np.zeros(len(numbers) + 1, np.int64), 0
        self._write(np.diff(numbers, prepend=0)[None])

    def _write(self, words: Ints) -> None:
        plain = words.astype("<i8").tobytes()
        data = min(plain, bytes(cramjam.zstd.compress(plain, level=1)), key=len)
        chunk = _HEAD.pack(*words.shape, len(data)) + data
        self._database.append(self._id(self._blocks[-1]), self._size, chunk)
        self._size += len(chunk)

    def _load(self, block: _Block) -> Ticks:
        steps, *chunks = _chunks(self._database.read(self._id(block)))
        words = np.bitwise_xor.accumulate(np.vstack(chunks))
        return Ticks(np.cumsum(steps[0]), words[:, 0].copy(), words[:, 1:].copy().view(np.float64))


def _words(ticks: Ticks) -> Ints:
    return np.column_stack([ticks.times, ticks.values.view(np.int64)])


def _chunks(block: bytes) -> Iterator[Ints]:
    at = 0
    while at < len(block):
        rows, columns, size = _HEAD.unpack_from(block, at)
        at += _HEAD.size + size
        data = block[at - size : at]
        plain = data if size == 8 * rows * columns else bytes(cramjam.zstd.decompress(data))
        yield np.frombuffer(plain, "<i8").reshape(rows, columns)
