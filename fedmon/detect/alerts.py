"""The alerts that rules make of incidents, and the rules that hold until a user sets others."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any

from fedmon.core.ordering import first_few
from fedmon.core.selector import Selector
from fedmon.core.stream import Clock
from fedmon.detect.events import KINDS, Event, EventKind, Scope
from fedmon.detect.fleet.scope import Incident
from fedmon.detect.rules import Rule

NODES_IN_MESSAGE = 5

_ALONE: tuple[Scope, ...] = ("isolated", "unresolved")
_JUMPS: tuple[EventKind, ...] = ("increase", "decrease")
_NOT_THE_EXPORTERS_OWN = '{__name__!~"(go|promhttp|scrape|node_scrape)_.*"}'
_LARGE_AND_LASTING: dict[str, Any] = {
    "nodes": _NOT_THE_EXPORTERS_OWN,
    "for_": "1m",
    "change": "25%",
    "quiet": True,
}
_FILLING: dict[str, Any] = {
    "within": "6h",
    "severity": "critical",
    "action": "Free some space.",
    "quiet": True,
}
_ON_DISK = 'fstype!~"tmpfs|ramfs|squashfs|iso9660|erofs"'
_DISK_USE = f'{{__name__=~"(.*[._])?disk(_used|_usage)?_(percent|pct)",{_ON_DISK}}}'

DEFAULT_RULES = (
    Rule(
        "massive",
        scopes=("massive",),
        nodes=_NOT_THE_EXPORTERS_OWN,
        severity="critical",
        action="Look for a cause that these hosts share.",
        for_="10s",
        change="5%",
    ),
    Rule("anomaly", _JUMPS, _ALONE, action="Inspect this host.", **_LARGE_AND_LASTING),
    Rule("shift", ("shift",), _ALONE, action="Check that it is intended.", **_LARGE_AND_LASTING),
    Rule("gap", ("gap",), _ALONE, action="Check the sensor and its link.", for_="1m", quiet=True),
    Rule("down", absent="30s", of="agent", severity="critical", action="Check the agent and its link."),
    Rule("target", nodes="up", below=1, for_="1m", severity="critical", action="Check the exporter."),
    Rule("disk", nodes=_DISK_USE, above=95, **_FILLING),
    Rule("filesystem", nodes=f"node_filesystem_avail_bytes{{{_ON_DISK}}}", below=0, **_FILLING),
)


@dataclass(frozen=True)
class Alert:
    """What a rule makes of an incident."""

    id: str
    """The same each time that this rule matches this incident."""
    rule: str
    severity: str
    action: str
    message: str
    scope: Scope
    kinds: tuple[EventKind, ...]
    nodes: tuple[str, ...]
    time: int
    clock: Clock

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain data."""
        return asdict(self)


def alerts_for(
    incident: Incident,
    rules: Iterable[Rule] = DEFAULT_RULES,
    counts: Callable[[Rule, Event], bool] | None = None,
) -> list[Alert]:
    """Make one alert for each rule on events that matches, however many streams the incident has.

    An incident does not tell whether an event was large and lasted, so a rule's `for` and `change` apply
    only through `counts`, which says whether an event counts for a rule.
    """
    alerts = []
    for rule in rules:
        if rule.condition != "event" or incident.scope not in rule.scopes:
            continue
        selects = Selector.parse(rule.nodes).matches
        events = [event for event in incident.events if event.kind in rule.kinds and selects(event.node)]
        if events := [event for event in events if counts is None or counts(rule, event)]:
            nodes = tuple(filter(selects, incident.nodes))
            alerts.append(make_alert(f"{rule.name}/{incident.id}", rule, incident.scope, events, nodes))
    return alerts


def make_alert(name: str, rule: Rule, scope: Scope, events: list[Event], nodes: tuple[str, ...]) -> Alert:
    """Word the alert for some events, of which the first dates it."""
    kinds = tuple(kind for kind in KINDS if any(event.kind == kind for event in events))
    message = f"{scope.capitalize()} {' and '.join(kinds)} on {first_few(nodes, NODES_IN_MESSAGE)}"
    first = events[0]
    return Alert(
        name, rule.name, rule.severity, rule.action, message, scope, kinds, nodes, first.time, first.clock
    )
