"""Routes that read the present: streams, hosts, agents, aggregates and settings."""

import math
import time
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Depends, HTTPException, Query, Request
from fastapi.responses import Response, StreamingResponse

from fedmon.core.arrays import Ints
from fedmon.core.errors import InputError
from fedmon.core.selector import Selector
from fedmon.link.codec import dump_json
from server.live.api import describe, metrics
from server.live.api.common import (
    Count,
    Live,
    Match,
    cookie_name,
    find_stream,
    json_response,
    presented_secret,
    reader,
)
from server.live.api.feed import MAX_LISTENERS
from server.live.api.present import survey
from server.live.core import aggregation
from server.live.core.access import Grant
from server.live.core.coordinator import Coordinator
from server.live.core.fleet import STATUSES, Status
from server.live.core.rates import CounterRates
from server.live.core.selection import AGENT, LIKE, PartOfName, WordSearch

router = APIRouter(dependencies=[Depends(reader)])

_MAX_QUANTILES = 20
_MAX_LABELS = 8

Order = Annotated[str, Query(pattern="^-?(node|value|share|host|metric|rate)$")]
_LABEL_ORDERS = {"host": ("host", "__name__"), "metric": ("__name__", "host")}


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
    search: Annotated[str, Query(max_length=1000)] = "",
) -> Response:
    coordinator, fleet = live.coordinator, live.coordinator.fleet
    await fleet.prepare(
        match, PartOfName(q), WordSearch(search), labels=_LABEL_ORDERS.get(sort.lstrip("-"), ())
    )
    indexes = fleet.filter(WordSearch(search), fleet.filter(PartOfName(q), fleet.select(match, by_name=True)))
    if status is not None:
        indexes = indexes[fleet.latest(indexes, time.monotonic()).statuses == STATUSES.index(status)]
    if drifted:
        indexes = indexes[fleet.table.flags["drifted"][indexes]]
    page = _sorted(coordinator, indexes, sort)[offset:][:limit]
    streams = fleet.streams_at(page)
    rates = dict(zip(streams, describe.rates(coordinator, page), strict=True))
    rows = [
        dump_json(describe.stream_row(each, now, rates[each])) async for each, now in survey(fleet, streams)
    ]
    return Response(
        b"[%s]" % b",".join(rows), headers={"x-total-count": str(len(indexes))}, media_type="application/json"
    )


@router.get("/api/stream")
async def show_stream(live: Live, node: str) -> Response:
    return json_response(describe.stream_details(live.coordinator, find_stream(live, node)))


@router.get("/api/hosts")
async def list_hosts(live: Live, match: Match = "*") -> Response:
    await live.coordinator.fleet.prepare(match, labels=["host", AGENT])
    return json_response(describe.hosts(live.coordinator.fleet, match, time.monotonic()))


@router.get("/api/metrics")
async def list_metrics(live: Live, match: Match = "*") -> Response:
    await live.coordinator.fleet.prepare(match, labels=["host", LIKE])
    return json_response(describe.metrics(live.coordinator.fleet, match, time.monotonic()))


@router.get("/api/agents")
async def list_agents(live: Live) -> Response:
    now = time.monotonic()
    return json_response([describe.agent_row(agent, now) for agent in live.coordinator.fleet.agents.values()])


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
    by: Annotated[list[str] | None, Query(max_length=_MAX_LABELS)] = None,
    rate: bool = False,
) -> Response:
    if not all(map(math.isfinite, [above or 0, *(quantile or ())])):
        raise InputError("above and quantile must be finite numbers")
    labels = tuple(
        dict.fromkeys(label.strip() for each in by or () for label in each.split(",") if label.strip())
    )
    query = aggregation.Query(match, ended, tuple(quantile or [0.5]), above, top, labels[:_MAX_LABELS], rate)
    return json_response(await live.shards.aggregate(query))


@router.get("/api/live")
async def listen(live: Live, match: Match = "*", node: str | None = None, updates: bool = True) -> Response:
    if live.feed.is_full:
        raise HTTPException(429, f"at most {MAX_LISTENERS} clients can listen at once")
    events = live.feed.listen(Selector.parse(match), node, updates)
    return StreamingResponse(events, media_type="text/event-stream", headers={"x-accel-buffering": "no"})


@router.get("/api/settings")
async def show_settings(live: Live) -> Response:
    return json_response(live.coordinator.settings.to_dict())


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


def _sorted(coordinator: Coordinator, indexes: Ints, order: str) -> Ints:
    """Sort streams that are in order of name. Equal ones stay so."""
    fleet, name = coordinator.fleet, order.lstrip("-")
    progress, keys = fleet.table.progress, []
    if name == "node":
        keys = [np.arange(len(indexes))]
    elif name == "share":
        keys = [progress["messages"][indexes] / np.maximum(progress["readings"][indexes], 1)]
    elif name in ("value", "rate"):
        values = (
            progress["value"][indexes]
            if name == "value"
            else coordinator.extension(CounterRates).read(indexes)[1]
        )
        keys = [np.where(np.isnan(values), -np.inf, values)]
    for label in _LABEL_ORDERS.get(name, ()):
        codes, texts = fleet.label_codes(label, indexes)
        keys.append(np.argsort(sorted(range(len(texts)), key=texts.__getitem__))[codes])
    return indexes[np.lexsort([-key if order.startswith("-") else key for key in reversed(keys)])]
