"""One stream at the coordinator: its decoder, and the block of its wire that is being written."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fedmon.core.convert import to_plain
from fedmon.core.errors import InputError, WireError
from fedmon.core.stream import TICKS_PER_SECOND, Clock
from fedmon.link.clocks import FAR_AHEAD_SECONDS
from fedmon.link.records import CONFIRM_ROWS, Wire
from fedmon.link.settings import Changes
from fedmon.protocol import Decoder, View
from server.live.core.drift import Drift
from server.live.storage.store import Block, Store

BLOCK_READINGS = 8192
_STAGGER = 1024
"""Streams that began together would otherwise all take their snapshots in one second."""
_BLOCK_BYTES = 64 * 1024
_MAX_BLOCK_READINGS = 16 * BLOCK_READINGS
_MAX_BLOCK_BYTES = 256 * _BLOCK_BYTES
"""A wire that goes this far without ending a record on a checksum is not an agent's."""


class WrongDate(WireError):
    """A live stream's time has leapt years past this machine's clock."""


class Progress(NamedTuple):
    """How far a stream has come. `row` and `position` count as its origin does."""

    row: int = 0
    """Readings before this one are stored."""
    position: int = 0
    """The next reading in the wire. It is behind `row` while a new wire repeats what is stored."""
    readings: int = 0
    messages: int = 0
    bytes: int = 0
    time: int | None = None
    value: float = 0.0
    bound: float = 0.0


@dataclass
class StreamState:
    """What the store keeps of a stream. Replaying the open block from `start` gives the rest."""

    id: int
    name: str
    agent: str
    number: int
    origin: str
    clock_kind: str
    clock: Clock = field(default_factory=Clock)
    block: int | None = None
    """None once the wire has ended or broken."""
    block_opened_at: float = 0.0
    start: Progress = field(default_factory=Progress)
    ended: bool = False
    quiet: bool = False
    pace: float = 0.0
    adaptive: bool = False
    model: str | None = None
    guaranteed: bool = True
    lost: int = 0
    changes: Changes = field(default_factory=dict)
    changed_at_row: int = 0
    plans: int = 0
    drift: Drift = field(default_factory=Drift)


