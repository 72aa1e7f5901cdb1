"""What a watcher finds wrong, and how an alert is worded from that."""

from collections.abc import Sequence
from typing import Any

import msgspec

from fedmon.core.ordering import first_few
from fedmon.core.stream import Clock
from fedmon.detect.alerts import NODES_IN_MESSAGE
from fedmon.detect.events import KINDS, EventKind, Scope
from fedmon.detect.fleet.origins import origin_of
from fedmon.detect.rules import Rule
from server.live.spelling import axis, position, spell_time

WALL_CLOCK = Clock("ms", utc=True)
"""For findings that no reading dates."""
_METRICS_IN_MESSAGE = 3


class Finding(msgspec.Struct, omit_defaults=True):
    """One stream, or one aggregate, that breaks a rule."""

    node: str
    host: str
    time: int
    clock: Clock
    text: str
    """What is wrong, as in `is above 80`. An event has none."""
    value: float | None = None
    certain: bool = True
    """False if the truth may be on the other side of the threshold."""
    scope: Scope = "isolated"
    kind: EventKind | None = None
    usual: float | None = None
    """The level before an event that has lasted."""
    expires_at: float | None = None
    """When it stops counting by itself, in seconds since 1970."""


def describe(rule: Rule, findings: Sequence[Finding]) -> dict[str, Any]:
    """Give the fields of an alert that follow from its findings, of which the first dates it."""
    first, nodes = findings[0], sorted(finding.node for finding in findings)
    hosts = sorted({finding.host for finding in findings} - {""})
    present = {finding.kind for finding in findings}
    kinds = [kind for kind in KINDS if kind in present]
    return {
        "rule": rule.name,
        "condition": rule.condition,
        "severity": rule.severity,
        "action": rule.action,
        "message": _message(rule, first, nodes, hosts, kinds),
        "scope": first.scope,
        "kinds": kinds,
        "nodes": nodes,
        "hosts": hosts,
        "value": first.value,
        "certain": any(finding.certain for finding in findings),
        "time": spell_time(first.time, first.clock),
        "x": position(first.time, first.clock),
        "axis": axis(first.clock),
    }


def _message(rule: Rule, first: Finding, nodes: list[str], hosts: list[str], kinds: Sequence[str]) -> str:
    if kinds:
        what, metrics = (
            f"{first.scope.capitalize()} {' and '.join(kinds)}",
            {origin_of(node).metric for node in nodes},
        )
        if "" in metrics:
            return f"{what} on {first_few(nodes, NODES_IN_MESSAGE)}"
        named = first_few(sorted(metrics), _METRICS_IN_MESSAGE)
        return f"{what} in {named} on {first_few(hosts, NODES_IN_MESSAGE)}"
    if rule.condition == "absent":
        return f"{first.text}: " + (nodes[0] if len(nodes) == 1 else f"{len(nodes):,} streams")
    others = f", as on {len(nodes) - 1:,} more of this host's streams" if len(nodes) > 1 else ""
    return f"{first.node} {first.text}{others}"
