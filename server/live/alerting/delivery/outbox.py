"""The posts that a receiver has not taken yet, and the loop that tries them until it has."""

import asyncio
import json
import time
from collections.abc import Callable, Iterable
from typing import Any

from server.live.alerting.delivery.endpoint import Endpoint, Failure
from server.live.alerting.delivery.formats import for_alertmanager, for_slack
from server.live.core.coordinator import Coordinator

SCHEMA = """
CREATE TABLE IF NOT EXISTS outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, receiver TEXT, body TEXT);
CREATE INDEX IF NOT EXISTS outbox_of_receiver ON outbox (receiver, id);
"""
REFRESH_SECONDS = 30.0
"""Alertmanager keeps no alert across a restart, so it is told of the firing ones this often."""
LEASE_SECONDS = 600.0
"""Alertmanager resolves an alert by itself, this long after it last heard of it."""
_IDLE_SECONDS = 0.25
_LONGEST_PAUSE = 30.0
_RETRY_REFUSED_SECONDS = 30.0
_ALERTS_PER_POST = 64

Json = dict[str, Any]


class Outbox:
    """Posts each alert by itself, once it is committed. A post that fails holds up the later ones."""

    receiver = "webhook"
    _at_once = 1

    def __init__(self, coordinator: Coordinator, url: str) -> None:
        self._coordinator, self._database = coordinator, coordinator.store.database
        self._endpoint = Endpoint(url)
        self.failure = ""
        """Why the last post failed, if it did."""

    def add(self, alert: Json) -> None:
        self._database.write("INSERT INTO outbox VALUES (NULL, ?, ?)", self.receiver, json.dumps(alert))

    def count_waiting(self) -> int:
        return int(
            self._database.query("SELECT count(*) FROM outbox WHERE receiver = ?", self.receiver)[0][0]
        )

    async def run(self) -> None:
        try:
            await self._deliver()
        finally:
            await self._endpoint.close()

    async def _deliver(self) -> None:
        last, pause, start_over_at = 0, _IDLE_SECONDS, None
        while True:
            waiting = "SELECT id, body FROM outbox WHERE receiver = ? AND id > ? ORDER BY id LIMIT ?"
            if not (rows := self._database.query(waiting, self.receiver, last, self._at_once)):
                await self._idle()
                if start_over_at is not None and time.monotonic() > start_over_at:
                    last, start_over_at = 0, None
                continue
            failure = await self._post([json.loads(body) for _, body in rows])
            if failure is None:
                for number, _ in rows:
                    self._database.write("DELETE FROM outbox WHERE id = ?", number)
            elif failure.is_about_body:
                start_over_at = time.monotonic() + _RETRY_REFUSED_SECONDS
            else:
                await asyncio.sleep(pause := min(2 * pause, _LONGEST_PAUSE))
                continue
            last, pause = rows[-1][0], _IDLE_SECONDS

    async def _post(self, alerts: list[Json]) -> Failure | None:
        failure = await self._endpoint.post(self._body(alerts))
        before, self.failure = self.failure, failure.cause if failure else ""
        if self.failure != before:
            news = f"failed ({self.failure}); alerts are kept and tried again" if failure else "works again"
            self._coordinator.report(f"the {self.receiver} {news}")
        return failure

    def _body(self, alerts: list[Json]) -> object:
        return for_slack(alerts[0]) if self._coordinator.options.webhook_format == "slack" else alerts[0]

    async def _idle(self) -> None:
        await asyncio.sleep(_IDLE_SECONDS)


class AlertmanagerOutbox(Outbox):
    """Posts changes in batches, and between them all the alerts that are `firing`."""

    receiver = "Alertmanager"
    _at_once = _ALERTS_PER_POST

    def __init__(self, coordinator: Coordinator, url: str, firing: Callable[[], Iterable[Json]]) -> None:
        super().__init__(coordinator, url.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts")
        self._firing, self._refreshed_at = firing, -REFRESH_SECONDS

    def _body(self, alerts: list[Json]) -> object:
        return [for_alertmanager(alert, time.time() + LEASE_SECONDS) for alert in alerts]

    async def _idle(self) -> None:
        await super()._idle()
        if time.monotonic() - self._refreshed_at > REFRESH_SECONDS:
            self._refreshed_at, firing = time.monotonic(), list(self._firing())
            for start in range(0, len(firing), _ALERTS_PER_POST):
                if await self._post(firing[start : start + _ALERTS_PER_POST]):
                    break
