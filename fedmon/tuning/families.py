"""The families that a search chooses among, for each objective."""

from dataclasses import dataclass

from fedmon.core.errors import InputError
from fedmon.forecast.training.families import Candidate, Family, Range, families
from fedmon.protocol.policies.auto.analogues.settings import (
    FAMILY,
    MOST_NEIGHBOURS,
    MOST_SMOOTHING,
    Analogues,
)


@dataclass(frozen=True)
class _PathFamily(Family):
    """A family that picks whole paths. It predicts no single reading, so it has no `target` and no fit."""

    def __post_init__(self) -> None:
        pass


ANALOGUES = _PathFamily(
    FAMILY,
    {
        "neighbours": Range(24, MOST_NEIGHBOURS, log=True, integer=True),
        "level_weight": Range(0.1, 40, log=True),
        "phase_weight": Range(0.1, 40, log=True),
        "age_weight": Range(0.01, 10, log=True),
        "horizon": Range(2, 72, log=True),
        "smoothing": Range(0, MOST_SMOOTHING, integer=True),
    },
    lambda *_: None,
)


def families_for(objective: str) -> dict[str, Family]:
    """List the regressors by name, and the analogues too where `auto`'s messages are the objective."""
    return {**families(), FAMILY: ANALOGUES} if objective == "messages" else families()


def as_analogues(candidate: Candidate, periods: tuple[float, ...]) -> Analogues:
    """Turn a candidate of that family into a plan's settings. It came in a message, so it is checked."""
    for name, value in candidate.settings.items():
        if name not in ANALOGUES.space or value not in ANALOGUES.space[name]:
            raise InputError(f"{name} = {value!r} is outside the search space of {FAMILY}")
    settings = {**ANALOGUES.default.settings, **candidate.settings}
    return Analogues(
        **{name: round(value, 3) for name, value in settings.items()}, period=next(iter(periods), 0.0)
    )
