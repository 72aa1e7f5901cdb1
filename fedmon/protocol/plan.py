"""Plans: what tuning hands to monitoring. Only encoders read them: the wire needs no plan."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from fedmon.core.convert import between, field_types, from_plain, to_plain
from fedmon.core.errors import InputError
from fedmon.core.files import dump_document, parse_document, read_bytes, write_whole
from fedmon.models.portable import PortableModel
from fedmon.protocol.bounds import ErrorBound
from fedmon.protocol.policies.auto.analogues.settings import FAMILY, Analogues
from fedmon.protocol.policies.auto.rule_settings import LONGEST_HEAD_START, check_rules
from fedmon.seasonality.profiles import MAX_PERIOD

VERSION = 1

RunsOn = Literal["readings", "view", "both"]

_REQUIRED = ("value_range", "periods", "profile", "model", "model_runs_on")
_WRITTEN_IF_SET = ("analogues", "winner_head_start")


@dataclass(frozen=True)
class NodePlan:
    """What one stream's encoder knows before it starts. The default is a cold start."""

    value_range: float | None = None
    """The range of the history, of which a relative error bound takes its share."""
    periods: tuple[int, ...] = ()
    """Seasonal periods worth trying, in readings."""
    profile: tuple[float, ...] = ()
    """One period of the seasonal pattern, around 0. On a grid, entry 0 is for the time 0."""
    model: PortableModel | None = None
    """The stream's tuned winner."""
    model_runs_on: RunsOn = "both"
    """On the `readings`, the encoder runs it alone and sends its forecasts. On the `view`, both ends do."""
    rule_settings: Mapping[str, float] = field(default_factory=dict)
    """The settings of `auto`'s rules that tuning changed."""
    head_starts: Mapping[str, float] = field(default_factory=dict)
    """For the rules that did well on the fleet, how many saved messages each is credited with."""
    tuned_for: Literal["messages", "bytes"] = "messages"
    """What tuning minimised: `auto`'s messages, or `compact`'s bytes."""
    analogues: Analogues | None = None
    """The settings of the method of analogues, if it is the stream's winner. `auto` then runs no `model`."""
    winner_head_start: Annotated[float, between(0, LONGEST_HEAD_START)] = 0.0
    """Messages that the winner saved in validation. The encoder may risk as many on it."""

    @property
    def period(self) -> int:
        """The likeliest seasonal period, or 0."""
        return len(self.profile) or next(iter(self.periods), 0)

    @property
    def coder_model(self) -> PortableModel | None:
        """The model, if it has been shown to save `compact` more bytes than it takes."""
        return self.model if self.tuned_for == "bytes" else None

    @property
    def winner(self) -> str:
        """The family that won this stream's tuning, or nothing."""
        return FAMILY if self.analogues else self.model.family if self.model else ""

    def __post_init__(self) -> None:
        if self.value_range is not None and not 0 <= self.value_range < math.inf:
            raise InputError(f"a range must be finite and not negative, unlike {self.value_range}")
        if len(self.profile) > MAX_PERIOD or not all(abs(entry) < 1e200 for entry in self.profile):
            raise InputError(f"a profile is at most {MAX_PERIOD:,} finite numbers")
        if self.model_runs_on not in get_args(RunsOn):
            raise InputError(f"a model runs on one of {get_args(RunsOn)}, not on {self.model_runs_on!r}")
        check_rules(self.rule_settings, self.head_starts)

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data."""
        plain = {
            name: list(value) if isinstance(value, tuple) else value for name, value in vars(self).items()
        }
        # An agent tells by a plan's bytes whether it is new, so an older plan must keep its bytes.
        plain = {name: value for name, value in plain.items() if value or name not in _WRITTEN_IF_SET}
        return to_plain(plain | {"model": None}) | {"model": self.model and self.model.to_json()}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_json` gave. Anything else raises `InputError`."""
        if not isinstance(data, Mapping) or not data.keys() >= set(_REQUIRED):
            raise InputError(f"a node's plan is damaged: it needs the fields {', '.join(_REQUIRED)}")
        types = {name: kind for name, kind in field_types(cls).items() if name in data and name != "model"}
        values = {name: from_plain(kind, data[name], f"a node's {name}") for name, kind in types.items()}
        return cls(**values, model=None if data["model"] is None else PortableModel.from_json(data["model"]))


@dataclass(frozen=True)
class Plan:
    """A fleet's plan.json."""

    error_bound: ErrorBound
    """The bound that it was tuned for. It works with any other too."""
    nodes: Mapping[str, NodePlan] = field(default_factory=dict)

    def for_node(self, name: str) -> NodePlan:
        """Look up a stream's plan. One that the plan does not know starts cold."""
        return self.nodes.get(name, NodePlan())

    def to_bytes(self) -> bytes:
        """Make the content of a plan.json."""
        nodes = {name: node.to_json() for name, node in self.nodes.items()}
        # `of_reading` stands apart, where a reader from before it existed passes over it.
        bound = asdict(self.error_bound)
        apart = {"of_reading": share} if (share := bound.pop("of_reading")) else {}
        return dump_document("plan", VERSION, {"error_bound": bound, **apart, "nodes": nodes})

    @classmethod
    def from_bytes(cls, content: bytes | str, source: object = "plan") -> Self:
        """Read the content of a plan.json. Errors name `source`."""
        with parse_document(content, "plan", VERSION, source) as document:
            nodes = {name: NodePlan.from_json(node) for name, node in document["nodes"].items()}
            return cls(
                ErrorBound(**document["error_bound"], of_reading=document.get("of_reading", 0.0)), nodes
            )

    def save(self, path: Path | str) -> None:
        """Write a plan.json."""
        write_whole(Path(path), self.to_bytes())

    @classmethod
    def load(cls, path: Path | str) -> Self:
        """Read a plan.json."""
        return cls.from_bytes(read_bytes(Path(path)), path)
