"""What the routes share: the running service, the caller's rights, and their parameters."""

import time
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Query, Request
from fastapi.responses import Response

from fedmon.link.codec import dump_json, load_json
from server.live.api.feed import Feed
from server.live.api.shards import Shards
from server.live.core.access import Grant
from server.live.core.coordinator import Coordinator
from server.live.core.stream import LiveStream
from server.live.tuning.jobs import TuningJobs

MAX_BODY_BYTES = 1024 * 1024


@dataclass(frozen=True)
class Parts:
    coordinator: Coordinator
    feed: Feed
    shards: Shards
    tuning: TuningJobs


# Dependencies and routes are all `async`: FastAPI would run the others in threads, and nothing here locks.
async def _parts(request: Request) -> Parts:
    return request.app.state.parts


Live = Annotated[Parts, Depends(_parts)]
Match = Annotated[str, Query(max_length=1000, description="A shell pattern, or a selector as in PromQL.")]
Count = Annotated[int, Query(ge=0, lt=2**62)]
Before = Annotated[int | None, Query(ge=0, lt=2**62)]
Limit = Annotated[int, Query(ge=1, le=10_000)]


def cookie_name(request: Request) -> str:
    """Name the token's cookie by the port, since a browser sends a host's cookies to all of its ports."""
    return f"fedmon_{request.url.port or 0}"


def presented_secret(request: Request) -> str:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else request.cookies.get(cookie_name(request), "")


async def reader(request: Request, live: Live) -> Grant:
    grant = live.coordinator.tokens.grant(secret := presented_secret(request))
    if grant is None and secret:
        challenge = {"www-authenticate": 'Bearer error="invalid_token"'}
        raise HTTPException(401, "this token is wrong: it is not in the coordinator's --tokens", challenge)
    if grant is None:
        raise HTTPException(
            401, "this needs a token, as Authorization: Bearer", {"www-authenticate": "Bearer"}
        )
    if not grant.reads:
        raise HTTPException(403, "an agent's token cannot read")
    return grant


async def administrator(request: Request, grant: Annotated[Grant, Depends(reader)], live: Live) -> None:
    if not grant.administers:
        raise HTTPException(403, "changing settings needs an admin token")
    if live.coordinator.disk_failure:
        raise HTTPException(507, f"the coordinator cannot write: {live.coordinator.disk_failure}")


def find_stream(live: Parts, node: str) -> LiveStream:
    stream = live.coordinator.fleet.find(node)
    if stream is None or stream.progress.time is None:
        raise HTTPException(404, f"there is no stream {node!r}")
    return stream


async def read_body(request: Request, limit: int = MAX_BODY_BYTES) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise HTTPException(413, f"this request's body may have at most {limit:,} bytes")
    return bytes(body)


async def read_json(request: Request) -> Any:
    return load_json(await read_body(request) or b"{}")


def json_response(value: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(dump_json(value), status, headers, "application/json")


def saved(live: Parts, answer: object, status: int = 200) -> Response:
    """Commit a change, and only then answer."""
    if not live.coordinator.commit(time.monotonic()):
        raise HTTPException(507, "the disk is full or failing; the change is saved once there is room")
    return json_response(answer, status)
