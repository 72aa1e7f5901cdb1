"""Setting up the HTTP clients that scrape and that forward, and wording their failures."""

import ssl
from typing import Any
from urllib.parse import urlsplit

import httpx

import fedmon
from fedmon.link.address import is_loopback
from fedmon.link.broker import why_unreachable


def client_options(url: str, token: str = "", trust: ssl.SSLContext | None = None) -> dict[str, Any]:
    """Give the arguments of an httpx client for `url`. The environment's proxy is not used for loopback."""
    headers = {"user-agent": f"fedmon/{fedmon.__version__}"}
    if token:
        headers["authorization"] = f"Bearer {token}"
    return {
        "headers": headers,
        "verify": trust or True,
        "trust_env": not is_loopback(urlsplit(url).hostname or ""),
    }


def why_failed(error: Exception) -> str:
    """Say why a request failed, without its address, which may hold a password."""
    if isinstance(error, httpx.TimeoutException):
        return "it did not answer in time"
    cause: BaseException | None = error
    while isinstance(error, httpx.HTTPError) and cause is not None and not isinstance(cause, OSError):
        cause = cause.__cause__ or cause.__context__
    return why_unreachable(cause or error)
