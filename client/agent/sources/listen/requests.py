"""What every request to `--listen` goes through: the check of its sender, and the limits on its body."""

import asyncio
import base64
import hmac
from contextlib import suppress

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

from client.agent.sources.formats.compression import MAX_BODY_BYTES, TooLargeError, decompress

_BODY_SECONDS = 60
_MAX_BUFFERED_BYTES = 4 * MAX_BODY_BYTES


def check_sender(request: Request, token: str) -> None:
    """Refuse a request that lacks the token. With no token, refuse those that a web page has caused."""
    if not token:
        if "origin" in request.headers:
            raise HTTPException(403, "requests from web pages are refused")
    elif not (presented := _presented_token(request)):
        raise HTTPException(401, "this needs the token of --listen", {"www-authenticate": "Bearer"})
    elif not hmac.compare_digest(presented.encode(), token.encode()):
        raise HTTPException(401, "the token is wrong", {"www-authenticate": "Bearer"})


def _presented_token(request: Request) -> str:
    """InfluxDB 2 calls the scheme Token. InfluxDB 1 has a password, in the header or in the query."""
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() in ("bearer", "token"):
        return credentials.strip()
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).decode().partition(":")[2]
    return request.query_params.get("p", "")


class BodyReader:
    """Reads bodies, within a limit on each and on all that are arriving at once."""

    def __init__(self) -> None:
        self._buffered = 0

    async def read(self, request: Request, usual_encoding: str = "") -> bytes:
        """Receive a body and decompress it. `usual_encoding` holds if the request names none."""
        body = bytearray()
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                async for chunk in request.stream():
                    body += chunk
                    self._buffered += len(chunk)
                    if len(body) > MAX_BODY_BYTES:
                        raise TooLargeError
                    if self._buffered > _MAX_BUFFERED_BYTES:
                        raise HTTPException(503, "too many large requests are arriving at once")
        except (TimeoutError, ClientDisconnect):
            raise HTTPException(503, f"the body did not arrive within {_BODY_SECONDS} s") from None
        finally:
            self._buffered -= len(body)
        return decompress(bytes(body), request.headers.get("content-encoding", usual_encoding))
