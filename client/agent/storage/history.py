"""One stream's true readings, on the agent's disk. They never leave it."""

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.storage.database import Database

_READING = np.dtype([("time", "<i8"), ("value", "<f8")])
_BLOCK_ROWS = 1024
_BLOCKS_PER_STREAM = 1 << 36


class History:
    """Holds the readings numbered from `oldest` up to `rows`. `known` is a count that it once had."""

    def __init__(self, database: Database, stream: int, oldest: int = 0, known: int = 0) -> None:
        self._database, self._first_block = database, stream * _BLOCKS_PER_STREAM
        self.oldest = oldest
        self.rows = known - known % _BLOCK_ROWS
        while (held := len(self._block(self.rows // _BLOCK_ROWS))) == _BLOCK_ROWS:
            self.rows += held
        self.rows += held

    def append(self, times: Ints, values: Floats) -> None:
        readings = np.empty(len(times), _READING)
        readings["time"], readings["value"] = times, values
        while len(readings):
            block, used = divmod(self.rows, _BLOCK_ROWS)
            part, readings = readings[: _BLOCK_ROWS - used], readings[_BLOCK_ROWS - used :]
            self._database.append(self._first_block + block, used * _READING.itemsize, part.tobytes())
            self.rows += len(part)

    def read(self, start: int, stop: int) -> tuple[Ints, Floats]:
        """Times and values of those readings in this range that are still held."""
        start = max(start, self.oldest)
        blocks = range(start // _BLOCK_ROWS, -(-stop // _BLOCK_ROWS))
        readings = np.concatenate([np.empty(0, _READING), *map(self._block, blocks)])
        readings = readings[start % _BLOCK_ROWS :][: max(stop - start, 0)]
        return readings["time"].copy(), readings["value"].copy()

    def forget_before(self, row: int) -> None:
        while self.oldest + _BLOCK_ROWS <= row:
            self._database.drop(self._first_block + self.oldest // _BLOCK_ROWS)
            self.oldest += _BLOCK_ROWS

    def delete(self) -> None:
        self.forget_before(self.rows + _BLOCK_ROWS)

    def _block(self, block: int) -> np.ndarray:
        return np.frombuffer(self._database.read(self._first_block + block), _READING)
