"""A policy's name and options, as in `fedamon:alpha=0.4,updates=parameters`. Importable without numpy."""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

from fedmon.core.errors import InputError

MAX_SCORE_WINDOW = 4096
MAX_BUFFER = 4096


def _check_range(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name} must be from {least:,} to {most:,}, not {value}")


@dataclass(frozen=True)
class NoOptions:
    pass


@dataclass(frozen=True)
class AutoOptions:
    pool: str = ""
    """Predictors to try beside the policy's own models."""


@dataclass(frozen=True)
class FedamonOptions:
    """The defaults are the paper's standard solution."""

    pool: str = "standard"
    """Names joined by `+`. The first is in use at the start."""
    updates: str = "readings"
    """What an update carries: `readings` (the paper's Configuration 1) or `parameters` (2)."""
    alpha: float = 0.0
    """α: the weight in the score of accuracy, against that of silence."""
    window: int = 100
    """W_score: how many readings the score looks back."""
    threshold: float = 0.01
    """ξ: the lead in score that causes a switch."""
    start: int = 150
    """τ: the first reading at which a switch may happen."""

    def __post_init__(self) -> None:
        if self.updates not in ("readings", "parameters"):
            raise InputError(f"updates must be readings or parameters, not {self.updates!r}")
        _check_range("alpha", self.alpha, 0, 1)
        _check_range("window", self.window, 1, MAX_SCORE_WINDOW)
        _check_range("threshold", self.threshold, 0, 1)
        _check_range("start", self.start, 0, 10**12)


@dataclass(frozen=True)
class AdminOptions:
    confidence: float = 0.9
    """δ: the least share of readings that are within the bound."""
    buffer: int = 32
    """The most surprises that the node keeps to itself."""

    def __post_init__(self) -> None:
        _check_range("confidence", self.confidence, 0.01, 0.999999)
        _check_range("buffer", self.buffer, 0, MAX_BUFFER)


_OPTIONS = {"auto": AutoOptions, "fedamon": FedamonOptions, "admin": AdminOptions, "deadband": NoOptions}


def parse_policy(policy: str) -> tuple[str, Any]:
    """The policy's name, and its options.

    >>> parse_policy("admin:confidence=0.95")
    ('admin', AdminOptions(confidence=0.95, buffer=32))
    """
    return _parse(str(policy))


@lru_cache(maxsize=64)
def _parse(policy: str) -> tuple[str, Any]:
    name, _, text = (part.strip() for part in policy.partition(":"))
    if name not in _OPTIONS:
        raise InputError(f"unknown policy {name!r}; choose one of {', '.join(_OPTIONS)}")
    types: dict[str, Any] = {field.name: type(field.default) for field in fields(_OPTIONS[name])}
    chosen: dict[str, Any] = {}
    for pair in text.split(",") if text else ():
        option, _, value = (part.strip() for part in pair.partition("="))
        if option not in types:
            raise InputError(
                f"the policy {name} has no option {option!r}; it has {', '.join(types) or 'none'}"
            )
        if option in chosen or not value:
            raise InputError(f"the option {option} of the policy {name} needs one value, as in {option}=...")
        try:
            chosen[option] = types[option](value)
        except ValueError:
            kind = "a whole number" if types[option] is int else "a number"
            raise InputError(f"the policy {name}: {option} must be {kind}, not {value!r}") from None
    try:
        return name, _OPTIONS[name](**chosen)
    except InputError as error:
        raise InputError(f"the policy {name}: {error}") from None
