"""A stream that has a wire of its own: its decoder, and the block that is being written."""

import time

import numpy as np

from fedmon.core.errors import InputError, WireError
from fedmon.link.records import CONFIRM_ROWS, Wire
from fedmon.protocol import Decoder, View
from server.live.core.dates import check_dates
from server.live.core.stream import LiveStream
from server.live.core.table import Progress
from server.live.storage.store import Block, Store

BLOCK_READINGS = 8192
_STAGGER = 1024
"""Streams that began together would otherwise all take their snapshots in one second."""
_BLOCK_BYTES = 64 * 1024
_MAX_BLOCK_READINGS = 16 * BLOCK_READINGS
_MAX_BLOCK_BYTES = 256 * _BLOCK_BYTES
"""A wire that goes this far without ending a record on a checksum is not an agent's."""


class StreamWire:
    """Decodes one stream's wire, and stores it in blocks. It is `stream.wire` until it is closed."""

    def __init__(self, stream: LiveStream, store: Store) -> None:
        self._stream, self._state, self._store = stream, stream.state, store
        self.decoder = Decoder()
        self.heard_at: float | None = None
        """When the last reading was confirmed, if that was in this process."""
        self._progress = self._verified = stream.progress
        self._first_time = 0
        self.columns = (stream,)
        """For each `Update`."""
        stream.wire = self

    def open(self, row: int) -> None:
        """Start the wire, whose first reading is number `row`."""
        self._move(self._progress._replace(row=max(self._progress.row, row), position=row))
        self._open_block()

    def resume(self, block: int) -> None:
        """Rebuild the decoder after a restart."""
        try:
            self.decoder = decoder_for(self._store, self._state.id, block)
            self._decode(self._store.database.read(block), _MAX_BLOCK_READINGS + CONFIRM_ROWS)
        except InputError:
            self.abandon()
        self._verified = self._progress

    def feed(self, wire: Wire, now: float) -> View:
        """Decode and store, and return the readings that are new. After a `WireError`, call `abandon`."""
        state, before = self._state, self._progress
        assert state.block is not None
        view = self._decode(wire.data, CONFIRM_ROWS)
        if state.origin == state.agent:
            check_dates(view.times, before.time, state.clock)
        after = self._progress
        if wire.checked:
            self._verified = after
        self._store.database.append(state.block, before.bytes - state.start.bytes, wire.data)
        if after.position > before.position:
            self.heard_at = now
        readings, size = after.position - state.start.position, after.bytes - state.start.bytes
        if self.decoder.ended:
            state.ended = True
            self.close()
        elif wire.checked and (readings >= BLOCK_READINGS - state.id % _STAGGER or size >= _BLOCK_BYTES):
            self.cut_block()
        elif readings > _MAX_BLOCK_READINGS or size > _MAX_BLOCK_BYTES:
            raise WireError("the wire has gone on for too long without a checksum")
        return view

    def cut_block(self) -> None:
        """Close the open block and start another, if the wire is at a checksum."""
        if self._verified is self._progress and self.open_block():
            self._close_block()
            self._open_block(self.decoder.snapshot())

    def abandon(self) -> None:
        """Close the wire, and keep the view only as far as the last checksum that matched."""
        self._move(self._verified)
        self.close()

    def close(self) -> None:
        self._close_block()
        self._stream.wire = None
        self._stream.rest()
        self._stream.save()

    def open_block(self) -> Block | None:
        """Describe the block that is being written, if it adds any reading."""
        start, now = self._state.start, self._progress
        readings = now.readings - start.readings
        if self._state.block is None or now.time is None or not readings:
            return None
        skipped = now.position - start.position - readings
        return Block(
            self._state.block, self._first_time, now.time, skipped, readings, now.bytes - start.bytes
        )

    def _move(self, progress: Progress) -> None:
        self._progress = self._stream.progress = progress

    def _decode(self, wire: bytes, limit: int) -> View:
        """Decode more of the wire, and return the readings that are new."""
        decoder, state, was = self.decoder, self._state, self._progress
        view = decoder.feed(wire, limit)
        position, size = was.position + len(view), was.bytes + len(wire)
        if was.position < was.row:
            view = view[_repeats(view, was) :]
        if not (count := len(view)):
            self._move(was._replace(position=position, bytes=size))
            return view
        if was.readings == state.start.readings:
            self._first_time, state.clock = int(view.times[0]), decoder.clock or state.clock
            state.guaranteed = decoder.guaranteed
            self._stream.show()
        last = int(view.times[-1]), float(view.values[-1]), float(view.bounds[-1])
        messages = was.messages + int(np.count_nonzero(view.sent))
        self._move(Progress(position, position, was.readings + count, messages, size, *last))
        return view

    def _open_block(self, snapshot: bytes | None = None) -> None:
        state = self._state
        state.block, state.block_opened_at = self._store.new_id(), time.time()
        state.start = self._verified = self._progress
        if snapshot is not None:
            self._store.save_snapshot(state.block, snapshot)
        self._stream.save()

    def _close_block(self) -> None:
        state = self._state
        if block := self.open_block():
            self._store.close_block(state.id, block)
            state.model = self.decoder.model
        elif state.block is not None:
            self._store.delete_block(state.block)
        state.block, state.start = None, self._progress


def decoder_for(store: Store, stream: int, block: int) -> Decoder:
    """Make a decoder that is ready for the first byte of a stream's block.

    If the block's snapshot is damaged, the blocks before it are replayed, from the last sound snapshot.
    With none left, this raises `InputError`.
    """
    replayed: list[int] = []
    while True:
        try:
            snapshot = store.snapshot(block)
            decoder = Decoder() if snapshot is None else Decoder.restore(snapshot)
            break
        except InputError:
            if (earlier := store.block_before(stream, block)) is None:
                raise
            replayed.append(block := earlier)
    for earlier in reversed(replayed):
        decoder.feed(store.database.read(earlier))
    return decoder


def _repeats(view: View, progress: Progress) -> int:
    """How many of these readings are stored already.

    The count says so, but time has the last word: an agent restored from a backup counts anew.
    """
    if progress.time is None:
        return 0
    return min(progress.row - progress.position, int(np.searchsorted(view.times, progress.time, "right")))
