"""Comparing a fleet's events with each other: which are isolated, and which are one massive incident.

Nodes differ in level and scale, so each is placed by its own measure. It starts at the middle of the
scale, its normal, and moves toward 0 or 1 with the event's size in units of its own noise. The time
at which the event began is one more dimension, scaled so that the window is 2r wide.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median

from fedmon.detect.characterization import characterize, choose_crowd
from fedmon.detect.events import KINDS, Event, Kind, Scope
from fedmon.detect.settings import ScopeSettings
from fedmon.series.stream import TICKS_PER_SECOND

_LEAST_CROWD = 3
_LEAST_SIZE = 3.0
_STEPS_PER_RADIUS = 2
"""Positions are rounded, so that ten thousand nodes have only a few distinct trajectories."""
_REMEMBERED_HOLDS = 12
_REMEMBERED_EVENTS = 100_000


@dataclass(frozen=True)
class Incident:
    """Events with one cause: those of a massive fault, or those of one node."""

    id: str
    scope: Scope
    events: tuple[Event, ...]
    """The events that are new since this incident was last reported, oldest first."""
    nodes: tuple[str, ...]
    """Every node so far."""

    @property
    def kinds(self) -> tuple[Kind, ...]:
        present = {event.kind for event in self.events}
        return tuple(kind for kind in KINDS if kind in present)

    @property
    def time(self) -> int:
        return self.events[0].time


@dataclass(eq=False)
class _Held:
    event: Event
    arrived: float
    incident: str | None = None
    scope: Scope | None = None


class Correlator:
    """Takes events as they arrive, and gives incidents once their neighbours have had time to come."""

    def __init__(self, settings: ScopeSettings | None = None) -> None:
        self.settings = settings or ScopeSettings()
        self._waiting: deque[_Held] = deque()
        self._judged: deque[_Held] = deque(maxlen=_REMEMBERED_EVENTS)

    def add(self, events: Iterable[Event], now: float) -> None:
        """`now` is in seconds, on any clock that never goes back."""
        self._waiting.extend(_Held(event, now) for event in events)

    def poll(self, now: float, fleet_size: int) -> list[Incident]:
        """The incidents that are due. One that has grown comes again, under the same id."""
        due = now - self.settings.hold
        if not self._waiting or self._waiting[0].arrived > due:
            return []
        forgotten = self._waiting[0].arrived - _REMEMBERED_HOLDS * max(self.settings.hold, 1.0)
        while self._judged and self._judged[0].arrived < forgotten:
            self._judged.popleft()
        crowd = self.settings.crowd or default_crowd(fleet_size, self.settings)
        incidents = []
        for episode in _episodes([*self._judged, *self._waiting], self.settings):
            if any(held.incident is None and held.arrived <= due for held in episode):
                for scope, group in _groups(episode, crowd, self.settings):
                    if any(held.incident is None and held.arrived <= due for held in group):
                        incidents.append(_report(scope, group))
        self._judged.extend(held for held in self._waiting if held.incident is not None)
        self._waiting = deque(held for held in self._waiting if held.incident is None)
        return sorted(
            incidents, key=lambda incident: (_moment(incident.events[0], incident.time), incident.id)
        )


def find_incidents(
    events: Iterable[Event], fleet_size: int, settings: ScopeSettings | None = None
) -> list[Incident]:
    """Group all of a fleet's events at once."""
    correlator = Correlator(settings)
    correlator.add(events, 0.0)
    return correlator.poll(math.inf, fleet_size)


def default_crowd(fleet_size: int, settings: ScopeSettings) -> int:
    """τ by the paper's rule. Half of all events are rises, and they may begin a window early or late."""
    crowd = max(choose_crowd(fleet_size, 1.0, settings.fault_rate), _LEAST_CROWD)
    return max(min(crowd, fleet_size - 1), 1)


def _moment(event: Event, ticks: int) -> float:
    return ticks / TICKS_PER_SECOND.get(event.clock.unit, 1)


def _usual_step(events: Sequence[_Held]) -> float:
    return median(_moment(held.event, max(held.event.clock.spacing, 1)) for held in events)


def _episodes(events: list[_Held], settings: ScopeSettings) -> Iterator[list[_Held]]:
    """Runs of comparable events, with no pause in them longer than the window."""
    comparable = defaultdict(list)
    for held in events:
        comparable[held.event.kind == "gap", held.event.clock.unit == "step"].append(held)
    for alike in comparable.values():
        alike.sort(key=lambda held: _moment(held.event, held.event.since))
        pause = (settings.window + 0.5) * _usual_step(alike)
        onsets = [_moment(held.event, held.event.since) for held in alike]
        cuts = [row for row in range(1, len(alike)) if onsets[row] - onsets[row - 1] > pause]
        for start, stop in zip([0, *cuts], [*cuts, len(alike)], strict=True):
            yield alike[start:stop]


def _groups(episode: list[_Held], crowd: int, settings: ScopeSettings) -> Iterator[tuple[Scope, list[_Held]]]:
    step, origin = _usual_step(episode), _moment(episode[0].event, episode[0].event.since)
    # One jump often gives a node both an alarm and a shift. They are one motion, and count once.
    motions: list[tuple[int, list[_Held]]] = []
    latest: dict[tuple[str, bool], tuple[int, list[_Held]]] = {}
    for held in episode:
        onset = round((_moment(held.event, held.event.since) - origin) / step)
        key = held.event.node, held.event.size > 0
        if key not in latest or onset - latest[key][0] > settings.window:
            latest[key] = onset, []
            motions.append(latest[key])
        latest[key][1].append(held)

    verdicts: list[tuple[Scope, int]] = [("isolated", 0)] * len(motions)
    if len(motions) > crowd:
        # Whole numbers keep the edge of the window exact: 2r is `width` along both dimensions.
        window = settings.window + 0.5
        width = 2 * _STEPS_PER_RADIUS * window
        times = [2 * _STEPS_PER_RADIUS * onset for onset, _ in motions]
        places = [window * _place(group, settings.radius) for _, group in motions]
        before, after = [(time, 0.0) for time in times], list(zip(times, places, strict=True))
        verdicts = [(v.scope, v.group) for v in characterize(before, after, width / 2, crowd)]

    massive = defaultdict(list)
    for (_, group), (scope, number) in zip(motions, verdicts, strict=True):
        if scope == "massive":
            massive[number] += group
        else:
            yield scope, group
    for group in massive.values():
        yield "massive", group


def _place(events: list[_Held], radius: float) -> int:
    """Where a node went, in steps from its normal. Sizes from 3σ up fill the last 0.2 of the scale."""
    size = max(_LEAST_SIZE, *(abs(held.event.size) for held in events))
    steps = round(0.5 * size / (size + 2) / radius * _STEPS_PER_RADIUS)
    return steps if events[0].event.size > 0 else -steps


def _report(scope: Scope, group: list[_Held]) -> Incident:
    """Mark the group's new events as judged. A group that was reported in this scope keeps its id."""
    first = group[0].event
    known = (held.incident for held in group if held.incident and held.scope == scope)
    name = next(known, f"{scope}/{first.kind}/{first.since}/{first.node}")
    fresh = sorted(
        (held for held in group if held.incident is None), key=lambda h: _moment(h.event, h.event.time)
    )
    for held in fresh:
        held.incident, held.scope = name, scope
    events = tuple(replace(held.event, scope=scope) for held in fresh)
    return Incident(name, scope, events, tuple(sorted({held.event.node for held in group})))
