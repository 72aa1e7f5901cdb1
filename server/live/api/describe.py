"""The fleet as plain data, in the shapes that docs/reference/http-api.md lists."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass, field
from typing import Any

from fedmon import aggregates
from fedmon.core.errors import InputError
from server.live.core.coordinator import Coordinator
from server.live.core.fleet import Current, LiveFleet
from server.live.core.peers import RemoteAgent
from server.live.core.stream import LiveStream
from server.live.spelling import axis, number, position, spell_time
from server.live.storage.history import Points

_STREAMS_PER_TURN = 250
_RAW_BYTES = 16
"""A reading as a time and a value, of eight bytes each."""

Json = dict[str, Any]


async def survey(
    fleet: LiveFleet, streams: Iterable[LiveStream]
) -> AsyncIterator[tuple[LiveStream, Current]]:
    """Yield each stream's present. It pauses often, so that a large fleet's does not hold up updates."""
    for count, stream in enumerate(streams, 1):
        if fleet.streams.get(stream.state.name) is stream and stream.progress.time is not None:
            yield stream, fleet.current(stream, time.monotonic())
        if not count % _STREAMS_PER_TURN:
            await asyncio.sleep(0)


def stream_row(stream: LiveStream, current: Current) -> Json:
    state, progress = stream.state, stream.progress
    return {
        "node": state.name,
        "time": spell_time(current.time, state.clock),
        "value": number(current.value),
        "bound": current.bound,
        "status": current.status,
        "predicted": current.predicted,
        "confirmed": spell_time(progress.time, state.clock),
        "model": (stream.decoder and stream.decoder.model) or state.model,
        "readings": progress.readings,
        "messages": progress.messages,
        "drifted": state.drift.drifted,
        "sampling": "adaptive" if state.adaptive else "all",
        "guaranteed": state.guaranteed,
    }


def stream_details(stream: LiveStream, current: Current, agent: RemoteAgent) -> Json:
    state = stream.state
    try:
        settings = agent.settings.streams.changed(state.changes).to_dict()
    except InputError:
        settings = None
    return stream_row(stream, current) | {
        "agent": agent.id,
        "host": agent.label,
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
    return {
        "id": agent.id,
        "host": agent.label,
        "token": agent.owner,
        "status": "live" if agent.is_live(now) else "stale" if agent.peer else "away",
        "streams": len(agent.streams),
        "trouble": agent.fault,
        "refused": sorted({each.refusal for each in agent.resyncs.values() if each.refusal})[:10],
        "pending_commands": len(agent.commands),
        "failure": agent.failure,
        "settings": agent.settings.to_dict(),
    }


def summary(coordinator: Coordinator, now: float) -> Json:
    fleet, options = coordinator.fleet, coordinator.options
    streams, agents = list(fleet.matching()), fleet.agents.values()
    statuses = Counter(fleet.status(stream, now) for stream in streams)
    readings = sum(stream.progress.readings for stream in streams)
    messages = sum(stream.progress.messages for stream in streams)
    # Agents report their deadband's count now and then, so it is scaled to the readings stored.
    counted = sum(agent.readings for agent in agents)
    deadband = round(sum(agent.deadband for agent in agents) * readings / counted) if counted else None
    troubles = [f"{agent.label}: {agent.fault}" for agent in agents if agent.fault]
    if coordinator.disk_failure:
        troubles.insert(0, f"the coordinator cannot write: {coordinator.disk_failure}")
    return {
        "title": options.title,
        "shard": options.shard,
        "shards": options.shards,
        "streams": len(streams),
        **{status: statuses[status] for status in ("live", "stale", "ended")},
        "drifted": sum(stream.state.drift.drifted for stream in streams),
        "adaptive": sum(stream.state.adaptive for stream in streams),
        "agents": sum(agent.is_live(now) for agent in agents),
        "readings": readings,
        "messages": messages,
        "deadband_messages": deadband,
        "saved": 1 - messages / readings if readings else None,
        "saved_against_deadband": 1 - messages / deadband if deadband else None,
        "bytes": sum(stream.progress.bytes for stream in streams),
        "raw_bytes": _RAW_BYTES * readings,
        "lost": sum(stream.state.lost for stream in streams),
        "troubles": troubles[:20],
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


@dataclass
class Moment:
    """Streams' present values and bounds, from one coordinator or several. Unknown streams are counted."""

    names: list[str] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    bounds: list[float] = field(default_factory=list)
    unknown: Counter[str] = field(default_factory=Counter)
    missing_shards: list[int] = field(default_factory=list)

    def add(self, other: "Moment") -> None:
        self.names += other.names
        self.values += other.values
        self.bounds += other.bounds
        self.unknown += other.unknown


async def moment(fleet: LiveFleet, pattern: str, ended: bool) -> Moment:
    """With `ended`, a stream that has ended counts with its last reading."""
    found = Moment()
    async for stream, current in survey(fleet, fleet.matching(pattern)):
        if current.status == "stale" or (current.status == "ended" and not ended):
            found.unknown[current.status] += 1
        elif math.isnan(current.value):
            found.unknown["in_gap"] += 1
        elif not stream.state.guaranteed:
            found.unknown["unguaranteed"] += 1
        else:
            found.names.append(stream.state.name)
            found.values.append(current.value)
            found.bounds.append(current.bound)
    return found


def fleet_aggregates(found: Moment, quantiles: Iterable[float], above: float | None, top: int) -> Json:
    view = found.values, found.bounds
    left_out = {cause: found.unknown[cause] for cause in ("stale", "in_gap", "unguaranteed")}
    highest = aggregates.top_k(*view, top)
    certain = set(highest.certain)
    return {
        "known": len(found.names),
        **left_out,
        "ended": found.unknown["ended"],
        "missing_shards": found.missing_shards,
        "complete": not found.missing_shards and not any(left_out.values()),
        "sum": _interval(aggregates.total(*view)),
        "mean": _interval(aggregates.mean(*view)),
        "min": _interval(aggregates.minimum(*view)),
        "max": _interval(aggregates.maximum(*view)),
        "quantiles": {f"{share:g}": _interval(aggregates.quantile(*view, share)) for share in quantiles},
        "count_above": None if above is None else _interval(aggregates.count_above(*view, above)),
        "top": [
            {
                "node": found.names[at],
                "value": found.values[at],
                "bound": found.bounds[at],
                "certain": at in certain,
            }
            for at in highest.top
        ],
        "top_possible": len(highest.possible),
    }


def _interval(interval: aggregates.Interval) -> Json:
    return {"low": number(interval.low), "value": number(interval.value), "high": number(interval.high)}
