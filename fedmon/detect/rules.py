"""Alert rules, as plain data that is checked when it is read."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, get_args

import msgspec

from fedmon.core.convert import Finite, check_fields, to_plain
from fedmon.core.duration import parse_duration
from fedmon.core.errors import InputError
from fedmon.core.selector import Selector
from fedmon.detect.events import KINDS, SCOPES, EventKind, Scope

Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)

Condition = Literal["event", "threshold", "aggregate", "forecast", "absent"]
Duration = str | float
"""Seconds, or text such as `5m`."""

_NOT_EMPTY = msgspec.Meta(min_length=1)
_COMMON = ("name", "nodes", "severity", "action", "quiet")
_ALWAYS_WRITTEN = ("name", "kinds", "scopes", "nodes", "severity", "action")
_FIELDS_OF: dict[Condition, tuple[str, ...]] = {
    "event": ("kinds", "scopes", "for", "change"),
    "threshold": ("above", "below", "for"),
    "aggregate": ("above", "below", "for", "aggregate", "by", "certain"),
    "forecast": ("above", "below", "within"),
    "absent": ("absent", "of"),
}


@dataclass(frozen=True)
class Rule:
    """Says when to raise an alert. Its fields tell its `condition`; docs/reference/rules.md has them all.

    >>> Rule("hot", nodes="*/temperature", above=80, for_="5m").condition
    'threshold'
    """

    name: str
    kinds: Annotated[tuple[EventKind, ...], _NOT_EMPTY] = KINDS
    scopes: Annotated[tuple[Scope, ...], _NOT_EMPTY] = SCOPES
    nodes: str = "*"
    """The streams: a shell pattern such as `web-*/cpu`, or a PromQL selector."""
    severity: Severity = "warning"
    action: str = ""
    """What to do about it: words for a person, or a code for a program. fedmon never runs it."""
    above: Finite | None = None
    below: Finite | None = None
    for_: Duration | None = None
    """`for` in JSON: how long it must last, in the readings' own time."""
    change: str | None = None
    """The least change of level that counts, such as `20%`."""
    aggregate: Literal["mean", "sum", "min", "max"] | None = None
    by: tuple[str, ...] = ()
    certain: bool = False
    """Fire only when an aggregate's whole interval is past the threshold."""
    within: Duration | None = None
    absent: Duration | None = None
    of: Literal["stream", "host", "agent"] = "stream"
    quiet: bool = False
    """Hold back while the host has another alert that is at least as severe."""

    def __post_init__(self) -> None:
        try:
            check_fields(self, _in_json)
            self._check_meaning()
        except InputError as error:
            raise InputError(f"rule {self.name!r}: {error}") from None

    @property
    def condition(self) -> Condition:
        """What it watches."""
        if self.absent is not None:
            return "absent"
        if self.within is not None or self.aggregate is not None:
            return "forecast" if self.aggregate is None else "aggregate"
        return "event" if self.above is None and self.below is None else "threshold"

    @property
    def seconds(self) -> float:
        """Its one duration: `for`, `within` or `absent`."""
        given = {name: self._given().get(name) for name in ("for", "within", "absent")}
        return sum(parse_duration(text, name) for name, text in given.items() if text is not None)

    @property
    def least_change(self) -> float:
        """`change` as a share."""
        return float((self.change or "0").removesuffix("%")) / 100

    def to_dict(self) -> dict[str, Any]:
        """Convert to what `parse_rules` reads."""
        return to_plain({name: getattr(self, name) for name in _ALWAYS_WRITTEN} | self._given())

    def _given(self) -> dict[str, Any]:
        values = ((spec, getattr(self, spec.name)) for spec in fields(self))
        return {_in_json(spec.name): value for spec, value in values if value != spec.default}

    def _check_meaning(self) -> None:
        if not self.name:
            raise InputError("it needs a name")
        Selector.parse(self.nodes)
        condition, own = self.condition, _FIELDS_OF[self.condition]
        if foreign := [name for name in self._given() if name not in (*_COMMON, *own)]:
            raise InputError(f"{foreign[0]} does not go with its other fields; it can have {', '.join(own)}")
        if "above" in own and self.above is None and self.below is None:
            raise InputError("it needs above or below")
        if self.above is not None and self.below is not None and self.below > self.above:
            raise InputError("it fires outside the range from below to above, so below must be the lower")
        if self.change is not None and not re.fullmatch(r"\d{1,6}(\.\d+)?%", self.change):
            raise InputError(f"change must be a share such as 20%, not {self.change!r}")
        if self.seconds <= 0 and condition in ("absent", "forecast"):
            raise InputError("its duration must be more than 0")


def parse_rules(data: object) -> tuple[Rule, ...]:
    """Read rules from a list of what `Rule.to_dict` gives. Only `name` is required."""
    if not isinstance(data, list | tuple) or not all(isinstance(entry, Mapping) for entry in data):
        raise InputError("rules must be a list of objects")
    known = {_in_json(spec.name): spec.name for spec in fields(Rule)}
    rules: dict[str, Rule] = {}
    for place, entry in enumerate(data, 1):
        if unknown := [key for key in entry if key not in known]:
            raise InputError(
                f"rule {place}: there is no field {unknown[0]!r}; choose from {', '.join(known)}"
            )
        given: dict[str, Any] = {
            known[key]: tuple(v) if isinstance(v, list) else v for key, v in entry.items()
        }
        rule = Rule(**{"name": "", **given})
        if rules.setdefault(rule.name, rule) is not rule:
            raise InputError(f"rule {place}: the name {rule.name!r} is taken by an earlier rule")
    return tuple(rules.values())


def _in_json(field: str) -> str:
    return field.removesuffix("_")
