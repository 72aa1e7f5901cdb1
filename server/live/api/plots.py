"""Routes that read history: for plots, and as CSV."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Annotated

from fastapi import APIRouter, Depends, Query
from fastapi.responses import Response, StreamingResponse

from fedmon.core.duration import parse_duration
from fedmon.core.selector import Selector
from fedmon.core.stream import TICKS_PER_SECOND
from fedmon.protocol import View
from fedmon.report.view import COLUMNS, view_rows
from fedmon.series.writing import Rows, table_chunks
from server.live.api import describe
from server.live.api.common import Count, Live, Match, find_stream, json_response, reader
from server.live.api.describe import Json
from server.live.api.thinning import RateThinner, Thinner
from server.live.core.fleet import TURN_SECONDS
from server.live.core.stream import LiveStream
from server.live.spelling import EARLIEST, LATEST, read_time
from server.live.storage import history
from server.live.storage.store import Store

router = APIRouter(dependencies=[Depends(reader)])

_BATCH_READINGS = 8192


@dataclass
class TimeRange:
    """The parameters that choose some of a stream's history."""

    start: str = ""
    end: str = ""
    window: str = ""
    """A duration that ends at `end`, or else at the stream's last reading."""

    def of(self, stream: LiveStream) -> tuple[int, int]:
        """Find the first and the last time, in the stream's clock."""
        clock = stream.state.clock
        start = read_time(self.start, clock) if self.start else EARLIEST
        end = read_time(self.end, clock) if self.end else LATEST
        if self.window:
            length = round(parse_duration(self.window, "window") * TICKS_PER_SECOND.get(clock.unit, 1))
            start = max(start, (end if self.end else stream.progress.time or 0) - length)
        return start, end


Range = Annotated[TimeRange, Depends()]
Points = Annotated[int, Query(ge=2, le=20_000)]


@router.get("/api/history")
async def show_history(
    live: Live, node: str, span: Range, last: Count = 0, points: Points = 1000, rate: bool = False
) -> Response:
    stream = find_stream(live, node)
    start, end = span.of(stream)
    plot, first = await _plot(live.coordinator.store, stream, (start, end), last, points, rate)
    stream = find_stream(live, node)
    for extension in live.coordinator.extensions:
        plot |= extension.annotate(stream, first, end)
    return json_response(plot | {"stream": describe.stream_details(live.coordinator, stream)})


@router.get("/api/plot")
async def show_plot(
    live: Live,
    span: Range,
    match: Match = "*",
    last: Count = 0,
    points: Annotated[int, Query(ge=2, le=2000)] = 500,
    rate: bool = False,
    limit: Annotated[int, Query(ge=1, le=200)] = 20,
) -> Response:
    fleet = live.coordinator.fleet
    await fleet.prepare(match)
    indexes, series = fleet.select(match, by_name=True), []
    for stream in fleet.streams_at(indexes[:limit]):
        plot, _ = await _plot(fleet.store, stream, span.of(stream), last, points, rate)
        series.append({"node": stream.name, "metadata": describe.metadata(stream)} | plot)
    return json_response({"series": series, "matched": len(indexes)})


@router.get("/api/view.csv")
async def export_view(live: Live, span: Range, match: Match = "*", node: str | None = None) -> Response:
    fleet, selector = live.coordinator.fleet, Selector.parse(match)
    streams = fleet.matching(selector) if node is None else [find_stream(live, node)]
    spans = [span.of(stream) for stream in streams]  # Here, a wrong time can still be answered with 400.
    live.coordinator.commit(time.monotonic())

    async def archived() -> AsyncIterator[LiveStream]:
        listed = {stream.state.id for stream in streams}
        for stream in fleet.in_archive() if node is None else ():
            await asyncio.sleep(0)
            if stream.state.id not in listed and selector.matches(stream.name, stream.metadata):
                yield stream

    async def lines(stream: LiveStream, times: tuple[int, int]) -> AsyncIterator[bytes]:
        async for view in _batches(history.read(fleet.store, stream, *times)):
            rows = view_rows(stream.name, stream.state.clock, view, stream.state.guaranteed)
            yield await asyncio.to_thread(_csv_lines, rows)

    async def chunks() -> AsyncIterator[bytes]:
        yield next(table_chunks(COLUMNS, ()))
        for stream, times in zip(streams, spans, strict=True):
            async for chunk in lines(stream, times):
                yield chunk
        async for stream in archived():
            async for chunk in lines(stream, span.of(stream)):
                yield chunk

    return StreamingResponse(chunks(), media_type="text/csv; charset=utf-8")


async def _plot(
    store: Store, stream: LiveStream, times: tuple[int, int], last: int, points: int, rate: bool
) -> tuple[Json, int]:
    """Thin some history. Returns its first time too. With `rate`, a counter gives its increase per second."""
    clock, first = stream.state.clock, LATEST
    rate &= stream.metadata.kind == "counter"
    thinner = RateThinner(points, TICKS_PER_SECOND.get(clock.unit, 1)) if rate else Thinner(points)
    async for view in _batches(history.read(store, stream, *times, last)):
        thinner.add(view)
        first = min(first, int(view.times[0]))
    return describe.history(stream, thinner.points(), thinner.run_length) | {"rate": rate}, first


async def _batches(views: Iterator[View]) -> AsyncIterator[View]:
    """Join short views, and pause now and then."""
    batch: list[View] = []
    readings, paused_at = 0, time.monotonic()
    for view in chain(views, [None]):
        if view is not None:
            batch.append(view)
            readings += len(view)
        if readings >= _BATCH_READINGS or (view is None and readings):
            yield View.join(batch)
            batch, readings = [], 0
        if time.monotonic() - paused_at > TURN_SECONDS:
            await asyncio.sleep(0)
            paused_at = time.monotonic()


def _csv_lines(rows: Rows) -> bytes:
    _header, *lines = table_chunks(COLUMNS, [rows])
    return b"".join(lines)
