"""The base of all settings: frozen values that check themselves, and can be sent and changed in part."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from fedmon.core.convert import check_fields, field_types, to_plain
from fedmon.core.errors import InputError


@dataclass(frozen=True)
class Settings:
    """A group of settings. Each field is checked against its annotation when the group is made."""

    def __post_init__(self) -> None:
        check_fields(self)

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain data, with a nested dict for each group."""
        return to_plain(self)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Make a copy with the named fields changed. A group of settings takes a mapping of its own."""
        if not isinstance(changes, Mapping):
            raise InputError(f"settings must map names to values, not be {changes!r}")
        known, values = field_types(self), {}
        for name, value in changes.items():
            if name not in known:
                raise InputError(f"there is no setting {name!r}; choose from {', '.join(known)}")
            current = getattr(self, name)
            values[name] = current.changed(value) if isinstance(current, Settings) else value
        return replace(self, **values)
