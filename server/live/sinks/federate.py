"""`GET /federate`: each stream's last confirmed reading, for a Prometheus to scrape."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Depends, Query
from fastapi.responses import Response
from prometheus_client.utils import floatToGoString

from fedmon.core.markers import is_not_a_number
from fedmon.core.metadata import Metadata, labelled_name
from server.live.api.common import reader
from server.live.api.metrics import CONTENT_TYPE
from server.live.core.extension import Extension
from server.live.sinks.labels import milliseconds, series_labels

_STREAMS_PER_TURN = 2000
_Selectors = Annotated[list[str] | None, Query(alias="match[]", max_length=100)]


class _Sample(NamedTuple):
    name: str
    metadata: Metadata
    value: float
    time: int | None


class FederateRoute(Extension):
    """Serves the streams that match any `match[]`, or all of them, under their own names and labels."""

    def routes(self) -> APIRouter:
        router = APIRouter(dependencies=[Depends(reader)])
        router.add_api_route("/federate", self._federate)
        return router

    async def _federate(self, match: _Selectors = None) -> Response:
        fleet = self.coordinator.fleet
        chosen = {stream: None for selector in match or ["*"] for stream in fleet.matching(selector)}
        samples = []
        for count, stream in enumerate(chosen, 1):
            progress = stream.progress
            # The text format has no staleness marker: a series that has gone, or is in a gap, is left out.
            if progress.time is not None and (
                not math.isnan(progress.value) or is_not_a_number(progress.value)
            ):
                time = milliseconds(progress.time, stream.state.clock)
                samples.append(_Sample(stream.name, stream.metadata, progress.value, time))
            if not count % _STREAMS_PER_TURN:
                await asyncio.sleep(0)
        return Response(await asyncio.to_thread(_exposition, samples), media_type=CONTENT_TYPE)


def _exposition(samples: Iterable[_Sample]) -> str:
    """Written here, since prometheus-client takes times as seconds and can lose a millisecond by that."""
    families: dict[str, list[str]] = defaultdict(list)
    for name, metadata, value, time in samples:
        labels = series_labels(name, metadata, strict=True)
        lines = families[metric := labels.pop("__name__")]
        if not lines:
            lines.append(f"# TYPE {metric} {_type_of(metric, metadata)}\n")
        stamp = "" if time is None else f" {time}"
        lines.append(f"{labelled_name(metric, labels)} {floatToGoString(value)}{stamp}\n")
    return "".join(line for metric in sorted(families) for line in families[metric])


def _type_of(metric: str, metadata: Metadata) -> str:
    """The parts of a histogram are untyped, as in Prometheus's own federation."""
    if metadata.kind != "counter":
        return "gauge"
    return "counter" if metric.endswith("_total") else "untyped"
