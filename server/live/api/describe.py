"""The fleet as plain data, in the shapes that docs/reference/http-api.md lists."""

import math
import time
from typing import Any

import numpy as np

from fedmon.core.arrays import Ints
from fedmon.core.errors import InputError
from fedmon.report.savings import savings
from server.live.api.present import split
from server.live.api.thinning import Points
from server.live.core.coordinator import Coordinator
from server.live.core.fleet import STATUSES, Current, LiveFleet
from server.live.core.peers import RemoteAgent
from server.live.core.rates import CounterRates
from server.live.core.selection import AGENT, LIKE
from server.live.core.stream import LiveStream
from server.live.spelling import axis, number, position, spell_time

_RAW_BYTES = 16
"""A reading as a time and a value, of eight bytes each."""

Json = dict[str, Any]


def metadata(stream: LiveStream) -> Json:
    own = stream.metadata
    return {
        "metric": own.metric,
        "labels": dict(own.labels),
        "host": own.host,
        "kind": own.kind,
        "unit": own.unit,
    }


def rates(coordinator: Coordinator, indexes: Ints) -> list[Json | None]:
    """Give each counter's increase per second, once it is known."""
    _, values, bounds = coordinator.extension(CounterRates).read(indexes)
    pairs = zip(values.tolist(), bounds.tolist(), strict=True)
    return [
        {"value": value, "bound": number(bound)} if math.isfinite(value) else None for value, bound in pairs
    ]


def stream_row(stream: LiveStream, current: Current, rate: Json | None) -> Json:
    state, progress = stream.state, stream.progress
    return {
        "node": state.name,
        "time": spell_time(current.time, state.clock),
        "value": number(current.value),
        "bound": number(current.bound),
        "status": current.status,
        "predicted": current.predicted,
        "confirmed": spell_time(progress.time, state.clock),
        "model": (stream.wire and stream.wire.decoder.model) or state.model,
        "readings": progress.readings,
        "messages": progress.messages,
        "drifted": state.drift.drifted,
        "sampling": "adaptive" if state.adaptive else "all",
        "guaranteed": state.guaranteed,
        "metadata": metadata(stream),
        "rate": rate,
    }


def stream_details(coordinator: Coordinator, stream: LiveStream) -> Json:
    fleet, state = coordinator.fleet, stream.state
    agent, (rate,) = fleet.agents[state.agent], rates(coordinator, np.array([stream.index]))
    try:
        settings = agent.settings.streams.changed(state.changes).to_dict()
    except InputError:
        settings = None
    return stream_row(stream, fleet.current(stream, time.monotonic()), rate) | {
        "agent": agent.id,
        "host": agent.label,
        "grouped": stream.group is not None,
        "bytes": stream.progress.bytes,
        "lost": state.lost,
        "plans": state.plans,
        "usual_share": state.drift.usual,
        "recent_share": state.drift.recent,
        "settings": settings,
        "changed_at_reading": state.changed_at_row,
        "pending_commands": len(agent.commands),
    }


def agent_row(agent: RemoteAgent, now: float) -> Json:
    refusals = {request.refusal for request in agent.resyncs.values()}
    refusals |= {group.refusal for group in agent.groups.values()}
    traffic = agent.traffic
    return {
        "id": agent.id,
        "host": agent.label,
        "token": agent.owner,
        "status": "live" if agent.is_live(now) else "stale" if agent.peer else "away",
        "finished": agent.finished,
        "last_seen": agent.seen(now),
        "streams": len(agent.streams),
        "groups": sum(group.wire is not None for group in agent.groups.values()),
        "trouble": agent.fault,
        "refused": sorted(refusals - {""})[:10],
        "pending_commands": len(agent.commands),
        "failure": agent.failure,
        "link": {
            "received": traffic.received,
            "sent": traffic.sent,
            "messages": traffic.messages,
            "billed": traffic.billed,
            "since": agent.first_seen,
        },
        "settings": agent.settings.to_dict(),
    }


