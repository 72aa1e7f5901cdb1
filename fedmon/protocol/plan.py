"""Plans: what tuning hands to monitoring. Only nodes read them; the wire carries what the server needs."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, Self, get_args

from fedmon.core.errors import InputError
from fedmon.core.files import dump_document, parse_document, read_bytes, write_whole
from fedmon.models.portable import PortableModel
from fedmon.protocol.bounds import ErrorBound
from fedmon.protocol.policies.auto.rule_settings import check_rules
from fedmon.seasonality.profiles import MAX_PERIOD

VERSION = 1

RunsOn = Literal["readings", "view", "both"]


@dataclass(frozen=True)
class NodePlan:
    """What one node knows before it starts. The default is a cold start."""

    value_range: float | None = None
    """The range of the history, of which a relative error bound takes its share."""
    periods: tuple[int, ...] = ()
    """Seasonal periods worth trying, in readings."""
    profile: tuple[float, ...] = ()
    """One period of the seasonal pattern, around 0. On a grid, entry 0 is for the time 0."""
    model: PortableModel | None = None
    """The node's tuned winner."""
    model_runs_on: RunsOn = "both"
    """On the `readings`, the node runs it alone and sends its forecasts. On the `view`, both ends run it."""
    rule_settings: Mapping[str, float] = field(default_factory=dict)
    """The settings of `auto`'s rules that tuning changed."""
    head_starts: Mapping[str, float] = field(default_factory=dict)
    """For the rules that did well on the fleet, how many saved messages each is credited with."""

    def __post_init__(self) -> None:
        if self.value_range is not None and not 0 <= self.value_range < math.inf:
            raise InputError(f"a range must be finite and not negative, unlike {self.value_range}")
        if len(self.profile) > MAX_PERIOD or not all(abs(entry) < 1e200 for entry in self.profile):
            raise InputError(f"a profile is at most {MAX_PERIOD:,} finite numbers")
        if self.model_runs_on not in get_args(RunsOn):
            raise InputError(f"a model runs on one of {get_args(RunsOn)}, not on {self.model_runs_on!r}")
        check_rules(self.rule_settings, self.head_starts)

    def to_json(self) -> dict[str, Any]:
        """As plain data."""
        return {
            "value_range": self.value_range,
            "periods": list(self.periods),
            "profile": list(self.profile),
            "model": self.model and self.model.to_json(),
            "model_runs_on": self.model_runs_on,
            "rule_settings": dict(self.rule_settings),
            "head_starts": dict(self.head_starts),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_json`. Anything else raises `InputError`."""
        try:
            span, model = data["value_range"], data["model"]
            return cls(
                None if span is None else float(span),
                tuple(int(period) for period in data["periods"]),
                tuple(float(entry) for entry in data["profile"]),
                None if model is None else PortableModel.from_json(model),
                data["model_runs_on"],
                {name: float(value) for name, value in data.get("rule_settings", {}).items()},
                {name: float(value) for name, value in data.get("head_starts", {}).items()},
            )
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"a node's plan is damaged: {error!r}") from None


@dataclass(frozen=True)
class Plan:
    """A fleet's plan.json."""

    error_bound: ErrorBound
    """The bound that it was tuned for. It works with any other too."""
    nodes: Mapping[str, NodePlan] = field(default_factory=dict)

    def for_node(self, name: str) -> NodePlan:
        """A node that the plan does not know starts cold."""
        return self.nodes.get(name, NodePlan())

    def to_bytes(self) -> bytes:
        nodes = {name: node.to_json() for name, node in self.nodes.items()}
        return dump_document("plan", VERSION, {"error_bound": asdict(self.error_bound), "nodes": nodes})

    @classmethod
    def from_bytes(cls, content: bytes | str, source: object = "plan") -> Self:
        """Errors name `source`."""
        with parse_document(content, "plan", VERSION, source) as document:
            nodes = {name: NodePlan.from_json(node) for name, node in document["nodes"].items()}
            return cls(ErrorBound(**document["error_bound"]), nodes)

    def save(self, path: Path | str) -> None:
        write_whole(Path(path), self.to_bytes())

    @classmethod
    def load(cls, path: Path | str) -> Self:
        return cls.from_bytes(read_bytes(Path(path)), path)
