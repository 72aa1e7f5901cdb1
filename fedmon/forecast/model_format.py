"""A `StreamModel` as plain data, for model.json and for a client's answer.

The fleet's global regressors are stored once, and a stream's model names them by number. In version 1 a
stream has one forecaster, for one step and for many. Version 2 has `one_step` and `ahead`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

from fedmon.core.convert import between, from_plain, to_plain
from fedmon.core.errors import InputError
from fedmon.forecast.ensemble.forecaster import BlendMember, Forecaster
from fedmon.forecast.ensemble.horizon import PRIORS, HorizonBlend
from fedmon.forecast.ensemble.intervals import Intervals
from fedmon.forecast.methods.seasons import Periods
from fedmon.forecast.opening_hours import OpeningHours
from fedmon.forecast.stream_model import FittedRows, StreamModel
from fedmon.models.features import Column
from fedmon.models.portable import PortableModel, Scaling, columns_from_json, columns_to_json
from fedmon.models.regressors import Regressor

Weight = Annotated[float, between(0, 1 + 1e-9)]


class GlobalModel(NamedTuple):
    """A finalist's regressor for the whole fleet. Each client that uses it adds its own `Scaling`."""

    family: str
    columns: tuple[Column, ...]
    regressor: Regressor

    def to_json(self) -> dict[str, Any]:
        """Convert to plain data."""
        return {
            "family": self.family,
            "columns": columns_to_json(self.columns),
            "regressor": self.regressor.to_json(),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Read what `to_json` made."""
        return cls(
            str(data["family"]), columns_from_json(data["columns"]), Regressor.from_json(data["regressor"])
        )


Shared = Sequence[GlobalModel | None]


@dataclass(frozen=True)
class _StoredBlend:
    members: list[dict[str, Any]]
    weights: dict[str, Weight]
    periods: Periods
    intervals: Intervals

    def __post_init__(self) -> None:
        if unknown := self.weights.keys() - PRIORS.keys():
            raise InputError(f"this fedmon has no method {min(unknown)!r:.60}; upgrade it")
        if abs(sum(self.weights.values()) - 1) > 1e-6:
            raise InputError("the weights of a blend must add up to 1")


def version_of(model: StreamModel) -> int:
    """Return the oldest version of the format that can hold `model`."""
    return 1 if model.ahead.periods is None else 2


def dump_model(model: StreamModel) -> dict[str, Any]:
    """Convert a model to plain data, in the version that `version_of` gives."""
    one_step, ahead, span = model.one_step, model.ahead, to_plain(model.span)
    if version_of(model) == 1:
        return {"members": _dump_members(ahead.regressors), "widths": ahead.intervals.widths, "span": span}
    stored = {"span": span, "hours": to_plain(model.hours), "non_negative": model.non_negative}
    if isinstance(one_step, HorizonBlend):
        stored["one_step"] = _dump_blend(one_step)
    elif one_step is not ahead.regressors:
        stored["one_step"] = {"members": _dump_members(one_step)}
    return stored | {"ahead": _dump_blend(ahead)}


def read_model(data: Mapping[str, Any], shared: Shared) -> StreamModel:
    """Read what `dump_model` made, in either version."""
    span = from_plain(FittedRows, data["span"], "a model's span")
    if "ahead" not in data:
        forecaster = _read_members(data["members"], shared)
        intervals = from_plain(Intervals, {"widths": data["widths"]}, "a model")
        return StreamModel(forecaster, HorizonBlend(forecaster, intervals), span)
    ahead, stored = _read_blend(data["ahead"], shared), data.get("one_step")
    one_step: Forecaster | HorizonBlend = ahead.regressors
    if stored:
        one_step = (
            _read_blend(stored, shared) if "weights" in stored else _read_members(stored["members"], shared)
        )
    hours = data["hours"] and from_plain(OpeningHours, data["hours"], "a model's opening hours")
    if hours and span.unit == "step":
        raise InputError("numbered steps have no opening hours")
    return StreamModel(one_step, ahead, span, hours, bool(data["non_negative"]))


def _dump_blend(blend: HorizonBlend) -> Any:
    members = _dump_members(blend.regressors)
    return to_plain(_StoredBlend(members, dict(blend.weights), blend.periods or Periods(), blend.intervals))


def _read_blend(data: object, shared: Shared) -> HorizonBlend:
    stored = from_plain(_StoredBlend, data, "a model")
    return HorizonBlend(
        _read_members(stored.members, shared), stored.intervals, stored.weights, stored.periods
    )


def _dump_members(forecaster: Forecaster) -> list[dict[str, Any]]:
    return [
        {"weight": weight, "own": model.to_json()}
        if shared is None
        else {"weight": weight, "global": shared, "frame": model.frame.to_json()}
        for weight, model, shared in forecaster.members
    ]


def _read_members(members: Sequence[Mapping[str, Any]], shared: Shared) -> Forecaster:
    return Forecaster(tuple(_read_member(member, shared) for member in members))


def _read_member(data: Mapping[str, Any], shared: Shared) -> BlendMember:
    weight = from_plain(Weight, data["weight"], "a member's weight")
    if "own" in data:
        return BlendMember(weight, PortableModel.from_json(data["own"]))
    number = int(data["global"])
    if not 0 <= number < len(shared) or (model := shared[number]) is None:
        raise InputError(f"there is no global model {number}")
    return BlendMember(weight, PortableModel(*model, Scaling.from_json(data["frame"])), number)
