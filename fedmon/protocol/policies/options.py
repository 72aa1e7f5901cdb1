"""A policy's name and options, as in `fedamon:alpha=0.4,updates=parameters`. Importable without numpy."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal

from fedmon.core.convert import between, check_value, field_types
from fedmon.core.errors import InputError
from fedmon.core.settings import Settings

MAX_SCORE_WINDOW = 4096
MAX_BUFFER = 4096

_BOOLEANS = {"true": True, "false": False}


@dataclass(frozen=True)
class NoOptions(Settings):
    """The options of a policy that has none."""


@dataclass(frozen=True)
class AutoOptions(Settings):
    pool: str = ""
    """Predictors to try beside the policy's own models."""


@dataclass(frozen=True)
class FedamonOptions(Settings):
    """The defaults are the paper's standard solution."""

    pool: str = "standard"
    """Names joined by `+`. The first is in use at the start."""
    updates: Literal["readings", "parameters"] = "readings"
    """What an update carries: `readings` (the paper's Configuration 1) or `parameters` (2)."""
    alpha: Annotated[float, between(0, 1)] = 0.0
    """α: the weight in the score of accuracy, against that of silence."""
    window: Annotated[int, between(1, MAX_SCORE_WINDOW)] = 100
    """W_score: how many readings the score looks back."""
    threshold: Annotated[float, between(0, 1)] = 0.01
    """ξ: the lead in score that causes a switch."""
    start: Annotated[int, between(0, 10**12)] = 150
    """τ: the first reading at which a switch may happen."""


@dataclass(frozen=True)
class AdminOptions(Settings):
    confidence: Annotated[float, between(0.01, 0.999999)] = 0.9
    """δ: the least share of readings that are within the bound."""
    buffer: Annotated[int, between(0, MAX_BUFFER)] = 32
    """The most surprises that the sender keeps to itself."""


_OPTIONS = {
    "auto": AutoOptions,
    "compact": NoOptions,
    "fedamon": FedamonOptions,
    "admin": AdminOptions,
    "deadband": NoOptions,
}


def parse_policy(policy: str) -> tuple[str, Any]:
    """Split a policy into its name and its checked options.

    >>> parse_policy("admin:confidence=0.95")
    ('admin', AdminOptions(confidence=0.95, buffer=32))
    """
    return _parse(str(policy))


@lru_cache(maxsize=64)
def _parse(policy: str) -> tuple[str, Any]:
    name, _, text = (part.strip() for part in policy.partition(":"))
    if name not in _OPTIONS:
        raise InputError(f"unknown policy {name!r}; choose one of {', '.join(_OPTIONS)}")
    types = field_types(_OPTIONS[name])
    chosen: dict[str, Any] = {}
    for pair in text.split(",") if text else ():
        option, _, value = (part.strip() for part in pair.partition("="))
        if option not in types:
            raise InputError(
                f"the policy {name} has no option {option!r}; it has {', '.join(types) or 'none'}"
            )
        if option in chosen or not value:
            raise InputError(f"the option {option} of the policy {name} needs one value, as in {option}=...")
        chosen[option] = parse_option(types[option], value, f"the policy {name}: {option}")
    return name, _OPTIONS[name](**chosen)


def parse_option(kind: Any, text: str, name: str) -> Any:
    """Read `text` as a `kind`, or raise an `InputError` that says what `name` must be."""
    for parse in (int, float, _BOOLEANS.__getitem__):
        with suppress(ValueError, KeyError):
            return check_value(kind, parse(text.lower()), name)
    return check_value(kind, text, name)
