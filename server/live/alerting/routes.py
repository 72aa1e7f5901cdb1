"""The routes for events, alerts, rules and silences."""

import time
from typing import TYPE_CHECKING, Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import Response

from fedmon.core.convert import to_plain
from fedmon.detect.rules import parse_rules
from server.live.alerting.records import State
from server.live.api.common import Before, Limit, Live, administrator, json_response, read_json, reader, saved
from server.live.core.access import Grant

if TYPE_CHECKING:
    from server.live.alerting.alerts import Alerts

Caller = Annotated[Grant, Depends(reader)]


def alert_routes(alerts: "Alerts") -> APIRouter:
    router, changes = APIRouter(dependencies=[Depends(reader)]), [Depends(administrator)]

    @router.get("/api/events")
    async def list_events(node: str | None = None, before: Before = None, limit: Limit = 100) -> Response:
        alerts.coordinator.commit(time.monotonic())
        return json_response(alerts.records.events(node, before, limit))

    @router.get("/api/alerts")
    async def list_alerts(before: Before = None, limit: Limit = 100, state: State | None = None) -> Response:
        alerts.coordinator.commit(time.monotonic())
        found, cover = alerts.records.alerts(before, limit, state), alerts.silences.cover
        return json_response(
            [each | {"silenced": each["state"] == "firing" and cover(each)} for each in found]
        )

    @router.api_route("/api/acknowledgement", methods=["PUT", "DELETE"], dependencies=changes)
    async def acknowledge(alert: str, request: Request, live: Live, caller: Caller) -> Response:
        found = alerts.book.acknowledge(alert, caller.name if request.method == "PUT" else None)
        if found is None:
            raise HTTPException(404, f"no alert with the id {alert!r} is firing")
        return saved(live, found)

    @router.get("/api/silences")
    async def list_silences() -> Response:
        return json_response(to_plain(alerts.silences.active()))

    @router.post("/api/silences", dependencies=changes)
    async def add_silence(request: Request, live: Live, caller: Caller) -> Response:
        return saved(live, to_plain(alerts.silences.add(await read_json(request), caller.name)), 201)

    @router.delete("/api/silences/{name}", dependencies=changes)
    async def end_silence(name: str, live: Live) -> Response:
        if not alerts.silences.end(name):
            raise HTTPException(404, f"there is no silence with the id {name!r}")
        return saved(live, {})

    @router.get("/api/rules")
    async def list_rules() -> Response:
        return json_response([rule.to_dict() for rule in alerts.rules])

    @router.put("/api/rules", dependencies=changes)
    async def replace_rules(request: Request, live: Live) -> Response:
        alerts.set_rules(rules := parse_rules(await read_json(request)))
        return saved(live, [rule.to_dict() for rule in rules])

    return router
