"""The two ends of a group: streams that are read together, and coded in one frame."""

import heapq
import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.errors import InputError, WireError
from fedmon.core.metadata import Kind
from fedmon.core.snapshot import dump_snapshot, parse_snapshot
from fedmon.models.packing import pack_model
from fedmon.models.portable import PortableModel
from fedmon.protocol.plan import NodePlan
from fedmon.protocol.policies.compact import members
from fedmon.protocol.policies.compact.learned import weights
from fedmon.protocol.policies.compact.learned.pools import MAX_POOL_BYTES, Room
from fedmon.protocol.policies.compact.members import MAX_STREAMS, Change, SharedState, add_change, grown
from fedmon.protocol.policies.compact.state import CODER, COUNTER, GAUGE, MAX_THRESHOLDS, SOURCE, STATE
from fedmon.protocol.policies.compact.ticks import MAX_READING_BYTES, code_head, code_ticks

MAX_FRAME_READINGS = 1 << 22
"""The most ticks times slots in one frame."""

_KINDS = {"gauge": GAUGE, "counter": COUNTER, "state": STATE}
_NO_SOURCES = np.zeros(1, SOURCE)


class Encoded(NamedTuple):
    """A frame, and what its decoder will make of it, as tables of ticks by slots."""

    frame: bytes
    views: Floats
    sent: Bools
    """Where the view was corrected."""
    bounds: Floats
    """How far each view can be from its reading."""


class Decoded(NamedTuple):
    """A frame's times, and its tables of ticks by slots. A free slot's view is ABSENT."""

    times: Ints
    views: Floats
    bounds: Floats
    sent: Bools


