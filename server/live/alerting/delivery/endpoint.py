"""One address that alerts are posted to."""

from typing import NamedTuple

import httpx

from fedmon.link.codec import dump_json
from fedmon.prometheus.http import client_options, why_failed

_TIMEOUT_SECONDS = 10.0
_MAX_REDIRECTS = 5
_ABOUT_THE_BODY = (400, 413, 422)


class Failure(NamedTuple):
    """Why a post was not taken. It never has the address, which may hold a secret."""

    cause: str
    is_about_body: bool = False
    """The receiver works, and may well take the next alert."""


class Endpoint:
    """Posts JSON. Whatever goes wrong becomes a `Failure`, a proxy that cannot be used included."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._client: httpx.AsyncClient | None = None

    async def post(self, body: object) -> Failure | None:
        try:
            return await self._post(dump_json(body))
        except Exception as error:  # Proxy libraries raise errors of their own, which httpx lets through.
            if self._client is None:
                return Failure("the proxy or the certificates that the environment names cannot be used")
            return Failure(why_failed(error))

    async def close(self) -> None:
        if self._client is not None:
            await self._client.aclose()

    async def _post(self, content: bytes) -> Failure | None:
        if self._client is None:
            self._client = httpx.AsyncClient(timeout=_TIMEOUT_SECONDS, **client_options(self._url))
        url, headers = httpx.URL(self._url), {"content-type": "application/json"}
        # httpx would follow a 301, 302 or 303 with a GET, and call that a success.
        for _ in range(_MAX_REDIRECTS + 1):
            async with self._client.stream("POST", url, content=content, headers=headers) as response:
                code = response.status_code
            if not response.has_redirect_location:
                return None if response.is_success else Failure(f"HTTP {code}", code in _ABOUT_THE_BODY)
            was_secure, url = url.scheme == "https", url.join(response.headers["location"])
            if was_secure and url.scheme != "https":
                return Failure(f"HTTP {code}, a redirect away from https")
        return Failure("too many redirects")
