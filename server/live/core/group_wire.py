"""Decoding a group's records, and the forms in which a restart finds them: a checkpoint and a log."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.errors import WireError
from fedmon.core.snapshot import dump_snapshot, parse_snapshot, restored
from fedmon.core.varints import read_varint, varint
from fedmon.link.groups import (
    MAX_FRAME_VALUES,
    MAX_MEMBERS,
    GroupEnd,
    GroupFrame,
    Members,
    PartReader,
    view_checksum,
)
from fedmon.link.records import Wire
from fedmon.protocol.policies.compact.group import Decoded, GroupDecoder, GroupEncoder
from server.live.core.table import PROGRESS, FleetTable

_MOST_SLOTS_COMPRESSED = 2048
"""Compressing a larger group's checkpoint would hold up other frames for too long."""


class DecodedTicks(NamedTuple):
    """One or more ticks, whose checksum has matched."""

    decoded: Decoded
    row: int
    """Its first tick."""
    latest: int
    """The latest time of any tick so far."""
    size: int
    """Its bytes, and those of the other parts since the frame before."""

    @property
    def slots(self) -> int:
        return self.decoded.views.shape[1]


@dataclass(eq=False)
class GroupWire:
    """Turns a group's records into frames and changes of members. A `WireError` ends its use."""

    row: int
    latest: int
    checksum: int = 0
    decoder: GroupDecoder = field(default_factory=lambda: GroupDecoder(MAX_MEMBERS))
    _reader: PartReader = field(default_factory=PartReader)
    _size: int = 0

    @property
    def is_between_parts(self) -> bool:
        return not self._reader.pending

    def feed(self, record: Wire) -> DecodedTicks | Members | GroupEnd | None:
        """Take a record, and return what it completes."""
        self._size += len(record.data)
        part = self._reader.feed(record)
        if not isinstance(part, GroupFrame):
            return part
        decoded = self.decoder.decode(part.data, MAX_FRAME_VALUES)
        self.checksum = view_checksum(self.checksum, decoded.times, decoded.views)
        if not part.agrees_with(self.checksum):
            raise WireError("a group's view differs from its agent's")
        if not (ticks := len(decoded.times)):
            return None
        self.latest = max(self.latest, int(decoded.times[0] if ticks == 1 else decoded.times.max()))
        frame = DecodedTicks(decoded, self.row, self.latest, self._size)
        self.row, self._size = self.row + ticks, 0
        return frame


class SegmentStart(NamedTuple):
    """A group at the start of a segment: its wire, and its members' ids and rows of the fleet's table."""

    wire: GroupWire
    ids: Ints
    progress: np.ndarray

    def dump(self) -> bytes:
        wire = self.wire
        state = {
            "row": wire.row,
            "latest": wire.latest,
            "checksum": wire.checksum,
            "decoder": wire.decoder.snapshot(),
        }
        state |= {"ids": self.ids, "progress": self.progress}
        return dump_snapshot("checkpoint", state, compress=wire.decoder.slots <= _MOST_SLOTS_COMPRESSED)

    @classmethod
    def load(cls, data: bytes) -> Self:
        """Undo `dump`. Raises `InputError` on damage."""
        with parse_snapshot("checkpoint", data) as state:
            wire = GroupWire(
                state["row"], state["latest"], state["checksum"], GroupDecoder.restore(state["decoder"])
            )
            return cls(wire, state["ids"], restored(np.zeros(1, PROGRESS), state["progress"]))


def warm_up_groups() -> None:
    """Compile the kernels that a group's frames need."""
    encoder, table = GroupEncoder(), FleetTable()
    encoder.join()
    decoded = GroupDecoder().decode(encoder.encode([0], [[0.0]], 0.5).frame)
    table.record(np.array([table.allocate()]), decoded.times, *decoded, 0)


def log_entry(record: Wire) -> bytes:
    return varint(2 * len(record.data) + record.checked) + record.data


def log_entries(log: bytes) -> Iterator[Wire]:
    """Read the records that `log_entry` wrote."""
    at = 0
    while at < len(log):
        head, start = read_varint(log, at)
        at = start + head // 2
        yield Wire(log[start:at], bool(head % 2))
