"""An agent's side of one group, written by hand, so that one core can play a whole fleet."""

from collections.abc import Sequence

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.link.groups import MAX_JOINS, GroupFrame, Member, Members, dump_part, view_checksum
from fedmon.link.records import OpenGroup, Record
from fedmon.protocol.policies.compact.group import GroupEncoder

GROUP = 1
"""The group's number. Its members have the numbers after it."""


def opening(origin: str, names: Sequence[str], clock: str = "msZ") -> list[Record]:
    """Make the records that open a group of these streams."""
    members = [Member(slot, GROUP + 1 + slot, name, {}) for slot, name in enumerate(names)]
    joins = (Members((), members[first : first + MAX_JOINS]) for first in range(0, len(names), MAX_JOINS))
    return [
        (GROUP, OpenGroup(origin, 0, None, clock, 0, False)),
        *((GROUP, dump_part(part)) for part in joins),
    ]


class ScriptedGroup:
    """Codes the frames that follow an `opening`."""

    def __init__(self, streams: int, error: float) -> None:
        self._encoder, self._error, self._checksum = GroupEncoder(), error, 0
        for _ in range(streams):
            self._encoder.join()

    def frame(self, times: Ints, values: Floats) -> tuple[Record, Bools]:
        """Code some ticks. Returns their record, and where the view was corrected."""
        encoded = self._encoder.encode(times, values, self._error)
        self._checksum = view_checksum(self._checksum, np.asarray(times), encoded.views)
        return (GROUP, dump_part(GroupFrame(encoded.frame, self._checksum))), encoded.sent
