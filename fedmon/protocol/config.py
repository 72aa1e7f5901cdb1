"""The `[[streams]]` tables of a config file: settings for the streams that a selector chooses."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fedmon.core.convert import check_value, field_types
from fedmon.core.errors import InputError
from fedmon.core.metadata import Kind, Metadata
from fedmon.core.selector import Selector
from fedmon.core.settings import Settings
from fedmon.core.toml import TomlFile
from fedmon.protocol.bounds import ErrorBound

TABLES = ("streams", "agent", "serve", "run", "tune", "rules")
"""All that a config file holds. Each command reads its own, so one file can serve them all."""


@dataclass(frozen=True)
class StreamOverride(Settings):
    """Settings for the streams that `match` chooses. A field that is None is left as it was."""

    match: str = "*"
    """A shell pattern on names and metrics, or a PromQL selector."""
    error: str | float | None = None
    error_window: int | None = None
    relative_error: str | float | None = None
    kind: Kind | None = None
    unit: str | None = None
    host: str | None = None
    detect: bool | dict[str, Any] | None = None
    """Whether the detectors run, or changes to their settings."""

    def __post_init__(self) -> None:
        super().__post_init__()
        Selector.parse(self.match)
        self.bound(ErrorBound(0.0, relative=True))
        if isinstance(self.detect, dict):
            from fedmon.detect.settings import DetectorSettings

            DetectorSettings().changed(self.detect)

    def bound(self, default: ErrorBound) -> ErrorBound:
        """Apply the override to the bound of the command line.

        An `error` replaces all of that bound, `--relative-error` included, so that `error = 0` is exact.
        """
        bound = default if self.error is None else ErrorBound.parse(self.error)
        if bound.relative:
            window = default.window if self.error_window is None else self.error_window
            bound = replace(bound, window=window or None)
        elif self.error is not None and self.error_window:
            ErrorBound.parse(bound, self.error_window)  # Refuses it.
        return bound if self.relative_error is None else bound.with_relative_error(self.relative_error)

    def described(self, metadata: Metadata) -> Metadata:
        """Apply the override to what a stream's name or source says of it."""
        changes = {name: getattr(self, name) for name in ("kind", "unit", "host")}
        return replace(metadata, **{name: value for name, value in changes.items() if value is not None})


_NO_OVERRIDE = StreamOverride()


def overrides_for(
    overrides: Iterable[StreamOverride], name: str, metadata: Metadata | None = None
) -> StreamOverride:
    """Merge the overrides that match a stream. Where two set the same thing, the later one holds."""
    merged: dict[str, Any] = {}
    for override in overrides:
        if Selector.parse(override.match).matches(name, metadata):
            if override.error is not None:
                merged |= {"error_window": None, "relative_error": None}
            merged = _merged(
                merged, {key: value for key, value in vars(override).items() if value is not None}
            )
    if "%" not in str(merged.get("error", "%")):
        merged["error_window"] = None
    return StreamOverride(**merged) if merged else _NO_OVERRIDE


def read_overrides(config: TomlFile) -> tuple[StreamOverride, ...]:
    """Read a config file's `[[streams]]` tables. A mistake raises an `InputError` that names its line."""
    config.table(known=TABLES)
    tables = config.data.get("streams", [])
    if not isinstance(tables, Sequence) or isinstance(tables, str):
        raise config.mistake("streams", cause="write each entry under [[streams]], with two brackets")
    return tuple(_read_override(config, index) for index in range(len(tables)))


def _read_override(config: TomlFile, index: int) -> StreamOverride:
    kinds = field_types(StreamOverride)
    table = config.table("streams", index, known=kinds)
    values = {}
    for key, value in table.items():
        with config.at("streams", index, key):
            name = key.replace("-", "_")
            values[name] = check_value(kinds[name], value, key)
        _check_alone(config, ("streams", index, key), name, value)
    with config.at("streams", index):
        if "match" not in values:
            raise InputError('this [[streams]] table needs a match, such as match = "node_*"')
        return StreamOverride(**values)


def _check_alone(config: TomlFile, place: tuple[str | int, ...], name: str, value: Any) -> None:
    """Try one setting by itself, innermost first, so that a mistake is blamed on its own line."""
    if isinstance(value, dict):
        for key, inner in value.items():
            _check_alone(config, (*place, key), name, inner)
    for key in reversed(place[3:]):
        value = {key: value}
    with config.at(*place):
        StreamOverride(**{name: value})


def _merged(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    both = {key for key in later if isinstance(later[key], dict) and isinstance(earlier.get(key), dict)}
    return {**earlier, **later, **{key: _merged(earlier[key], later[key]) for key in both}}
