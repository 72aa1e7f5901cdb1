"""Posting requests to a receiver of remote write, and what each of its answers means."""

import asyncio
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

import httpx

from fedmon.prometheus.http import why_failed
from server.live.sinks.requests import Request, SeriesPart, count_samples, encode

HEADERS = {
    "content-type": "application/x-protobuf",
    "content-encoding": "snappy",
    "accept-encoding": "identity",
    "x-prometheus-remote-write-version": "0.1.0",
}

_NOT_THE_SAMPLES_FAULT = (401, 403, 404, 405, 407, 408, 415, 425, 429)
"""A wrong address or token is mended by the operator, so the samples are kept until then."""
_TOO_LARGE = 413
_ROLLED_BACK = ("out of order", "out of bounds", "duplicate sample", "too old")
"""How Prometheus's answer begins when it has refused a whole request because of one sample."""
_MAX_SPLITS = 64
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS, _LONGEST_RETRY_AFTER_SECONDS = 0.25, 5.0, 300.0
_REASON_CHARACTERS = 200


class _Answer(NamedTuple):
    status: int
    """0 if there was none."""
    text: str = ""
    retry_after: float = 0.0

    @property
    def is_final(self) -> bool:
        return self.status // 100 in (2, 4) and self.status not in _NOT_THE_SAMPLES_FAULT

    def __str__(self) -> str:
        return f"HTTP {self.status} {self.text}".strip() if self.status else self.text


class WriteTarget:
    """Delivers one request at a time. `failure` says why the present one has not got through, if so."""

    def __init__(self, url: str, report: Callable[[str], None]) -> None:
        self._url, self._report = url, report
        self.failure = self.last_rejection = ""
        self.counts: Counter[str] = Counter()
        """Samples `sent` and `rejected`, and `retries` of requests."""

    async def deliver(self, client: httpx.AsyncClient, request: Request) -> None:
        """Return once the receiver has taken each sample, or has rejected it for good.

        A request that fails for some of its samples is halved, so that the others arrive.
        """
        waiting, splits = deque([request]), 0
        while waiting:
            part = waiting.popleft()
            answer = await self._post_until_final(client, await asyncio.to_thread(encode, part))
            if answer.status // 100 == 2:
                self.counts["sent"] += count_samples(part)
            elif answer.status == _TOO_LARGE and count_samples(part) > 1:
                waiting.extendleft(reversed(_halves(part)))
            elif answer.text.startswith(_ROLLED_BACK) and len(part) > 1 and splits < _MAX_SPLITS:
                waiting.extend(_halves(part))  # Larger parts first, since the splits may run out.
                splits += 1
            else:
                self.counts["rejected"] += count_samples(part)
                self.last_rejection = str(answer)

    async def _post_until_final(self, client: httpx.AsyncClient, body: bytes) -> _Answer:
        pause = _FIRST_PAUSE_SECONDS
        while not (answer := await self._post(client, body)).is_final:
            if not self.failure:
                self._report(f"--remote-write failed ({answer}); keeping the samples, and trying again")
            self.failure = str(answer)
            self.counts["retries"] += 1
            await asyncio.sleep(max(pause, min(answer.retry_after, _LONGEST_RETRY_AFTER_SECONDS)))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
        self.failure = ""
        return answer

    async def _post(self, client: httpx.AsyncClient, body: bytes) -> _Answer:
        text = b""
        try:
            async with client.stream("POST", self._url, content=body) as response:
                async for chunk in response.aiter_raw():
                    if len(text := text + chunk) > _REASON_CHARACTERS:
                        break
        except httpx.HTTPError as error:
            return _Answer(0, why_failed(error))
        asked = response.headers.get("retry-after", "")
        reason = " ".join(text[:_REASON_CHARACTERS].decode(errors="replace").split())
        return _Answer(response.status_code, reason, float(asked) if asked.isdecimal() else 0.0)


def _halves(request: Request) -> tuple[Request, Request]:
    if len(request) > 1:
        return request[: len(request) // 2], request[len(request) // 2 :]
    ((labels, samples),) = request
    return [SeriesPart(labels, samples[: len(samples) // 2])], [
        SeriesPart(labels, samples[len(samples) // 2 :])
    ]
