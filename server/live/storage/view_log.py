"""A durable queue of confirmed views, in order of arrival, for a sink that must deliver every one."""

import time
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import cramjam
import msgspec
import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.core.markers import is_absent
from fedmon.core.stream import Clock
from server.live.core.extension import Update
from server.live.core.stream import LiveStream

if TYPE_CHECKING:
    from server.live.core.coordinator import Coordinator

_SCHEMA = """
CREATE TABLE IF NOT EXISTS view_log (
    id INTEGER PRIMARY KEY AUTOINCREMENT, arrived_at REAL, readings INTEGER, data BLOB
);
"""
_ENTRY_READINGS = 20_000
"""An entry is closed once it has this many, and at each commit."""
_REMEMBERED_GROUPS = 256
_Packed = tuple[bytes, Clock, bytes, bytes]
"""An update: the differences of its streams' ids, its clock, its times and its views."""


class Chunk(NamedTuple):
    """An `Update`, read back."""

    streams: Sequence[LiveStream | None]
    """None for an empty column, or a stream that has been deleted since."""
    clock: Clock
    times: Ints
    views: Floats


class Backlog(NamedTuple):
    readings: int
    since: float | None
    """When the oldest arrived, in seconds since 1970."""


class ViewLog:
    """Keeps views until they are acknowledged. Its extension passes `on_views` and `before_commit` on to it.

    An entry is committed together with its frames, so the log has just what the history has.
    """

    def __init__(self, coordinator: "Coordinator") -> None:
        self._fleet, self._store, self._database = (
            coordinator.fleet,
            coordinator.store,
            coordinator.store.database,
        )
        self._store.create(_SCHEMA)
        self.cursor: int = self._store.setting("view log cursor", 0)
        """Entries up to this one have been acknowledged."""
        self._entry: list[_Packed] = []
        self._entry_readings = 0
        self._waiting = self._readings_between(self.cursor, 2**63 - 1)
        self._ids: dict[int, tuple[object, bytes]] = {}
        self._streams_of = lru_cache(_REMEMBERED_GROUPS)(self._find_streams)

    def on_views(self, update: Update) -> None:
        """Queue an update."""
        self._entry.append(
            (self._ids_of(update.streams), update.clock, update.times.tobytes(), update.views.tobytes())
        )
        self._entry_readings += update.views.size - int(np.count_nonzero(is_absent(update.views)))
        if self._entry_readings >= _ENTRY_READINGS:
            self.before_commit()

    def before_commit(self) -> None:
        """Close the entry."""
        if self._entry:
            data = bytes(cramjam.zstd.compress(msgspec.msgpack.encode(self._entry), 1))
            self._database.write(
                "INSERT INTO view_log VALUES (NULL, ?, ?, ?)", time.time(), self._entry_readings, data
            )
            self._waiting += self._entry_readings
            self._entry, self._entry_readings = [], 0

    def read(self, cursor: int, limit: int) -> tuple[list[Chunk], int]:
        """Read committed entries after `cursor`, up to about `limit` readings, and the next cursor."""
        chunks: list[Chunk] = []
        following = "SELECT id, readings, data FROM view_log WHERE id > ? ORDER BY id LIMIT 1"
        while limit > 0 and (rows := self._database.query(following, cursor)):
            ((cursor, readings, data),) = rows
            limit -= readings
            chunks += map(
                self._chunk, msgspec.msgpack.decode(cramjam.zstd.decompress(data), type=list[_Packed])
            )
        return chunks, cursor

    def acknowledge(self, cursor: int) -> int:
        """Delete the entries up to `cursor`, at the next commit. Returns how many readings they had."""
        if cursor <= self.cursor:
            return 0
        readings = self._readings_between(self.cursor, cursor)
        self._waiting, self.cursor = self._waiting - readings, cursor
        self._database.write("DELETE FROM view_log WHERE id <= ?", cursor)
        self._store.save_setting("view log cursor", cursor)
        return readings

    def expire(self, before: float) -> int:
        """Give up some entries that arrived before this moment. Returns how many readings they had."""
        oldest = self._database.query(
            "SELECT id, arrived_at FROM view_log WHERE id > ? ORDER BY id LIMIT 100", self.cursor
        )
        return self.acknowledge(
            max((entry for entry, arrived_at in oldest if arrived_at < before), default=0)
        )

    def backlog(self) -> Backlog:
        """Say what has not been acknowledged."""
        oldest = self._database.query(
            "SELECT arrived_at FROM view_log WHERE id > ? ORDER BY id LIMIT 1", self.cursor
        )
        return Backlog(self._waiting, oldest[0][0] if oldest else None)

    def _readings_between(self, after: int, last: int) -> int:
        return int(
            self._database.query(
                "SELECT total(readings) FROM view_log WHERE id > ? AND id <= ?", after, last
            )[0][0]
        )

    def _ids_of(self, streams: Sequence[LiveStream | None]) -> bytes:
        """Pack the streams' ids. A group's columns are the same object from frame to frame."""
        if len(streams) == 1:
            return (streams[0].state.id if streams[0] else 0).to_bytes(8, "little")
        if id(streams) not in self._ids:
            if len(self._ids) >= _REMEMBERED_GROUPS:
                self._ids.clear()
            ids = np.array([stream.state.id if stream else 0 for stream in streams], "<i8")
            self._ids[id(streams)] = streams, np.diff(ids, prepend=0).tobytes()
        return self._ids[id(streams)][1]

    def _chunk(self, packed: _Packed) -> Chunk:
        ids, clock, times, views = packed
        streams = self._find_streams(ids) if len(ids) == 8 else self._streams_of(ids)
        return Chunk(
            streams, clock, np.frombuffer(times, np.int64), np.frombuffer(views).reshape(-1, len(streams))
        )

    def _find_streams(self, ids: bytes) -> Sequence[LiveStream | None]:
        return [
            self._fleet.find_id(number) if number else None
            for number in np.frombuffer(ids, "<i8").cumsum().tolist()
        ]