def hosts(fleet: LiveFleet, match: str, now: float) -> list[Json]:
    """List the hosts of the streams that match, by name."""
    indexes = fleet.select(match)
    statuses, (codes, agents) = fleet.latest(indexes, now).statuses, fleet.label_codes(AGENT, indexes)
    rows = []
    for (host,), positions in split(fleet, indexes, ["host"]):
        counts, own = _count(statuses[positions]), [agents[code] for code in np.unique(codes[positions])]
        seen = max(filter(None, (fleet.agents[agent].seen(now) for agent in own)), default=None)
        status = next(status for status in STATUSES if counts[status])
        rows.append({"host": host, "status": status, **counts, "agents": own, "last_seen": seen})
    return sorted(rows, key=lambda row: row["host"])


def metrics(fleet: LiveFleet, match: str, now: float) -> list[Json]:
    """List each metric of the streams that match, once for each kind and unit that it has."""
    indexes = fleet.select(match)
    statuses, (codes, _) = fleet.latest(indexes, now).statuses, fleet.label_codes("host", indexes)
    rows = []
    for _, positions in split(fleet, indexes, [LIKE]):
        own = fleet.at(indexes[positions[0]]).metadata
        counts = _count(statuses[positions]) | {"hosts": len(np.unique(codes[positions]))}
        rows.append({"metric": own.metric, "kind": own.kind, "unit": own.unit} | counts)
    return sorted(rows, key=lambda row: (row["metric"], row["kind"], row["unit"]))


def summary(coordinator: Coordinator, now: float) -> Json:
    fleet, options = coordinator.fleet, coordinator.options
    indexes, agents, totals = fleet.select(), fleet.agents.values(), fleet.totals()
    readings, messages = totals["readings"], totals["messages"]
    # Agents report their deadband's count now and then, so it is scaled to the readings stored.
    counted = sum(agent.readings for agent in agents)
    deadband = round(sum(agent.deadband for agent in agents) * readings / counted) if counted else None
    link_bytes = sum(agent.traffic.received + agent.traffic.sent for agent in agents)
    return {
        "title": options.title,
        "shard": options.shard,
        "shards": options.shards,
        **_count(fleet.latest(indexes, now).statuses),
        "archived": fleet.archived["streams"],
        **{name: int(fleet.table.flags[name][indexes].sum()) for name in ("drifted", "adaptive")},
        "agents": sum(agent.is_live(now) for agent in agents),
        "readings": readings,
        "messages": messages,
        "deadband_messages": deadband,
        "saved": 1 - messages / readings if readings else None,
        "saved_against_deadband": 1 - messages / deadband if deadband else None,
        # The link's count lacks what came before an upgrade, and what agents that are forgotten sent.
        "savings": savings(readings, messages, max(link_bytes, totals["bytes"]), deadband),
        "bytes": totals["bytes"],
        "link_bytes": link_bytes,
        "billed_bytes": sum(agent.traffic.billed for agent in agents),
        "raw_bytes": _RAW_BYTES * readings,
        "lost": totals["lost"],
        "troubles": _troubles(coordinator)[:20],
    }


def history(stream: LiveStream, points: Points, run_length: int) -> Json:
    clock = stream.state.clock
    ends = [spell_time(int(ticks), clock) for ticks in (*points.times[:1], *points.times[-1:])]
    columns = {"value": points.values, "low": points.lows, "high": points.highs}
    return {
        "axis": axis(clock),
        "start": ends[0] if ends else None,
        "end": ends[1] if ends else None,
        "readings_per_point": run_length,
        "x": position(points.times, clock).tolist(),
        **{name: list(map(number, column.tolist())) for name, column in columns.items()},
        "messages": points.messages.tolist(),
        "gaps": points.gaps.tolist(),
    }


def _count(statuses: Ints) -> dict[str, int]:
    counts = np.bincount(statuses, minlength=len(STATUSES)).tolist()
    return {"streams": len(statuses), **dict(zip(STATUSES, counts, strict=True))}


def _troubles(coordinator: Coordinator) -> list[str]:
    own = {
        "the coordinator cannot write": coordinator.disk_failure,
        "the broker is not working": coordinator.broker_failure,
    }
    return [
        *(f"{what}: {failure}" for what, failure in own.items() if failure),
        *(trouble for extension in coordinator.extensions for trouble in extension.troubles()),
        *(f"{agent.label}: {agent.fault}" for agent in coordinator.fleet.agents.values() if agent.fault),
    ]
