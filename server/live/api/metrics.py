"""The fleet in Prometheus's text format."""

import asyncio
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric

from server.live.api.describe import summary
from server.live.api.present import survey
from server.live.core.coordinator import Coordinator

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_COUNTED = {
    "frames": ("frames", "Frames stored since the start."),
    "bytes_in": ("link_received_bytes", "Bytes of link messages received since the start."),
    "bytes_out": ("link_sent_bytes", "Bytes of link messages sent since the start."),
    "resyncs": ("resyncs", "Wires that failed a checksum and were started anew."),
    "refusals": ("refusals", "Times that an agent was turned away."),
}


@dataclass
class _Collected:
    metrics: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


async def exposition(coordinator: Coordinator, pattern: str) -> bytes:
    """A stream has a `fedmon_value` only while it is live and not in a gap."""
    fleet = coordinator.fleet
    value = Gauge("fedmon_value", "The view of a live stream's latest reading.", labels=["node"])
    bound = Gauge("fedmon_bound", "How far that reading may be from the view.", labels=["node"])
    status = Gauge("fedmon_status", "1 for the status that a stream has.", labels=["node", "status"])
    async for stream, current in survey(fleet, fleet.matching(pattern)):
        name = stream.state.name
        status.add_metric([name, current.status], 1)
        if current.status == "live" and not math.isnan(current.value):
            value.add_metric([name], current.value)
            if stream.state.guaranteed:
                bound.add_metric([name], current.bound)
    metrics = [*_totals(coordinator), value, bound, status, *ProcessCollector(registry=None).collect()]
    metrics += (metric for extension in coordinator.extensions for metric in extension.metrics())
    return await asyncio.to_thread(generate_latest, _Collected(metrics))


def _totals(coordinator: Coordinator) -> list[Metric]:
    # What a restart could take back must not be shown, or a total would fall.
    coordinator.commit(time.monotonic())
    totals = summary(coordinator, time.monotonic())
    for name in ("readings", "messages", "bytes", "lost"):
        totals[name] += coordinator.fleet.removed[name]
    streams = Gauge("fedmon_streams", "Streams, by status.", labels=["status"])
    for status in ("live", "stale", "ended"):
        streams.add_metric([status], totals[status])
    return [
        streams,
        Gauge("fedmon_drifted_streams", "Streams that send more than they used to.", totals["drifted"]),
        Gauge("fedmon_agents", "Agents whose heartbeat is on time.", totals["agents"]),
        Gauge("fedmon_troubles", "Things that are wrong, here or on agents.", len(totals["troubles"])),
        Counter("fedmon_readings", "Readings that have reached the view.", totals["readings"]),
        Counter("fedmon_messages", "Readings at which the view was corrected.", totals["messages"]),
        Counter("fedmon_wire_bytes", "Bytes of the streams' wires.", totals["bytes"]),
        Counter("fedmon_lost_readings", "Readings that never reached the view.", totals["lost"]),
        *(Counter(f"fedmon_{name}", text, coordinator.counts[key]) for key, (name, text) in _COUNTED.items()),
    ]
