"""Posting each alert to the operator's address, at least once and in order."""

import asyncio
from typing import TYPE_CHECKING

import httpx

from fedmon.link.address import is_loopback

if TYPE_CHECKING:
    from server.live.alerting.alerts import Alerts

_IDLE_SECONDS = 0.25
_TIMEOUT_SECONDS = 10.0
_LONGEST_PAUSE = 60.0
_WORTH_RETRYING = (408, 425, 429)


async def post_alerts(alerts: "Alerts", url: str) -> None:
    coordinator, pause, last = alerts.coordinator, _IDLE_SECONDS, 0
    direct = is_loopback(httpx.URL(url).host)
    async with httpx.AsyncClient(timeout=_TIMEOUT_SECONDS, trust_env=not direct) as client:
        while True:
            if (unsent := alerts.unsent(last)) is None:
                await asyncio.sleep(_IDLE_SECONDS)
                continue
            number, body = unsent
            failure, retry = await _post(client, url, body)
            # The address may hold a secret, so it is not repeated.
            if failure and pause == _IDLE_SECONDS:
                coordinator.report(
                    f"the webhook failed ({failure}); " + ("trying again" if retry else "skipped")
                )
            if retry:
                await asyncio.sleep(pause := min(2 * pause, _LONGEST_PAUSE))
            else:
                alerts.mark_sent(number)
                pause, last = _IDLE_SECONDS, number


async def _post(client: httpx.AsyncClient, url: str, body: str) -> tuple[str, bool]:
    """What went wrong, and whether another try can help."""
    try:
        headers = {"content-type": "application/json"}
        async with client.stream("POST", url, content=body, headers=headers) as response:
            code = response.status_code
    except httpx.HTTPError as error:
        return type(error).__name__, True
    return ("" if code < 300 else f"HTTP {code}"), code >= 500 or code in _WORTH_RETRYING
