"""The families of regressors that the search chooses among."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from fedmon.core.convert import from_plain
from fedmon.core.errors import InputError

if TYPE_CHECKING:
    from fedmon.core.arrays import Floats

Setting = float | int | str
Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Range:
    """A setting that takes any number from `low` to `high`, both included."""

    low: float
    high: float
    log: bool = False
    integer: bool = False

    def __post_init__(self) -> None:
        if not self.low < self.high or (self.log and self.low <= 0):
            raise InputError(f"{self}: low must be below high, and above 0 on a log scale")

    def at(self, share: float) -> Setting:
        """The value `share` of the way from `low` (0) to `high` (1)."""
        low, high = self.low, self.high
        value = low * math.exp(share * math.log(high / low)) if self.log else low + share * (high - low)
        return round(value) if self.integer else float(min(max(value, low), high))

    def __contains__(self, value: Any) -> bool:
        return isinstance(value, int if self.integer else int | float) and self.low <= value <= self.high


@dataclass(frozen=True)
class Choice:
    """A setting that takes one of `options`. The first is the default."""

    options: tuple[Setting, ...]

    def at(self, share: float) -> Setting:
        """The option `share` of the way through the list."""
        return self.options[min(int(share * len(self.options)), len(self.options) - 1)]

    def __contains__(self, value: Any) -> bool:
        return value in self.options


TARGET = Choice(("changes", "levels"))
"""A setting of every family: whether it predicts the step from the last value, or the value itself."""


@dataclass(frozen=True)
class Family:
    """A kind of regressor, and the settings to search for it."""

    name: str
    space: Mapping[str, Range | Choice]
    """Its settings. The setting `target` is added to them."""
    fit: Callable[["Floats", "Floats", "Floats", Settings, int], Any]
    """`fit(features, target, weights, settings, seed)` returns a fitted estimator.

    Features and target come scaled to about 1. The estimator is linear (it has `coef_` and `intercept_`),
    an `XGBRegressor`, or one of scikit-learn's regression trees or forests. Return None where the data
    allows no fit: the last value then stands in.
    """

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z][\w-]{0,39}", self.name):
            raise InputError(f"{self.name!r}: a family's name is up to 40 letters, digits, '_' and '-'")
        object.__setattr__(self, "space", {**self.space, "target": TARGET})

    @property
    def default(self) -> "Candidate":
        """The middle of each range, and the first of each choice."""
        middle = {name: each.at(0.5 if isinstance(each, Range) else 0) for name, each in self.space.items()}
        return Candidate(self.name, middle)


@dataclass(frozen=True)
class Candidate:
    """A family with its settings: the paper's A_λ. A setting that is left out takes its default."""

    family: str
    settings: Settings = field(default_factory=dict)

    def __hash__(self) -> int:
        return hash((self.family, frozenset(self.settings.items())))

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data."""
        return {"family": self.family, "settings": dict(self.settings)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_json` made."""
        return from_plain(cls, data, "a candidate")


_registered: dict[str, Family] = {}


def register_family(family: Family) -> None:
    """Open `family` to the search. Call it on import, in the server's app and in the clients'."""
    if family.name in ("last_value", "analogues") or family.name in built_in_families():
        raise InputError(f"the family name {family.name!r} is taken by one of fedmon's own")
    _registered[family.name] = family


def built_in_families() -> dict[str, Family]:
    """The six families of the paper's Table 2, by name."""
    from fedmon.forecast.training.estimators import TABLE_2

    return {family.name: family for family in TABLE_2}


def families() -> dict[str, Family]:
    """The built-in families, then the registered ones, by name."""
    return {**built_in_families(), **_registered}


def resolve(candidate: Candidate) -> tuple[Family, dict[str, Any]]:
    """The candidate's family and all of its settings. Candidates come in messages, so both are checked."""
    known = families()
    if candidate.family not in known:
        raise InputError(
            f"the family {candidate.family!r} is not registered here; these are: {', '.join(known)}"
        )
    family = known[candidate.family]
    for name, value in candidate.settings.items():
        if name not in family.space or value not in family.space[name]:
            raise InputError(f"{name} = {value!r} is outside the search space of {family.name}")
    return family, {**family.default.settings, **candidate.settings}
