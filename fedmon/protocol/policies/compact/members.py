"""A group's state, and the changes to its members that frames carry. Both ends apply them alike."""

import math
import zlib
from typing import Annotated, Any, Self

import msgspec
import numpy as np

from fedmon.core.errors import WireError
from fedmon.models.program import CELL
from fedmon.protocol.policies.compact.learned.pools import Pools, Room
from fedmon.protocol.policies.compact.learned.weights import starting_weights
from fedmon.protocol.policies.compact.names import compress, decompress
from fedmon.protocol.policies.compact.state import GROUP, MAX_THRESHOLDS, STATE, STREAM

VERSION = 1
MAX_STREAMS = 1 << 17
MAX_CHANGED = 8 * MAX_STREAMS
"""Slots that one frame's changes touch, each as often as it is named. It bounds a decoder's work."""
MAX_OF_READING = 0.5
MIN_OF_READING = 1e-9
MAX_PERIOD = 16384


class GroupStart(msgspec.Struct, array_like=True, tag=0):
    """The first change of a group's first frame."""

    version: int
    weights: Annotated[int, msgspec.Meta(ge=0)]
    """The version of the network's starting weights, or 0 for counts alone."""
    max_delay: Annotated[int, msgspec.Meta(ge=-1, le=2**31)]


class _Run(msgspec.Struct, array_like=True, omit_defaults=True):
    """A change to `count` slots in a row."""

    first: Annotated[int, msgspec.Meta(ge=0)]
    count: Annotated[int, msgspec.Meta(ge=1)]


class Join(_Run, tag=1):
    kind: Annotated[int, msgspec.Meta(ge=1, le=STATE)]
    of_reading: Annotated[float, msgspec.Meta(ge=0, le=MAX_OF_READING)] = 0.0


class Leave(_Run, tag=2):
    pass


class SetThresholds(_Run, tag=3):
    thresholds: Annotated[list[float], msgspec.Meta(max_length=MAX_THRESHOLDS + 1)]


class SetPlan(_Run, tag=4):
    period: Annotated[int, msgspec.Meta(ge=0, le=MAX_PERIOD)]
    model: bytes
    row: Annotated[int, msgspec.Meta(ge=0, le=2**62)]


Change = GroupStart | Join | Leave | SetThresholds | SetPlan

_READER = msgspec.msgpack.Decoder(list[Change])


def add_change(changes: list[Change], change: Join | Leave | SetThresholds | SetPlan) -> None:
    """Append a change of one slot, or lengthen the last run by it."""
    last = changes[-1] if changes else None
    if isinstance(last, _Run) and last == msgspec.structs.replace(
        change, first=change.first - last.count, count=last.count
    ):
        last.count += 1
    else:
        changes.append(change)


def pack_changes(changes: list[Change]) -> bytes:
    return compress(msgspec.msgpack.encode(changes)) if changes else b""


def unpack_changes(packed: bytes) -> list[Change]:
    try:
        return _READER.decode(decompress(packed)) if packed else []
    except msgspec.DecodeError as error:
        raise WireError(f"a group's changes are damaged: {error}") from None


