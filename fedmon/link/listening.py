"""Opening a port and setting up uvicorn on it, for the coordinator and for an agent's `--listen`."""

import logging
import os
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

import uvicorn

from fedmon.core.errors import InputError

_BACKLOG = 4096
_SHUTDOWN_SECONDS = 2


def open_port(host: str, port: int, flags: str) -> socket.socket:
    """Listen on an address, or raise an `InputError` that points to the `flags` that gave it."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(f"cannot listen on {host}, port {port}: {reason}; see {flags}") from None


def url_of(host: str, listening: socket.socket, is_tls: bool) -> str:
    """Spell the address of an HTTP server."""
    shown = f"[{host}]" if ":" in host else host
    return f"{'https' if is_tls else 'http'}://{shown}:{listening.getsockname()[1]}"


def configure_server(
    app: Callable[..., Any], certificate: Path | str | None, key: Path | str | None, **more: Any
) -> uvicorn.Config:
    """Set up a quiet uvicorn, with TLS if there is a certificate. `more` are further options of its."""
    if not os.environ.get("FEDMON_DEBUG"):
        logging.getLogger("uvicorn").addHandler(logging.NullHandler())
    config = uvicorn.Config(
        app,
        interface="asgi3",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        backlog=_BACKLOG,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        ssl_certfile=certificate,
        ssl_keyfile=key,
        **more,
    )
    try:
        config.load()
    except OSError as error:
        raise InputError(
            f"{certificate} and {key} are not a certificate and its key: {error.strerror}"
        ) from None
    return config
