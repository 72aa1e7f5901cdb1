"""Routes that read."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Request
from fastapi.responses import Response, StreamingResponse

from fedmon.link.codec import dump_json
from fedmon.report.view import COLUMNS, view_rows
from fedmon.series.writing import Rows, table_chunks
from server.live.api import describe, metrics
from server.live.api.common import (
    Live,
    Match,
    cookie_name,
    find_stream,
    json_response,
    presented_secret,
    reader,
)
from server.live.api.feed import MAX_LISTENERS
from server.live.core.access import Grant
from server.live.core.fleet import Status
from server.live.core.stream import LiveStream
from server.live.spelling import EARLIEST, LATEST, read_time
from server.live.storage import history

router = APIRouter(dependencies=[Depends(reader)])

_EVENTS_ON_A_PLOT = 500
_MAX_QUANTILES = 20

Count = Annotated[int, Query(ge=0, lt=2**62)]
Before = Annotated[int | None, Query(ge=0, lt=2**62)]
Limit = Annotated[int, Query(ge=1, le=10_000)]
Order = Literal["node", "-node", "value", "-value", "share", "-share"]

_SORT_KEYS: dict[str, Callable[[LiveStream], Any]] = {
    "node": lambda stream: stream.state.name,
    "value": lambda stream: -math.inf if math.isnan(stream.progress.value) else stream.progress.value,
    "share": lambda stream: stream.progress.messages / max(stream.progress.readings, 1),
}


@router.get("/api/streams")
async def list_streams(
    live: Live,
    match: Match = "*",
    q: str = "",
    status: Status | None = None,
    drifted: bool = False,
    sort: Order = "node",
    offset: Count = 0,
    limit: Count = 2**62 - 1,
) -> Response:
    fleet, now, sought = live.coordinator.fleet, time.monotonic(), q.casefold()
    streams = [
        stream
        for stream in fleet.matching(match)
        if sought in stream.state.name.casefold()
        and (status is None or fleet.status(stream, now) == status)
        and (stream.state.drift.drifted or not drifted)
    ]
    streams.sort(key=_SORT_KEYS[sort.lstrip("-")], reverse=sort.startswith("-"))
    page = describe.survey(fleet, streams[offset:][:limit])
    rows = b",".join([dump_json(describe.stream_row(*found)) async for found in page])
    return Response(
        b"[%s]" % rows, headers={"x-total-count": str(len(streams))}, media_type="application/json"
    )


@router.get("/api/stream")
async def show_stream(live: Live, node: str) -> Response:
    return json_response(_details(live, find_stream(live, node)))


@router.get("/api/history")
async def show_history(
    live: Live,
    node: str,
    start: str = "",
    end: str = "",
    last: Count = 0,
    points: Annotated[int, Query(ge=2, le=20_000)] = 1000,
) -> Response:
    store, stream = live.coordinator.store, find_stream(live, node)
    span = _span(stream, start, end)
    blocks = history.blocks_of(store, stream, *span)
    thinner, first = history.Thinner(points), LATEST
    for view in history.views(store, stream, history.latest(blocks, last) if last else blocks, *span):
        thinner.add(view)
        first = min([first, *view.times[:1].tolist()])
        await asyncio.sleep(0)
    plot = describe.history(stream, thinner.points(), thinner.run_length)
    events = live.coordinator.alerts.events_between(node, first, span[1], _EVENTS_ON_A_PLOT)
    return json_response(plot | {"events": events, "stream": _details(live, find_stream(live, node))})


@router.get("/api/view.csv")
async def export_view(
    live: Live, match: Match = "*", node: str | None = None, start: str = "", end: str = ""
) -> Response:
    streams = list(live.coordinator.fleet.matching(match)) if node is None else [find_stream(live, node)]
    store = live.coordinator.store
    spans = [_span(stream, start, end) for stream in streams]

    async def chunks() -> AsyncIterator[bytes]:
        yield next(table_chunks(COLUMNS, ()))
        for stream, span in zip(streams, spans, strict=True):
            for view in history.views(store, stream, history.blocks_of(store, stream, *span), *span):
                rows = view_rows(stream.state.name, stream.state.clock, view, stream.state.guaranteed)
                yield await asyncio.to_thread(_csv_lines, rows)

    return StreamingResponse(chunks(), media_type="text/csv; charset=utf-8")


@router.get("/api/summary")
async def show_summary(live: Live) -> Response:
    return json_response(
        describe.summary(live.coordinator, time.monotonic()) | {"tuning": live.tuning.status}
    )


@router.get("/api/aggregates")
async def show_aggregates(
    live: Live,
    match: Match = "*",
    quantile: Annotated[list[float] | None, Query(max_length=_MAX_QUANTILES)] = None,
    above: float | None = None,
    top: Annotated[int, Query(ge=1, le=1000)] = 5,
    ended: bool = False,
) -> Response:
    found = await live.shards.moment(match, ended)
    return json_response(
        await asyncio.to_thread(describe.fleet_aggregates, found, quantile or [0.5], above, top)
    )


@router.get("/api/events")
async def list_events(
    live: Live, node: str | None = None, before: Before = None, limit: Limit = 100
) -> Response:
    live.coordinator.commit(time.monotonic())
    return json_response(live.coordinator.alerts.events(node, before, limit))


@router.get("/api/alerts")
async def list_alerts(live: Live, before: Before = None, limit: Limit = 100) -> Response:
    live.coordinator.commit(time.monotonic())
    return json_response(live.coordinator.alerts.alerts(before, limit))


@router.get("/api/live")
async def listen(live: Live, match: Match = "*", node: str | None = None, updates: bool = True) -> Response:
    if live.feed.is_full:
        raise HTTPException(429, f"at most {MAX_LISTENERS} clients can listen at once")
    events = live.feed.listen(match, node, updates)
    return StreamingResponse(events, media_type="text/event-stream", headers={"x-accel-buffering": "no"})


@router.get("/api/agents")
async def list_agents(live: Live) -> Response:
    now = time.monotonic()
    return json_response([describe.agent_row(agent, now) for agent in live.coordinator.fleet.agents.values()])


@router.get("/api/settings")
async def show_settings(live: Live) -> Response:
    return json_response(live.coordinator.settings.to_dict())


@router.get("/api/rules")
async def list_rules(live: Live) -> Response:
    return json_response([rule.to_dict() for rule in live.coordinator.alerts.rules])


@router.get("/api/tuning")
async def show_tuning(live: Live) -> Response:
    return json_response(live.tuning.status)


@router.api_route("/api/session", methods=["GET", "POST"])
async def sign_in(request: Request, live: Live, grant: Annotated[Grant, Depends(reader)]) -> Response:
    """Say who the caller is. POST keeps the token in a cookie, since an EventSource sends no headers."""
    guarded = bool(live.coordinator.tokens)
    response = json_response({"tokens": guarded, "name": grant.name, "admin": grant.administers})
    if guarded and request.method == "POST":
        secret, secure = presented_secret(request), request.url.scheme == "https"
        response.set_cookie(cookie_name(request), secret, httponly=True, samesite="strict", secure=secure)
    return response


@router.get("/metrics")
async def show_metrics(live: Live, match: Match = "*") -> Response:
    return Response(await metrics.exposition(live.coordinator, match), media_type=metrics.CONTENT_TYPE)


def _details(live: Live, stream: LiveStream) -> describe.Json:
    fleet = live.coordinator.fleet
    return describe.stream_details(
        stream, fleet.current(stream, time.monotonic()), fleet.agents[stream.state.agent]
    )


def _span(stream: LiveStream, start: str, end: str) -> tuple[int, int]:
    clock = stream.state.clock
    return read_time(start, clock) if start else EARLIEST, read_time(end, clock) if end else LATEST


def _csv_lines(rows: Rows) -> bytes:
    _header, *lines = table_chunks(COLUMNS, [rows])
    return b"".join(lines)
