"""The application: its routes, its page, and the checks that every request passes first."""

import asyncio
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, WebSocket
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fedmon.core.errors import FedmonError, InputError
from server.live.api import changing, plots, reading
from server.live.api.common import Parts, cookie_name, json_response
from server.live.core.access import Gate
from server.live.transports.websocket import serve_agent
from server.live.tuning.jobs import Busy

_PAGE = Path(__file__).resolve().parents[1] / "page"
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "x-content-type-options": "nosniff",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
}


def build_app(parts: Parts, gate: Gate, compiled: asyncio.Event) -> ASGIApp:
    """Build the application. Agents are let in once `compiled` is set; all else answers at once."""
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.state.parts = parts
    app.include_router(reading.router)
    app.include_router(plots.router)
    app.include_router(changing.router)
    for router in filter(None, (extension.routes() for extension in parts.coordinator.extensions)):
        app.include_router(router)
    page = StaticFiles(directory=_PAGE)
    app.mount("/page", page)
    app.add_exception_handler(HTTPException, _explain)
    app.add_exception_handler(RequestValidationError, _explain)
    app.add_exception_handler(FedmonError, _explain)

    @app.api_route("/", methods=["GET", "HEAD"])
    async def show_page(request: Request) -> Response:
        return await page.get_response("index.html", request.scope)

    @app.api_route("/healthz", methods=["GET", "HEAD"])
    async def show_health() -> Response:
        if parts.coordinator.disk_failure:
            return json_response({"status": "the disk is full or failing"}, 503)
        if failure := parts.coordinator.broker_failure:
            return json_response({"status": f"the broker is not working: {failure}"}, 503)
        return json_response({"status": "ok"})

    @app.delete("/api/session")
    async def sign_out(request: Request) -> Response:
        response = json_response({})
        response.delete_cookie(cookie_name(request))
        return response

    @app.websocket("/link")
    async def link(socket: WebSocket) -> None:
        await compiled.wait()
        await serve_agent(socket, parts.coordinator)

    return _guarded(app, gate)


def _guarded(app: ASGIApp, gate: Gate) -> Callable[[Scope, Receive, Send], Coroutine[Any, Any, None]]:
    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        # Following a link to the page is harmless: the other site cannot read it.
        site = None if scope["path"] == "/" else headers.get("sec-fetch-site")
        objection = gate.objection(headers.get("host", ""), headers.get("origin"), site)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if not objection:
            await app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await json_response({"error": objection}, 403)(scope, receive, send_with_headers)

    return guard


async def _explain(_request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return json_response({"error": error.detail}, error.status_code, dict(error.headers or {}))
    if isinstance(error, RequestValidationError):
        problem = error.errors()[0]
        return json_response({"error": f"{problem['loc'][1]}: {problem['msg']}"}, 400)
    status = 409 if isinstance(error, Busy) else 400 if isinstance(error, InputError) else 500
    return json_response({"error": str(error)}, status)
