"""Reading a stream's stored view back, from the blocks of its own wires and the segments of its groups."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fedmon.core.errors import FedmonError, InputError
from fedmon.protocol import View
from server.live.core.stream import LiveStream
from server.live.core.table import Progress
from server.live.core.wire import decoder_for
from server.live.spelling import EARLIEST, LATEST
from server.live.storage.store import Block, Store

Piece = Callable[[], View]
"""Reads some consecutive readings. There are none if they have expired since it was listed."""


def read(
    store: Store, stream: LiveStream, start: int = EARLIEST, end: int = LATEST, last: int = 0
) -> Iterator[View]:
    """Yield a stream's readings from `start` to `end`, or the `last` so many of those, in pieces."""
    found, surplus = pieces(store, stream, start, end), 0
    if last:
        first, surplus = len(found), -last
        while first and surplus < 0:
            first -= 1
            surplus += len(found[first]())
        found = found[first:]
    for piece in found:
        yield piece()[max(surplus, 0) :]
        surplus = 0


def pieces(store: Store, stream: LiveStream, start: int, end: int) -> list[Piece]:
    """List the pieces that may have readings from `start` to `end`, in order."""
    state = stream.state
    blocks = store.blocks(state.id, start, end)
    if stream.wire and (block := stream.wire.open_block()) and block.touches(start, end):
        blocks.append(block)
    found = [(block.id, partial(_read_block, store, state.id, block)) for block in blocks]
    for span in store.segments.spans(state.id) + ([state.span] if state.span else []):
        touched = store.segments.touched(span, start, end)
        found += [(span.id, partial(store.segments.read, span, segment)) for segment in touched]
    found.sort(key=lambda entry: entry[0])
    return [
        partial(_cut, piece, start, min([end, *(time for up_to, time in state.voided if number <= up_to)]))
        for number, piece in found
    ]


def with_last_reading(store: Store, stream: LiveStream) -> Progress:
    """Give a stream's progress the last reading that its history has."""
    view = View.join(read(store, stream, last=1))
    if not len(view):
        return stream.progress._replace(time=None)
    return stream.progress._replace(
        time=int(view.times[0]), value=float(view.values[0]), bound=float(view.bounds[0])
    )


def _read_block(store: Store, stream: int, block: Block) -> View:
    wire = store.database.read(block.id)[: block.size]
    if len(wire) < block.size:
        return View.join([])
    try:
        return decoder_for(store, stream, block.id).feed(wire)[block.skipped :]
    except InputError as error:
        raise FedmonError(
            f"{store.database.path}: some of this stream's history is damaged: {error}"
        ) from None


def _cut(piece: Piece, start: int, end: int) -> View:
    view = piece()
    if (start, end) == (EARLIEST, LATEST):
        return view
    return view[np.searchsorted(view.times, start) : np.searchsorted(view.times, end, "right")]
