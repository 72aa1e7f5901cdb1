"""An agent's settings that an operator can read and change while it runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from fedmon.core.convert import between
from fedmon.core.errors import InputError
from fedmon.core.settings import Settings
from fedmon.detect.settings import DetectorSettings, SamplingSettings
from fedmon.protocol.bounds import MAX_WINDOW, ErrorBound

Changes = dict[str, Any]
"""Some of the fields of a `Settings`, nested as they are."""

_DETECT, _SAMPLING = DetectorSettings(), SamplingSettings()


@dataclass(frozen=True)
class StreamSettings(Settings):
    error: str = "0"
    """ε, as `--error` takes it."""
    error_window: Annotated[int, between(0, MAX_WINDOW)] = 0
    """For a share, how many recent readings its range is taken from. With 0, as `--error` has it."""
    detect: DetectorSettings = _DETECT
    relative_error: str = "0%"
    """As `--relative-error` takes it."""

    def __post_init__(self) -> None:
        if isinstance(self.error, bool) or not isinstance(self.error, str | int | float):
            raise InputError(f"error must be a number such as 0.5, or a share such as 5%, not {self.error!r}")
        object.__setattr__(self, "error", str(ErrorBound.parse(str(self.error))))
        super().__post_init__()
        _ = self.error_bound

    @property
    def error_bound(self) -> ErrorBound:
        window = self.error_window if self.error.endswith("%") else 0
        return ErrorBound.parse(self.error, window or None).with_relative_error(self.relative_error)


@dataclass(frozen=True)
class AgentSettings(Settings):
    heartbeat: Annotated[float, between(0.05, 3600)] = 5.0
    """Seconds between confirmations of the view."""
    sampling: SamplingSettings = _SAMPLING
    streams: StreamSettings = StreamSettings()
    """For every stream, but where its own settings differ."""

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Settings that a later version has added are passed over."""
        return cls().changed(known_only(data, cls().to_dict()))


def detectors_switched(on: bool) -> Changes:
    """Give the changes that turn all detectors off, or the usual ones on."""
    return {name: {"enabled": on and usual["enabled"]} for name, usual in _DETECT.to_dict().items()}


def known_only(changes: Mapping[str, Any], known: Mapping[str, Any]) -> Changes:
    return {
        name: known_only(value, known[name]) if _both_groups(value, known[name]) else value
        for name, value in changes.items()
        if name in known
    }


def differing(settings: Changes, usual: Changes) -> Changes:
    """Find the changes that make `settings` of the `usual` ones."""
    return {
        name: differing(value, usual[name]) if _both_groups(value, usual[name]) else value
        for name, value in settings.items()
        if value != usual[name]
    }


def merged(earlier: Changes, later: Changes) -> Changes:
    """Both sets of changes as one."""
    return earlier | {
        name: merged(earlier[name], value) if _both_groups(earlier.get(name), value) else value
        for name, value in later.items()
    }


def still_standing(changes: Changes, old: Changes, new: Changes) -> Changes:
    """Those of the live `changes` whose setting is the same in the `old` and the `new` command line."""
    return {
        name: still_standing(value, old[name], new[name]) if isinstance(value, dict) else value
        for name, value in changes.items()
        if name in old and name in new and (isinstance(value, dict) or old[name] == new[name])
    }


def _both_groups(one: object, other: object) -> bool:
    return isinstance(one, dict) and isinstance(other, dict)