class LiveStream:
    """Decodes one stream's wire, and stores it in blocks."""

    def __init__(self, state: StreamState, store: Store) -> None:
        self.state, self._store = state, store
        self.progress = state.start
        self.decoder: Decoder | None = None
        self.heard_at: float | None = None
        """When the last reading was confirmed, if that was in this process."""
        self._verified = state.start
        self._first_time = 0

    def resume(self) -> None:
        """Rebuild the decoder after a restart."""
        block = self.state.block
        if block is None:
            return
        try:
            self.decoder = decoder_for(self._store, self.state.id, block)
            self._decode(self._store.database.read(block), _MAX_BLOCK_READINGS + CONFIRM_ROWS)
        except InputError:
            self.abandon()
        self._verified = self.progress

    def open(self, row: int) -> None:
        """Start a new wire, whose first reading is number `row`."""
        self._close_block()
        self.progress = self.progress._replace(row=max(self.progress.row, row), position=row)
        self.decoder, self.heard_at = Decoder(), None
        self.state.ended, self.state.quiet, self.state.pace = False, False, 0.0
        self._open_block()

    def restart_count(self) -> None:
        """Count rows from 0 again, since the readings come from another origin."""
        self._close_block()
        self.progress = self.progress._replace(row=0, position=0)

    def feed(self, wire: Wire, now: float) -> None:
        """Decode and store. After a `WireError`, call `abandon`."""
        state, decoder, before = self.state, self.decoder, self.progress
        if decoder is None or state.block is None:
            raise WireError("bytes follow the end of the stream")
        view = self._decode(wire.data, CONFIRM_ROWS)
        if state.origin == state.agent and _leaps_ahead(view, before.time, state.clock):
            raise WrongDate(
                "its readings are dated years ahead of the coordinator's clock; set the clock that is "
                "wrong, and if that is the agent's, start it with a new --state"
            )
        if wire.checked:
            self._verified = self.progress
        self._store.database.append(state.block, before.bytes - state.start.bytes, wire.data)
        if self.progress.position > before.position:
            self.heard_at = now
            if state.quiet:
                state.quiet = False
                self.save()
        readings, size = (
            self.progress.position - state.start.position,
            self.progress.bytes - state.start.bytes,
        )
        full = readings >= BLOCK_READINGS - state.id % _STAGGER or size >= _BLOCK_BYTES
        if decoder.ended:
            state.ended = True
            self._stop()
        elif wire.checked and full:
            self.cut_block()
        elif readings > _MAX_BLOCK_READINGS or size > _MAX_BLOCK_BYTES:
            raise WireError("the wire has gone on for too long without a checksum")

    def cut_block(self) -> None:
        """Close the open block and start another, if the wire is at a checksum."""
        if self.decoder is not None and self._verified is self.progress and self.open_block():
            self._close_block()
            self._open_block(self.decoder.snapshot())

    def abandon(self) -> None:
        """Stop decoding, and keep the view only as far as the last checksum that matched."""
        self.progress = self._verified
        self._stop()

    def open_block(self) -> Block | None:
        """The block that is being written, as it is now, if it adds any reading."""
        start, now = self.state.start, self.progress
        readings = now.readings - start.readings
        if self.state.block is None or now.time is None or not readings:
            return None
        skipped = now.position - start.position - readings
        return Block(self.state.block, self._first_time, now.time, skipped, readings, now.bytes - start.bytes)

    def delete(self) -> None:
        if self.state.block is not None:
            self._store.delete_block(self.state.block)
        self._store.delete_stream(self.state.id, self.state.name)

    def save(self) -> None:
        self._store.save_stream(self.state.id, to_plain(self.state))

    def _decode(self, wire: bytes, limit: int) -> View:
        """Decode more of the wire, and return the readings that are new."""
        decoder, state, was = self.decoder, self.state, self.progress
        assert decoder is not None
        view = decoder.feed(wire, limit)
        position, size = was.position + len(view), was.bytes + len(wire)
        if was.position < was.row:
            view = view[_repeats(view, was) :]
        if count := len(view):
            if was.readings == state.start.readings:
                self._first_time, state.clock = int(view.times[0]), decoder.clock or state.clock
                state.guaranteed = decoder.guaranteed
            last = int(view.times[-1]), float(view.values[-1]), float(view.bounds[-1])
            messages = was.messages + int(np.count_nonzero(view.sent))
            self.progress = Progress(position, position, was.readings + count, messages, size, *last)
        else:
            self.progress = was._replace(position=position, bytes=size)
        return view

    def _open_block(self, snapshot: bytes | None = None) -> None:
        state = self.state
        state.block, state.block_opened_at = self._store.new_id(), time.time()
        state.start = self._verified = self.progress
        if snapshot is not None:
            self._store.save_snapshot(state.block, snapshot)
        self.save()

    def _close_block(self) -> None:
        if block := self.open_block():
            self._store.close_block(self.state.id, block)
            self.state.model = self.decoder.model if self.decoder else None
        elif self.state.block is not None:
            self._store.delete_block(self.state.block)
        self.state.block, self.state.start = None, self.progress

    def _stop(self) -> None:
        self._close_block()
        self.decoder, self._verified = None, self.progress
        self.save()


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


def _leaps_ahead(view: View, last_time: int | None, clock: Clock) -> bool:
    if clock.unit == "step" or not len(view):
        return False
    second, now = TICKS_PER_SECOND[clock.unit], time.time()
    if int(view.times[-1]) / second <= now + FAR_AHEAD_SECONDS:
        return False
    seconds = np.append(last_time or 0, view.times) / second
    return bool((seconds[1:] > np.maximum(seconds[:-1], now) + FAR_AHEAD_SECONDS).any())
