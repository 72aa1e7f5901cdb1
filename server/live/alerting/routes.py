"""The routes for events, alerts and rules."""

import time
from typing import TYPE_CHECKING

from fastapi import APIRouter, Depends, Request
from fastapi.responses import Response

from fedmon.detect.rules import parse_rules
from server.live.api.common import Before, Limit, Live, administrator, json_response, read_json, reader, saved

if TYPE_CHECKING:
    from server.live.alerting.alerts import Alerts


def alert_routes(alerts: "Alerts") -> APIRouter:
    router = APIRouter(dependencies=[Depends(reader)])

    @router.get("/api/events")
    async def list_events(node: str | None = None, before: Before = None, limit: Limit = 100) -> Response:
        alerts.coordinator.commit(time.monotonic())
        return json_response(alerts.events(node, before, limit))

    @router.get("/api/alerts")
    async def list_alerts(before: Before = None, limit: Limit = 100) -> Response:
        alerts.coordinator.commit(time.monotonic())
        return json_response(alerts.alerts(before, limit))

    @router.get("/api/rules")
    async def list_rules() -> Response:
        return json_response([rule.to_dict() for rule in alerts.rules])

    @router.put("/api/rules", dependencies=[Depends(administrator)])
    async def replace_rules(request: Request, live: Live) -> Response:
        alerts.set_rules(rules := parse_rules(await read_json(request)))
        return saved(live, [rule.to_dict() for rule in rules])

    return router