class GroupEncoder:
    """Turns the readings of a group into frames, each of one tick or more.

    Args:
        learned: With False, counts alone give the probabilities. That is faster, and takes more bytes.
        max_delay: Makes a frame readable piece by piece: a correction can be decoded from the bits of at most
            this many further ticks. With None, a frame is read as a whole.

    >>> encoder = GroupEncoder()
    >>> slots = encoder.join(), encoder.join("counter")
    >>> frame = encoder.encode([0, 1], [[20.0, 7.0], [20.1, 9.0]], [0.5, 0.0]).frame
    >>> GroupDecoder().decode(frame).views.tolist()[0]
    [20.0, 7.0]
    """

    def __init__(self, *, learned: bool = True, max_delay: int | None = None) -> None:
        self._state = SharedState()
        self._sources = np.zeros(1, SOURCE)
        self._coder = np.zeros(1, CODER)
        self._changes: list[Change] = [
            members.GroupStart(
                members.VERSION, weights.VERSION if learned else 0, -1 if max_delay is None else max_delay
            )
        ]
        self._taken = bytearray()
        self._free: list[int] = []
        self._rooms: dict[int, int] = {}
        """By slot, the bytes that its plan takes at both ends."""
        self._room_taken = 0

    @property
    def slots(self) -> int:
        """How many columns `encode` takes. Free slots count, so it never shrinks."""
        return len(self._taken)

    @property
    def checksum(self) -> int:
        """A CRC-32 of the state after the latest frame, which the decoder's must equal."""
        return self._state.checksum

    def join(
        self,
        kind: Kind = "gauge",
        of_reading: float = 0.0,
        model: PortableModel | None = None,
        floor: float = -math.inf,
    ) -> int:
        """Add a stream at the lowest free slot, and return that.

        Its view may be off by the share `of_reading` of a reading, where that is more than its bound.
        `floor` is the last view that an earlier encoder gave a counter: the first is no lower, if it can be.
        """
        if kind not in _KINDS or not of_reading >= 0:
            raise InputError(f"a stream needs a kind out of {list(_KINDS)}, and a share that is not negative")
        if not self._free and self.slots == MAX_STREAMS:
            raise InputError(f"a group is full at {MAX_STREAMS:,} streams: open another")
        if kind == "state" or of_reading < members.MIN_OF_READING:
            of_reading = 0.0
        slot = heapq.heappop(self._free) if self._free else self.slots
        self._taken[slot : slot + 1] = b"\1"
        self._sources = grown(self._sources, self.slots)
        self._sources[slot] = 0
        self._sources["floor"][slot] = floor
        share = min(float(of_reading), members.MAX_OF_READING)
        add_change(self._changes, members.Join(slot, 1, _KINDS[kind], share))
        if model is not None:
            self.set_model(slot, model)
        return slot

    def leave(self, slot: int) -> None:
        """Free a stream's slot."""
        add_change(self._changes, members.Leave(self._member(slot), 1))
        self._taken[slot] = 0
        self._room_taken -= self._rooms.pop(int(slot), 0)
        heapq.heappush(self._free, int(slot))

    def set_thresholds(self, slot: int, thresholds: Iterable[float]) -> None:
        """Keep a stream's view on the reading's side of each of these. With more than 8, it is exact."""
        finite = sorted({float(threshold) + 0.0 for threshold in thresholds if math.isfinite(threshold)})
        add_change(self._changes, members.SetThresholds(self._member(slot), 1, finite[: MAX_THRESHOLDS + 1]))

    def set_model(self, slot: int, model: PortableModel | None, row: int = 0, period: int = 0) -> None:
        """Let both ends forecast a stream's view by a tuned model, and by a profile of `period` readings.

        `row` is that of its next reading. They change only the bytes, so what is too large is passed over.
        """
        slot, packed = self._member(slot), b"" if model is None else pack_model(model)
        period = int(period) if 2 <= period <= members.MAX_PERIOD else 0
        try:
            size = Room.of(packed, period).size
        except WireError:
            packed, size = b"", Room.of(b"", period).size
        had_one = self._rooms.pop(slot, 0)
        self._room_taken -= had_one
        if size and size + self._room_taken <= MAX_POOL_BYTES:
            self._rooms[slot], self._room_taken = size, self._room_taken + size
            add_change(self._changes, members.SetPlan(slot, 1, period, packed, int(row) if packed else 0))
        elif had_one:
            add_change(self._changes, members.SetPlan(slot, 1, 0, b"", 0))

    def set_plan(self, slot: int, plan: NodePlan, row: int = 0) -> None:
        """Take up what tuning learned of a stream. `row` is that of its next reading."""
        self.set_model(slot, plan.coder_model, row, plan.period)

    def _member(self, slot: int) -> int:
        if not (0 <= slot < self.slots and self._taken[slot]):
            raise InputError(f"no stream of the group is at slot {slot}")
        return int(slot)

    def encode(self, times: ArrayLike, values: ArrayLike, bounds: ArrayLike) -> Encoded:
        """Make one frame.

        Args:
            times: One whole number for each tick.
            values: Ticks by slots, with ABSENT where a stream has no reading. Free slots are passed over.
            bounds: The absolute bounds: one for all, one for each slot, or one for each reading.
        """
        ticks, views, limits = self._checked(times, values, bounds)
        changes = self._apply_changes()
        state, coder, sent = self._state, self._coder, np.empty(views.shape, np.bool_)
        reserve = MAX_READING_BYTES * (self.slots + 4)
        buffer = np.empty(reserve + views.size, np.uint8)
        coder["encoding"], coder["address"], coder["size"] = 1, buffer.ctypes.data, len(buffer)
        code_head(coder, state.group, len(ticks), len(changes))
        tick, length = 0, -1
        while True:
            tick, length = code_ticks(coder, *state.arrays, self._sources, tick, ticks, views, limits, sent)
            assert not coder["damaged"][0], "the encoder wrote what no decoder reads"
            if length >= 0:
                return Encoded(buffer[:length].tobytes() + changes, views, sent, limits)
            buffer = grown(buffer, 2 * len(buffer))
            coder["address"], coder["size"] = buffer.ctypes.data, len(buffer)

    def _checked(self, times: ArrayLike, values: ArrayLike, bounds: ArrayLike) -> tuple[Ints, Floats, Floats]:
        """Copies, which the kernel may write to."""
        ticks, views = np.array(times, np.int64), np.array(values, np.float64, order="C")
        if ticks.ndim != 1 or views.shape != (len(ticks), self.slots):
            raise InputError(
                f"the values must be {ticks.size} ticks by {self.slots} slots, not {views.shape}"
            )
        if len(ticks) * max(self.slots, 1) > MAX_FRAME_READINGS:
            raise InputError(
                f"a frame holds at most {MAX_FRAME_READINGS:,} readings: encode fewer ticks at once"
            )
        limits = np.empty(views.shape)
        try:
            np.add(bounds, 0.0, out=limits)
        except ValueError:
            raise InputError(
                f"bounds of shape {np.shape(bounds)} do not fit values of {views.shape}"
            ) from None
        wrong = ~((limits >= 0) & (limits < np.inf))
        if wrong.any() and (wrong & np.isfinite(views) & np.frombuffer(bytes(self._taken), np.bool_)).any():
            raise InputError("a reading's bound must be finite and not negative")
        return ticks, views, limits

    def _apply_changes(self) -> bytes:
        changes, self._changes = self._changes, []
        self._state.apply(changes)
        return members.pack_changes(changes)

    def snapshot(self) -> bytes:
        """Save the state, with the changes that no frame has carried yet."""
        own = {
            "sources": self._sources.tobytes(),
            "changes": members.pack_changes(self._changes),
            "taken": bytes(self._taken),
            "rooms": [list(pair) for pair in self._rooms.items()],
        }
        return dump_snapshot("group encoder", self._state.saved() | own)

    @classmethod
    def restore(cls, snapshot: bytes) -> Self:
        """Go on from a snapshot."""
        encoder = cls()
        with parse_snapshot("group encoder", snapshot) as saved:
            encoder._state = SharedState.restored(saved)
            encoder._sources = np.frombuffer(saved["sources"], SOURCE).copy()
            encoder._changes = members.unpack_changes(saved["changes"])
            encoder._taken = bytearray(saved["taken"])
            encoder._rooms = dict(saved["rooms"])
        encoder._room_taken = sum(encoder._rooms.values())
        encoder._free = [slot for slot, taken in enumerate(encoder._taken) if not taken]
        return encoder


