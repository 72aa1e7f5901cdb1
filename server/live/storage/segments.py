"""Groups' history, in segments of up to a few thousand ticks.

    open ── full, or its group closes ──► waiting ── a tile at a time ──► sealed

Until a segment is sealed, the disk has its checkpoint (the decoder at its start) and its log (the group's
records), and memory has its table. A restart rebuilds the table from those two. Once it is sealed, its
tiles are its history. Its checkpoint and log stay until the next is sealed, in case that one's
checkpoint is damaged.

A span says which slot of which group held a stream, and for which ticks.
"""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fedmon.core.markers import is_absent
from fedmon.protocol import View
from fedmon.storage.database import Database
from server.live.spelling import LATEST
from server.live.storage.tiles import BYTES_PER_READING, TILE_SLOTS, SegmentTable, pack_times, read_column

SCHEMA = """
CREATE TABLE checkpoints (
    segment INTEGER PRIMARY KEY, grp INTEGER, first INTEGER, opened_at REAL, state BLOB
);
CREATE INDEX checkpoints_of_group ON checkpoints (grp);
CREATE TABLE segments (
    id INTEGER PRIMARY KEY, grp INTEGER, first INTEGER, ticks INTEGER,
    first_time INTEGER, last_time INTEGER, closed_at REAL, times BLOB
);
CREATE INDEX segments_of_group ON segments (grp, last_time, first_time, first, ticks);
CREATE INDEX segments_by_age ON segments (closed_at);
CREATE TABLE tiles (segment INTEGER, number INTEGER, data BLOB, PRIMARY KEY (segment, number));
CREATE TABLE spans (
    id INTEGER PRIMARY KEY, grp INTEGER, slot INTEGER, first INTEGER, after INTEGER, end INTEGER,
    stream INTEGER, closed_at REAL
);
CREATE INDEX spans_of_stream ON spans (stream);
CREATE INDEX spans_of_group ON spans (grp);
CREATE INDEX spans_by_age ON spans (closed_at);
"""

MEMORY_BYTES = 192 * 1024 * 1024
"""For all open segments when they are full. The larger the fleet, the shorter its segments."""
MOST_TICKS, _FEWEST_TICKS = 2048, 64


class Span(NamedTuple):
    """A stream's stay in one slot of a group."""

    id: int
    group: int
    slot: int
    first: int
    """The first tick."""
    after: int
    """Readings up to this time were stored before, and are not the span's."""
    end: int = LATEST
    """The tick after the last."""


@dataclass(eq=False)
class Segment:
    """A segment that is in memory."""

    id: int
    group: int
    first: int
    """Its first tick."""
    opened_at: float
    table: SegmentTable = field(default_factory=SegmentTable)
    log_size: int = 0
    tiles_sealed: int = 0
    is_last: bool = False


