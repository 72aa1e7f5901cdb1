"""Routes that change things. A change for an agent waits on disk until that agent has made it."""

import time
from collections import defaultdict
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request
from fastapi.responses import Response

from fedmon.core.errors import InputError
from fedmon.link.codec import dump_json
from fedmon.protocol import Plan
from server.live.api.common import (
    Live,
    Match,
    administrator,
    find_stream,
    json_response,
    read_body,
    read_json,
    saved,
)
from server.live.tuning.jobs import Busy

router = APIRouter(dependencies=[Depends(administrator)])

_STREAMS_PER_COMMAND = 4000
_MAX_PLAN_BYTES = 64 * 1024 * 1024
_MAX_NODE_PLAN_BYTES = 8 * 1024 * 1024


@router.patch("/api/streams")
async def change_streams(
    request: Request, live: Live, match: Match = "", node: str | None = None
) -> Response:
    coordinator, changes = live.coordinator, await read_json(request)
    if not match and node is None:
        raise InputError("name a stream with ?node=, or several with ?match=, such as match=*")
    streams = coordinator.fleet.matching(match) if node is None else [find_stream(live, node)]
    numbers = defaultdict(list)
    for stream in streams:
        if stream.state.number:
            numbers[coordinator.fleet.agents[stream.state.agent]].append(stream.state.number)
    if not numbers:
        raise HTTPException(404, "no stream matches")
    for agent in numbers:
        agent.settings.streams.changed(changes)
    for agent, own in numbers.items():
        for first in range(0, len(own), _STREAMS_PER_COMMAND):
            body = {"streams": own[first : first + _STREAMS_PER_COMMAND], "changes": changes}
            coordinator.command(agent, "streams", body)
    return saved(live, {"streams": sum(map(len, numbers.values())), "agents": len(numbers)}, 202)


@router.delete("/api/stream")
async def delete_stream(live: Live, node: str) -> Response:
    fleet, now = live.coordinator.fleet, time.monotonic()
    stream = find_stream(live, node)
    if fleet.status(stream, now) == "live":
        raise Busy(f"the stream {node!r} is live; stop its agent first")
    fleet.delete(stream)
    return saved(live, {"deleted": node})


@router.patch("/api/agents/{agent}")
async def change_agent(request: Request, live: Live, agent: str) -> Response:
    known, changes = live.coordinator.fleet.agents, await read_json(request)
    if agent != "*" and agent not in known:
        raise HTTPException(404, f"there is no agent {agent!r}")
    agents = list(known.values()) if agent == "*" else [known[agent]]
    for each in agents:
        each.settings.changed(changes)
    for each in agents:
        live.coordinator.command(each, "agent", changes)
    return saved(live, {"agents": len(agents)}, 202)


@router.patch("/api/settings")
async def change_settings(request: Request, live: Live) -> Response:
    live.coordinator.configure(await read_json(request))
    return saved(live, live.coordinator.settings.to_dict())


@router.put("/api/plan")
async def deliver_plan(request: Request, live: Live) -> Response:
    plan = Plan.from_bytes(await read_body(request, _MAX_PLAN_BYTES), "the request")
    plans = {name: node.to_json() for name, node in plan.nodes.items()}
    for name, node in plans.items():
        if len(dump_json(node)) > _MAX_NODE_PLAN_BYTES:
            raise InputError(f"the plan for {name!r} has more than {_MAX_NODE_PLAN_BYTES:,} bytes")
    planned = live.tuning.deliver(plans)
    return saved(live, {"planned": planned, "unknown": len(plans) - planned}, 202)


@router.post("/api/tuning")
async def start_tuning(
    live: Live,
    match: Match = "*",
    drifted: bool = False,
    trials: Annotated[int | None, Query(ge=0, le=1000)] = None,
    seed: Annotated[int | None, Query(ge=0, lt=2**31)] = None,
) -> Response:
    matching = live.coordinator.fleet.matching(match)
    streams = (stream for stream in matching if stream.state.drift.drifted or not drifted)
    live.tuning.start(streams, "request", time.monotonic(), trials, seed)
    return json_response(live.tuning.status, 202)
