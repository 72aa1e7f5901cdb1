"""What a stream costs in bytes, as the objective of tuning."""

import numpy as np

from fedmon.core.stream import Stream
from fedmon.models.portable import PortableModel
from fedmon.protocol.policies.compact.group import MAX_FRAME_READINGS, GroupEncoder

_WARM_UP = 1024
"""Readings before the counted ones, from which the coder learns first."""
_WARM_UP_CYCLES = 4


def bytes_cost(
    stream: Stream, bound: float, model: PortableModel | None = None, start: int = 0, period: int = 0
) -> int:
    """Count the bytes of a stream's readings from row `start` on, as a group of its own.

    The model's own size, `len(pack_model(model))`, is paid once and is not in the count.
    """
    first = max(start - max(_WARM_UP, model.depth if model else 0, _WARM_UP_CYCLES * period), 0)
    encoder = GroupEncoder()
    encoder.set_model(encoder.join(stream.described.kind), model, first, period)

    def size(rows: slice) -> int:
        return len(encoder.encode(stream.times[rows], stream.values[rows, np.newaxis], bound).frame)

    size(slice(first, start))
    return sum(
        size(slice(at, at + MAX_FRAME_READINGS)) for at in range(start, len(stream), MAX_FRAME_READINGS)
    )