class GroupDecoder:
    """Turns a group's frames, in their order, into views.

    A frame has no checksum of its own, so not all damage shows: compare `checksum` with the encoder's now and
    then. After a `WireError` the state is lost, and the group starts again or goes on from a snapshot.

    Args:
        max_streams: A group with more slots is refused.
    """

    def __init__(self, max_streams: int = MAX_STREAMS) -> None:
        self._state = SharedState(max_streams)
        self._coder = np.zeros(1, CODER)
        self._failed = False

    @property
    def slots(self) -> int:
        """How many columns the latest frame had."""
        return self._state.slots

    @property
    def checksum(self) -> int:
        """A CRC-32 of the state after the latest frame."""
        return self._state.checksum

    def decode(self, frame: bytes, limit: int = MAX_FRAME_READINGS) -> Decoded:
        """Read the next frame. One that is damaged, or has more than `limit` readings, raises `WireError`."""
        if self._failed:
            raise WireError("an earlier frame of the group was damaged")
        self._failed = True
        state, coder, buffer = self._state, self._coder, np.frombuffer(frame, np.uint8)
        coder["address"], coder["size"] = buffer.ctypes.data, len(buffer)
        ticks, changes = code_head(coder, state.group, 0, 0)
        if ticks < 0 or not 0 <= changes < len(frame) + (changes == 0):
            raise WireError("a group's frame is damaged or cut off")
        state.apply(members.unpack_changes(frame[len(frame) - changes :]))
        if not state.is_open:
            raise WireError("a group's frames are damaged, or not read from the first")
        if ticks * max(state.slots, 1) > limit:
            raise WireError(
                f"a frame has {ticks:,} ticks of {state.slots:,} streams; the limit is {limit:,} readings"
            )
        shape = (ticks, state.slots)
        decoded = Decoded(
            np.zeros(ticks, np.int64), np.zeros(shape), np.empty(shape), np.empty(shape, np.bool_)
        )
        _, length = code_ticks(coder, *state.arrays, _NO_SOURCES, 0, *decoded)
        if coder["damaged"][0] or length != len(frame) - changes:
            raise WireError("a group's frame is damaged or cut off")
        self._failed = False
        return decoded

    def snapshot(self) -> bytes:
        """Save the state."""
        if self._failed:
            raise WireError("an earlier frame of the group was damaged")
        return dump_snapshot("group decoder", self._state.saved())

    @classmethod
    def restore(cls, snapshot: bytes) -> Self:
        """Go on from a snapshot."""
        decoder = cls()
        with parse_snapshot("group decoder", snapshot) as saved:
            decoder._state = SharedState.restored(saved)
        return decoder
