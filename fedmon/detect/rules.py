"""Rules that turn incidents into alerts with a recommended action. Rules and alerts are plain data."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from fnmatch import fnmatchcase
from typing import Any

from fedmon.core.errors import InputError
from fedmon.core.ordering import first_few
from fedmon.core.stream import Clock
from fedmon.detect.events import KINDS, SCOPES, EventKind, Scope
from fedmon.detect.fleet.scope import Incident

SEVERITIES = ("info", "warning", "critical")

_NODES_IN_MESSAGE = 5


@dataclass(frozen=True)
class Rule:
    """Matches an incident of one of `scopes` that has an event of one of `kinds` on one of `nodes`."""

    name: str
    kinds: tuple[EventKind, ...] = KINDS
    scopes: tuple[Scope, ...] = SCOPES
    nodes: str = "*"
    """A shell pattern, such as `web-*/cpu`."""
    severity: str = "warning"
    action: str = ""
    """What to do about it: words for a person, or a code for a program. fedmon never runs it."""

    def __post_init__(self) -> None:
        if not self.name or not all(isinstance(text, str) for text in (self.name, self.nodes, self.action)):
            raise InputError(f"rule {self.name!r}: it needs a name, and name, nodes and action must be text")
        for field, chosen, known in (
            ("kinds", self.kinds, KINDS),
            ("scopes", self.scopes, SCOPES),
            ("severity", (self.severity,), SEVERITIES),
        ):
            if not isinstance(chosen, tuple | list) or not chosen or any(c not in known for c in chosen):
                given = getattr(self, field)
                raise InputError(f"rule {self.name!r}: {field} is {given!r}; choose from {list(known)}")

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Alert:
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
        return asdict(self)


_ALONE: tuple[Scope, ...] = ("isolated", "unresolved")

DEFAULT_RULES = (
    Rule(
        "massive", scopes=("massive",), severity="critical", action="Look for a cause that these nodes share."
    ),
    Rule("anomaly", ("increase", "decrease"), _ALONE, action="Inspect this node."),
    Rule("shift", ("shift",), _ALONE, severity="info", action="Check that the new level is intended."),
    Rule("gap", ("gap",), _ALONE, action="Check this node's sensor and link."),
)


def parse_rules(data: object) -> tuple[Rule, ...]:
    """Rules from a list of what `Rule.to_dict` gives. Only `name` is required."""
    if not isinstance(data, list | tuple) or not all(isinstance(entry, Mapping) for entry in data):
        raise InputError("rules must be a list of objects")
    known = [field.name for field in fields(Rule)]
    rules: dict[str, Rule] = {}
    for place, entry in enumerate(data, 1):
        if unknown := [key for key in entry if key not in known]:
            raise InputError(
                f"rule {place}: there is no field {unknown[0]!r}; choose from {', '.join(known)}"
            )
        given: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in entry.items()}
        rule = Rule(**{"name": "", **given})
        if rules.setdefault(rule.name, rule) is not rule:
            raise InputError(f"rule {place}: the name {rule.name!r} is taken by an earlier rule")
    return tuple(rules.values())


def alerts_for(incident: Incident, rules: Iterable[Rule] = DEFAULT_RULES) -> list[Alert]:
    """One alert for each rule that matches, however many nodes the incident has."""
    alerts = []
    for rule in rules:
        events = [e for e in incident.events if e.kind in rule.kinds and fnmatchcase(e.node, rule.nodes)]
        if incident.scope not in rule.scopes or not events:
            continue
        kinds = tuple(kind for kind in KINDS if any(event.kind == kind for event in events))
        nodes = tuple(node for node in incident.nodes if fnmatchcase(node, rule.nodes))
        named = first_few(nodes, _NODES_IN_MESSAGE)
        alerts.append(
            Alert(
                id=f"{rule.name}/{incident.id}",
                rule=rule.name,
                severity=rule.severity,
                action=rule.action,
                message=f"{incident.scope.capitalize()} {' and '.join(kinds)} on {named}",
                scope=incident.scope,
                kinds=kinds,
                nodes=nodes,
                time=events[0].time,
                clock=events[0].clock,
            )
        )
    return alerts
