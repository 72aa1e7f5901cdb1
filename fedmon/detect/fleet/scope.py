"""Comparing a fleet's events with each other: which are isolated, and which are one massive incident.

Only events of one metric are compared, and a host counts once. Hosts differ in level and scale, so each is
placed by its own measure. It starts at the middle of the scale, its normal, and moves toward 0 or 1 with
the event's size in units of its own noise. The time at which the event began is one more dimension, scaled
so that the window is 2r wide.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from statistics import median

from fedmon.core.stream import TICKS_PER_SECOND
from fedmon.detect.events import KINDS, Event, EventKind, Scope
from fedmon.detect.fleet.characterization import characterize, choose_crowd
from fedmon.detect.fleet.origins import Origin, origin_of
from fedmon.detect.settings import ScopeSettings

_LEAST_CROWD = 3
_A_PAIR = 2
"""Of hosts with hundreds of metrics each, some pair always happens to move together."""
_LEAST_SIZE = 3.0
_STEPS_PER_RADIUS = 2
"""Positions are rounded, so that ten thousand hosts have only a few distinct trajectories."""
_WINDOWS_AT_ONCE = 16
_RESTLESS_WINDOWS = 8
_NEAR_WINDOWS = 3
_WORK_LIMIT = 50_000
_REMEMBERED_HOLDS = 12
_REMEMBERED_EVENTS = 100_000


@dataclass(frozen=True)
class Incident:
    """One host's isolated events, or those of neighbours that are all massive or all unresolved."""

    id: str
    scope: Scope
    events: tuple[Event, ...]
    """The events that are new since this incident was last reported, oldest first."""
    nodes: tuple[str, ...]
    """Every stream so far. Live, an incident that drags on lists those of its last few windows."""

    @property
    def kinds(self) -> tuple[EventKind, ...]:
        """The kinds of its events."""
        present = {event.kind for event in self.events}
        return tuple(kind for kind in KINDS if kind in present)

    @property
    def time(self) -> int:
        """When its first event was found."""
        return self.events[0].time


@dataclass(eq=False)
class _Held:
    event: Event
    origin: Origin
    arrived: float
    onset: float
    """In seconds or steps, as is `step`."""
    step: float
    incident: str | None = None
    scope: Scope | None = None


@dataclass(eq=False)
class _Motion:
    onset: int
    """In readings since the episode began."""
    rising: bool
    events: list[_Held]
    scope: Scope | None = None


class Correlator:
    """Takes events as they arrive, and gives incidents once their neighbours have had time to come."""

    def __init__(self, settings: ScopeSettings | None = None) -> None:
        self.settings = settings or ScopeSettings()
        self._waiting: deque[_Held] = deque()
        self._judged: deque[_Held] = deque(maxlen=_REMEMBERED_EVENTS)

    def add(self, events: Iterable[Event], now: float, origin: Callable[[str], Origin] = origin_of) -> None:
        """Take events at `now`, in seconds on any clock that never goes back.

        `origin` gives a stream's metric and host. By default its name tells them.
        """
        for event in events:
            onset, step = _moment(event, event.since), _moment(event, max(event.clock.spacing, 1))
            self._waiting.append(_Held(event, origin(event.node), now, onset, step))

    def poll(self, now: float, fleet_size: int, hosts: Mapping[str, int] | None = None) -> list[Incident]:
        """Give the incidents that are due. One that has grown comes again, under the same id.

        `hosts` counts the hosts that have each metric. Of any other, there are taken to be `fleet_size`.
        """
        due = now - self.settings.hold
        if not self._waiting or self._waiting[0].arrived > due:
            return []
        forgotten = self._waiting[0].arrived - _REMEMBERED_HOLDS * max(self.settings.hold, 1.0)
        while self._judged and self._judged[0].arrived < forgotten:
            self._judged.popleft()
        # A past burst can be most of what is remembered, and bears only on events near it.
        reach = _NEAR_WINDOWS * (self.settings.window + 1)
        earliest = min(held.onset - reach * held.step for held in self._waiting)
        context = [held for held in self._judged if held.scope != "massive" or held.onset >= earliest]
        incidents = []
        for episode in _episodes([*context, *self._waiting], self.settings):
            if any(held.incident is None and held.arrived <= due for held in episode):
                size = (hosts or {}).get(episode[0].origin.metric, fleet_size)
                for scope, group in _groups(episode, size, self.settings):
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


def _moment(event: Event, ticks: int) -> float:
    return ticks / TICKS_PER_SECOND.get(event.clock.unit, 1)


def _usual_step(events: Sequence[_Held]) -> float:
    return median(held.step for held in events)


