"""The routes of `--listen`. Each answers as the senders of its protocol expect.

All of them retry after 503, and drop a request after 400. Prometheus and Telegraf drop one after 429 too,
so a full spool is a 503. Everything here runs on one event loop, and only the wait for the disk leaves it.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable

from google.protobuf import json_format
from google.protobuf.message import Message
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceResponse
from starlette.applications import Starlette
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from client.agent.runner import Runner
from client.agent.sources.formats.compression import TooLargeError, UnsupportedError
from client.agent.sources.formats.influx import InfluxDecoder
from client.agent.sources.formats.otlp import OtlpDecoder
from client.agent.sources.formats.remote_write import RemoteWriteDecoder
from client.agent.sources.formats.samples import Naming, Samples
from client.agent.sources.inlet import Inlet
from client.agent.sources.listen.requests import BodyReader, check_sender
from fedmon.core.errors import FedmonError, InputError
from fedmon.prometheus.messages import Status

_Endpoint = Callable[[Request], Awaitable[Response]]

_JSON, _PROTOBUF = "application/json", "application/x-protobuf"
_OTLP_PATH = "/v1/metrics"
_RETRY_AFTER = {"retry-after": "5"}
_STATUS_OF = ((TooLargeError, 413), (UnsupportedError, 415), (InputError, 400), (FedmonError, 503))
_REMOTE_WRITE_LINGER_SECONDS = 6.0
"""Prometheus cuts a scrape into requests, and holds the last part back for up to 5 s."""


class WriteRoutes:
    """Decodes requests, and answers with success once their samples are on the agent's disk."""

    def __init__(self, runner: Runner, naming: Naming, token: str, missing: str) -> None:
        self._runner, self._token, self._bodies = runner, token, BodyReader()
        self._prometheus, self._otlp = RemoteWriteDecoder(naming), OtlpDecoder(naming)
        self._influx = InfluxDecoder(naming)
        self._next_sync: asyncio.Task[None] | None = None
        self.inlet = Inlet(runner, "--listen", missing, resent=True)
        writes = {
            "/api/v1/write": self._take_remote_write,
            _OTLP_PATH: self._take_otlp,
            "/write": self._take_influx,
            "/api/v2/write": self._take_influx,
        }
        self.app = Starlette(
            routes=[
                *(Route(path, self._guarded(take), methods=["POST"]) for path, take in writes.items()),
                Route("/query", self._guarded(self._create_database), methods=["GET", "POST"]),
                Route("/ping", _pong),
                Route("/health", _health),
            ],
            exception_handlers={404: _list_routes},
        )

    def _guarded(self, endpoint: _Endpoint) -> _Endpoint:
        async def answer(request: Request) -> Response:
            try:
                check_sender(request, self._token)
                return await endpoint(request)
            except HTTPException as error:
                status, reason, headers = error.status_code, error.detail, dict(error.headers or {})
            except FedmonError as error:
                status = next(status for kind, status in _STATUS_OF if isinstance(error, kind))
                reason, headers = str(error), {}
            self._runner.report(f"--listen answered {status} on {request.url.path}: {reason}")
            return _failure(request, status, reason, headers | (_RETRY_AFTER if status == 503 else {}))

        return answer

    async def _take_remote_write(self, request: Request) -> Response:
        if "io.prometheus.write.v2" in request.headers.get("content-type", ""):
            raise UnsupportedError("only remote write 1.0 is supported: send prometheus.WriteRequest")
        samples = self._prometheus.decode(await self._bodies.read(request, "snappy"))
        return _all_or_400(request, await self._store(samples, "remote write", _REMOTE_WRITE_LINGER_SECONDS))

    async def _take_influx(self, request: Request) -> Response:
        body, precision = await self._bodies.read(request), request.query_params.get("precision") or "ns"
        samples = self._influx.decode(body, precision, time.time_ns() // 10**6)
        return _all_or_400(request, await self._store(samples, "influx"))

    async def _take_otlp(self, request: Request) -> Response:
        if _media_type(request) not in (_JSON, _PROTOBUF):
            raise UnsupportedError(f"the content type must be {_PROTOBUF} or {_JSON}")
        samples, rejected = self._otlp.decode(await self._bodies.read(request), _media_type(request) == _JSON)
        problems = await self._store(samples, "otlp")
        answer = ExportMetricsServiceResponse()
        if rejected := rejected + len(problems) - len(samples.errors):
            not_carried = f"these are not carried: {', '.join(+samples.left_out)}"
            answer.partial_success.rejected_data_points = rejected
            answer.partial_success.error_message = problems[0] if problems else not_carried
        return _otlp_response(request, answer, 200, {})

    async def _create_database(self, request: Request) -> Response:
        """Telegraf creates its database when it starts. There is nothing to create, nor to query."""
        form = QueryParams((await self._bodies.read(request)).decode(errors="replace"))
        query = request.query_params.get("q") or form.get("q") or ""
        if query.upper().split()[:2] != ["CREATE", "DATABASE"]:
            raise InputError("an agent takes writes, and answers no queries")
        return JSONResponse({"results": [{"statement_id": 0}]})

    async def _store(self, samples: Samples, source: str, linger: float = 0.0) -> list[str]:
        """Returns why each sample that was refused was. Requests that come together share one sync."""
        problems = self.inlet.take(samples, source, linger)
        if self._next_sync is None:
            self._next_sync = asyncio.create_task(self._sync())
        await asyncio.shield(self._next_sync)
        return problems

    async def _sync(self) -> None:
        self._next_sync = None
        await asyncio.to_thread(self._runner.sync)


async def _pong(_request: Request) -> Response:
    return Response(status_code=204, headers={"x-influxdb-version": "1.8"})


async def _health(_request: Request) -> Response:
    return JSONResponse({"name": "fedmon", "status": "pass"})


async def _list_routes(_request: Request, _error: Exception) -> Response:
    return PlainTextResponse(f"POST to /api/v1/write, {_OTLP_PATH}, /write or /api/v2/write\n", 404)


def _media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def _all_or_400(request: Request, problems: list[str]) -> Response:
    if not problems:
        return Response(status_code=204)
    return _failure(request, 400, f"partial write: {problems[0]}; {len(problems):,} refused in all", {})


def _failure(request: Request, status: int, reason: str, headers: dict[str, str]) -> Response:
    if request.url.path == _OTLP_PATH:
        return _otlp_response(request, Status(message=reason), status, headers)
    if request.url.path == "/api/v1/write":
        return PlainTextResponse(f"{reason}\n", status, headers)
    # InfluxDB 1's clients read `error`, and those of 2 the other two.
    code = "unavailable" if status == 503 else "invalid"
    return JSONResponse({"error": reason, "code": code, "message": reason}, status, headers)


def _otlp_response(request: Request, message: Message, status: int, headers: dict[str, str]) -> Response:
    if _media_type(request) == _JSON:
        return JSONResponse(json_format.MessageToDict(message), status, headers)
    return Response(message.SerializeToString(), status, headers, _PROTOBUF)