def ticks_per_segment(streams: int) -> int:
    """Say how long segments are in a fleet of this size."""
    return min(max(MEMORY_BYTES // (BYTES_PER_READING * max(streams, 1)), _FEWEST_TICKS), MOST_TICKS)


class Segments:
    """Writes, seals, reads and expires segments and spans."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._in_memory: dict[int, dict[int, Segment]] = {}
        """By group, then by id. Queries see only what is committed, so each stays until its tiles are."""
        self._waiting: deque[Segment] = deque()
        self._sealed: list[Segment] = []
        self._new_spans: dict[int, list[Span]] = {}
        self._logs: dict[int, list[int]] = {}
        """By group, the segments that have a checkpoint and a log."""
        for segment, group in database.query("SELECT segment, grp FROM checkpoints ORDER BY segment"):
            self._logs.setdefault(group, []).append(segment)

    def committed(self) -> None:
        """Let go of what the disk now has."""
        for segment in self._sealed:
            del self._in_memory[segment.group][segment.id]
            if not self._in_memory[segment.group]:
                del self._in_memory[segment.group]
        self._sealed, self._new_spans = [], {}

    def begin(self, segment: Segment, checkpoint: bytes) -> None:
        """Store the start of a new segment."""
        row = segment.id, segment.group, segment.first, segment.opened_at, checkpoint
        self._database.write("INSERT INTO checkpoints VALUES (?, ?, ?, ?, ?)", *row)
        self._logs.setdefault(segment.group, []).append(segment.id)
        self.hold(segment)

    def hold(self, segment: Segment) -> None:
        """Make a segment's table readable."""
        self._in_memory.setdefault(segment.group, {})[segment.id] = segment

    def log(self, segment: Segment, data: bytes) -> None:
        self._database.append(segment.id, segment.log_size, data)
        segment.log_size += len(data)

    def finish(self, segment: Segment, is_last: bool) -> None:
        """Have a segment sealed. If sealing has fallen behind the frames, it catches up here."""
        while sum(each.table.size for each in self._waiting) > MEMORY_BYTES // 2:
            self._seal_tile()
        segment.is_last = is_last
        self._waiting.append(segment)

    def seal(self, seconds: float = math.inf) -> None:
        """Work on the waiting segments for about this long."""
        deadline = time.monotonic() + seconds
        while self._waiting and time.monotonic() < deadline:
            self._seal_tile()

    def logged_groups(self) -> list[int]:
        """List the groups that have segments to replay after a restart."""
        return list(self._logs)

    def logged(self, group: int) -> list[tuple[Segment, bool]]:
        """List a group's segments that have a log, empty, each with whether it is sealed."""
        rows = self._database.query(
            "SELECT segment, grp, first, opened_at, segment IN (SELECT id FROM segments) FROM checkpoints "
            "WHERE grp = ? ORDER BY segment",
            group,
        )
        return [(Segment(*row[:4]), bool(row[4])) for row in rows]

    def checkpoint(self, segment: Segment) -> bytes:
        return self._database.query("SELECT state FROM checkpoints WHERE segment = ?", segment.id)[0][0]

    def close_span(self, stream: int, span: Span) -> None:
        self._new_spans.setdefault(stream, []).append(span)
        self._database.write("INSERT INTO spans VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *span, stream, time.time())

    def spans(self, stream: int) -> list[Span]:
        """List a stream's closed spans."""
        rows = self._database.query(
            "SELECT id, grp, slot, first, after, end FROM spans WHERE stream = ?", stream
        )
        return [*(Span(*row) for row in rows), *self._new_spans.get(stream, ())]

    def delete_spans(self, stream: int) -> None:
        self._database.write("DELETE FROM spans WHERE stream = ?", stream)

    def touched(self, span: Span, start: int, end: int) -> list[int]:
        """List the segments in which a span may have readings from `start` to `end`."""
        rows = self._database.query(
            "SELECT id FROM segments WHERE grp = ? AND last_time >= ? AND first_time <= ? "
            "AND first < ? AND first + ticks > ?",
            *(span.group, start, end, span.end, span.first),
        )
        return sorted({*(segment for (segment,) in rows), *self._in_memory.get(span.group, ())})

    def read(self, span: Span, segment: int) -> View:
        """Read a span's readings in one segment. There are none if that has expired."""
        if held := self._in_memory.get(span.group, {}).get(segment):
            first, view = held.first, held.table.column(span.slot)
        else:
            rows = self._database.query(
                "SELECT first, times, data FROM segments JOIN tiles ON segment = id "
                "WHERE id = ? AND number = ?",
                *(segment, span.slot // TILE_SLOTS),
            )
            if not rows:
                return View.join([])
            ((first, times, tile),) = rows
            view = read_column(times, tile, span.slot)
        view = view[max(span.first - first, 0) : max(span.end - first, 0)]
        own = np.flatnonzero(~is_absent(view.values) & (view.times > span.after))
        if len(own) == len(view):
            return view
        return View(view.times[own], view.values[own], view.bounds[own], view.sent[own])

    def expire(self, before: float, segments: int, spans: int) -> None:
        """Delete what closed before this moment, up to so many of each kind."""
        query, write = self._database.query, self._database.write
        for segment, group in query(
            "SELECT id, grp FROM segments WHERE closed_at < ? LIMIT ?", before, segments
        ):
            self._delete(segment)
            if segment in self._logs.get(group, ()):
                self._drop_log(group, segment)
        old = "SELECT id FROM spans WHERE closed_at < ? LIMIT ?"
        if query(old, before, 1):
            write(f"DELETE FROM spans WHERE id IN ({old})", before, spans)

    def delete_unused(self) -> None:
        """Delete the segments of closed groups whose streams have all been deleted. Commit first."""
        unused = (
            "SELECT id, grp FROM segments WHERE NOT EXISTS (SELECT 1 FROM spans WHERE grp = segments.grp)"
        )
        for segment, group in self._database.query(unused):
            if group not in self._logs:
                self._delete(segment)

    def _delete(self, segment: int) -> None:
        self._database.write("DELETE FROM segments WHERE id = ?", segment)
        self._database.write("DELETE FROM tiles WHERE segment = ?", segment)

    def _seal_tile(self) -> None:
        segment, write = self._waiting[0], self._database.write
        table, number = segment.table, segment.tiles_sealed
        if table.ticks and number * TILE_SLOTS < table.slots:
            write("REPLACE INTO tiles VALUES (?, ?, ?)", segment.id, number, table.tile(number))
            segment.tiles_sealed += 1
            return
        if table.ticks:
            times = table.times
            row = segment.id, segment.group, segment.first, table.ticks, int(times.min()), int(times.max())
            write(
                "REPLACE INTO segments VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *row, time.time(), pack_times(times)
            )
        for logged in list(self._logs.get(segment.group, ())):
            if logged < segment.id or segment.is_last:
                self._drop_log(segment.group, logged)
        self._sealed.append(self._waiting.popleft())

    def _drop_log(self, group: int, segment: int) -> None:
        self._logs[group].remove(segment)
        if not self._logs[group]:
            del self._logs[group]
        self._database.write("DELETE FROM checkpoints WHERE segment = ?", segment)
        self._database.drop(segment)