def _episodes(events: list[_Held], settings: ScopeSettings) -> Iterator[list[_Held]]:
    """Cut comparable events into runs that have no pause in them longer than the window."""
    comparable = defaultdict(list)
    for held in events:
        event = held.event
        comparable[held.origin.metric, event.kind == "gap", event.clock.unit == "step"].append(held)
    for alike in comparable.values():
        alike.sort(key=lambda held: held.onset)
        pause = (settings.window + 0.5) * _usual_step(alike)
        onsets = [held.onset for held in alike]
        cuts = [row for row in range(1, len(alike)) if onsets[row] - onsets[row - 1] > pause]
        for start, stop in zip([0, *cuts], [*cuts, len(alike)], strict=True):
            yield alike[start:stop]


def _motions(episode: list[_Held], window: int) -> list[_Motion]:
    """Merge the events of each jump on a host, such as an alarm and a shift, so that it counts once."""
    step, start = _usual_step(episode), episode[0].onset
    motions: list[_Motion] = []
    latest: dict[tuple[str, bool], _Motion] = {}
    for held in episode:
        onset, rising = round((held.onset - start) / step), held.event.size > 0
        key = held.origin.host, rising
        if key not in latest or onset - latest[key].onset > window:
            latest[key] = _Motion(onset, rising, [])
            motions.append(latest[key])
        latest[key].events.append(held)
    return motions


def _judge(motions: list[_Motion], fleet_size: int, settings: ScopeSettings) -> None:
    """Give a scope to each motion that is new. That needs only those within 4r, which is two windows."""
    onsets = [motion.onset for motion in motions]
    # In these units both dimensions are whole numbers, so the edges of 2r are exact.
    window = settings.window + 0.5
    radius = _STEPS_PER_RADIUS * window
    fewest = _A_PAIR if motions[0].events[0].origin.metric else 1
    fresh = (motion for motion in motions if motion.scope is None)
    for _, stretch in groupby(fresh, lambda motion: motion.onset // (_WINDOWS_AT_ONCE * window)):
        wanted = list(stretch)
        first, last = wanted[0].onset - 2 * window, wanted[-1].onset + 2 * window
        around = motions[bisect_left(onsets, first) : bisect_right(onsets, last)]
        crowd = settings.crowd or max(_crowd(onsets, wanted[0].onset, fleet_size, settings), fewest)
        scopes: list[Scope] = ["isolated"] * len(around)
        if len(around) > crowd:
            before = [(2 * _STEPS_PER_RADIUS * motion.onset, 0.0) for motion in around]
            after = [(2 * _STEPS_PER_RADIUS * m.onset, window * _place(m, settings.radius)) for m in around]
            found = characterize(before, after, radius, crowd, work_limit=_WORK_LIMIT)
            scopes = [verdict.scope for verdict in found]
        verdicts = dict(zip(around, scopes, strict=True))
        for motion in wanted:
            motion.scope = verdicts[motion]


def _crowd(onsets: list[int], now: int, fleet_size: int, settings: ScopeSettings) -> int:
    """Choose τ by the paper's rule, with every host a neighbour, since all start from the same place.

    In a fleet that has long been restless, b is the rate seen of late, or all would be massive.
    """
    width, rate = settings.window + 1, settings.fault_rate
    edges = [bisect_left(onsets, edge) for edge in range(now, -1, -width)[: 8 * _RESTLESS_WINDOWS]]
    if len(edges) > _RESTLESS_WINDOWS:
        usual = median(later - earlier for later, earlier in pairwise(edges))
        rate = min(max(rate, usual / max(fleet_size, 1)), 1.0)
    crowd = max(min(choose_crowd(fleet_size, 1.0, rate), fleet_size // 2), _LEAST_CROWD)
    return min(crowd, fleet_size - 1)


def _groups(
    episode: list[_Held], fleet_size: int, settings: ScopeSettings
) -> list[tuple[Scope, list[_Held]]]:
    """Group motions of one scope and direction that follow each other in the window, unless isolated."""
    motions = _motions(episode, settings.window)
    for motion in motions:
        if all(held.incident for held in motion.events):
            motion.scope = motion.events[-1].scope
    _judge(motions, fleet_size, settings)
    groups: list[tuple[Scope, list[_Held]]] = []
    latest: dict[tuple[Scope, bool], tuple[float, list[_Held]]] = {}
    for motion in motions:
        assert motion.scope is not None
        onset, group = latest.get((motion.scope, motion.rising), (-math.inf, []))
        if motion.scope == "isolated" or motion.onset - onset > settings.window:
            group = []
            groups.append((motion.scope, group))
        group += motion.events
        latest[motion.scope, motion.rising] = motion.onset, group
    return groups


def _place(motion: _Motion, radius: float) -> int:
    """Say where a host went, in steps from its normal. Sizes from 3σ up fill the last 0.2 of the scale."""
    size = max(_LEAST_SIZE, *(abs(held.event.size) for held in motion.events))
    steps = round(0.5 * size / (size + 2) / radius * _STEPS_PER_RADIUS)
    return steps if motion.rising else -steps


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
