"""Predictors by name. A name only ever selects a built-in predictor or one that the caller passed."""

from collections.abc import Callable, Sequence

from fedmon.core.errors import InputError
from fedmon.predictors.autoregressive import AutoRegressive
from fedmon.predictors.holt import Holt
from fedmon.predictors.holt_winters import HoltWinters
from fedmon.predictors.last_value import LastValue
from fedmon.predictors.least_mean_squares import LeastMeanSquares
from fedmon.predictors.piecewise_linear import PiecewiseLinear
from fedmon.predictors.predictor import Predictor, check_attributes

MAX_POOL = 32

FAMILIES: dict[str, Callable[..., Predictor]] = {
    "last": LastValue,
    "ar": AutoRegressive,
    "lms": LeastMeanSquares,
    "pla": PiecewiseLinear,
    "holt": Holt,
    "hw": HoltWinters,
}

STANDARD = (
    "last",
    "ar-6-100",
    "ar-8-100",
    "lms-6-100",
    "lms-28-100",
    "pla-29",
    "pla-39",
    "holt-5-0.9-0.1",
    "holt-30-0.8-0.2",
    "hw-3-0.3-0.1-0.1",
    "hw-4-0.8-0.3-0.3",
)
"""FEDAMON's Table 6."""


def make_pool(names: str, own: Sequence[Predictor]) -> list[Predictor]:
    """The predictors in a `pool` option, whose names are joined by `+`, and then the rest of `own`."""
    wanted: list[str] = []
    for name in names.split("+") if names else ():
        wanted += STANDARD if name == "standard" else [name]
    by_name = _by_name(own)
    found = [find_predictor(name, own) for name in [*wanted, *by_name]]
    pool = list({predictor.name: predictor for predictor in found}.values())
    if len(pool) > MAX_POOL:
        raise InputError(f"a pool holds at most {MAX_POOL} predictors, not {len(pool)}")
    return pool


def find_predictor(name: str, own: Sequence[Predictor]) -> Predictor:
    """The one of `own` that has this name, or else the built-in predictor that it spells."""
    if (predictor := _by_name(own).get(name)) is not None:
        return predictor
    family, *settings = name.split("-")
    if family not in FAMILIES:
        raise InputError(
            f"the predictor {name!r} is not built in (those are {', '.join(FAMILIES)}); "
            "if it is your own, pass it in `predictors`, from Python"
        )
    try:
        return FAMILIES[family](*(int(text) if text.isdigit() else float(text) for text in settings))
    except InputError as error:
        raise InputError(f"the predictor {name!r}: {error}") from None
    except (TypeError, ValueError):
        example = FAMILIES[family]().name
        raise InputError(f"the predictor {name!r} is misspelled; an example is {example}") from None


def check_own(predictor: Predictor) -> None:
    """Raise `InputError` unless a user's predictor can join a pool."""
    check_attributes(predictor)
    family = predictor.name.split("-")[0]
    if family == "standard" or FAMILIES.get(family, type(predictor)) is not type(predictor):
        raise InputError(f"the name {predictor.name!r} is kept for built-in predictors; choose another")


def check_same_pool(saved: Sequence[str], pool: Sequence[Predictor]) -> None:
    """Raise `InputError` unless a snapshot was taken with these predictors."""
    if list(saved) != [predictor.name for predictor in pool]:
        raise InputError(f"the snapshot needs the predictors {', '.join(saved)}; pass your own in that order")


def _by_name(own: Sequence[Predictor]) -> dict[str, Predictor]:
    if not isinstance(own, Sequence):
        raise InputError(f"predictors must be a list, not {own!r}")
    by_name: dict[str, Predictor] = {}
    for predictor in own:
        check_own(predictor)
        if by_name.setdefault(predictor.name, predictor) is not predictor:
            raise InputError(f"two predictors are named {predictor.name!r}")
    return by_name