def grown(array: np.ndarray, length: int) -> np.ndarray:
    """The array, or a copy with zeros after it, so that it has at least `length` elements."""
    if length <= len(array):
        return array
    longer = np.zeros(max(length, len(array) * 5 // 4), array.dtype)
    longer.view(np.uint8)[: array.nbytes] = array.view(np.uint8)  # Padding too, for the checksum.
    return longer


class SharedState:
    """All that the two ends of a group have in common."""

    def __init__(self, max_streams: int = MAX_STREAMS) -> None:
        self.group = np.zeros(1, GROUP)
        self.pools = Pools()
        self.slots = 0
        self.is_open = False
        self._streams = np.zeros(0, STREAM)
        self._max_streams = max_streams

    @property
    def streams(self) -> np.ndarray:
        return self._streams[: self.slots]

    @property
    def checksum(self) -> int:
        return zlib.crc32(self.streams.view(np.uint8).data, zlib.crc32(self.group.view(np.uint8).data))

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """What `code_ticks` works on."""
        return self.group, self.streams, self.pools.programs, self.pools.memory

    def apply(self, changes: list[Change]) -> None:
        """Make a frame's changes. One that makes no sense raises `WireError`."""
        if sum(change.count for change in changes if isinstance(change, _Run)) > MAX_CHANGED:
            raise WireError("a frame changes too many slots")
        for change in changes:
            self._apply(change)
        if changes:
            self.pools.arrange(self.streams)

    def _apply(self, change: Change) -> None:
        if isinstance(change, GroupStart) == self.is_open:
            raise WireError("a group's frames are damaged, or not read from the first")
        if isinstance(change, GroupStart):
            self._open(change)
        elif isinstance(change, Join):
            self._join(change)
        elif isinstance(change, Leave):
            leaving = self._members(change)
            self.pools.assign(self.streams, change.first, change.count, Room.of(b"", 0))
            leaving.view(np.uint8)[:] = 0
        elif isinstance(change, SetThresholds):
            self._set_thresholds(change)
        else:
            self._members(change)["row"] = change.row
            self.pools.assign(self.streams, change.first, change.count, Room.of(change.model, change.period))

    def _open(self, change: GroupStart) -> None:
        if change.version != VERSION:
            raise WireError(f"the group has version {change.version}; this fedmon reads version {VERSION}")
        if change.weights:
            self.group["weights"] = starting_weights(change.weights)
        self.group["learned"], self.group["max_delay"] = change.weights, change.max_delay
        self.is_open = True

    def _join(self, change: Join) -> None:
        stop = change.first + change.count
        if stop > self._max_streams:
            raise WireError(f"a group may have {self._max_streams:,} streams, not {stop:,}")
        if change.first > self.slots or self.streams["kind"][change.first : stop].any():
            raise WireError("a stream joins a group at a slot that is not free")
        if 0 < change.of_reading < MIN_OF_READING:
            raise WireError("a stream's relative bound is damaged")
        self._streams, self.slots = grown(self._streams, stop), max(self.slots, stop)
        joined = self._streams[change.first : stop]
        joined["kind"], joined["of_reading"] = change.kind, change.of_reading
        joined["stride"] = joined["width"] = 1

    def _members(self, run: _Run) -> np.ndarray:
        members = self.streams[run.first : run.first + run.count]
        if len(members) != run.count or not members["kind"].all():
            raise WireError("a change to a group names a slot that is free")
        return members

    def _set_thresholds(self, change: SetThresholds) -> None:
        if not all(map(math.isfinite, change.thresholds)):
            raise WireError("a stream's thresholds are damaged")
        members = self._members(change)
        members["threshold_count"] = len(change.thresholds)
        members["thresholds"] = (change.thresholds + [0.0] * MAX_THRESHOLDS)[:MAX_THRESHOLDS]

    def saved(self) -> dict[str, Any]:
        """As data for a snapshot."""
        return {
            "version": VERSION,
            "is_open": self.is_open,
            "max_streams": self._max_streams,
            "group": self.group.tobytes(),
            "streams": self.streams.view(np.uint8).tobytes(),
            "programs": self.pools.programs.tobytes(),
            "memory": self.pools.memory.tobytes(),
        }

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        """The inverse of `saved`."""
        if saved["version"] != VERSION:
            raise WireError(f"the group has version {saved['version']}; this fedmon reads version {VERSION}")
        state = cls(saved["max_streams"])
        state.group = np.frombuffer(saved["group"], np.uint8).copy().view(GROUP).reshape(1)
        state._streams = np.frombuffer(saved["streams"], np.uint8).copy().view(STREAM)
        state.pools = Pools(
            np.frombuffer(saved["programs"], CELL).copy(), np.frombuffer(saved["memory"]).copy()
        )
        state.slots, state.is_open = len(state._streams), saved["is_open"]
        return state
