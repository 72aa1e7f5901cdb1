"""Silences: alerts that match one are recorded and shown, but not posted."""

import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from fedmon.core.convert import check_fields, from_plain, to_plain
from fedmon.core.duration import parse_duration
from fedmon.core.errors import InputError
from fedmon.core.selector import Selector
from server.live.storage.store import Store

MAX_SILENCES = 1000
_FIELDS = ("rule", "host", "nodes", "comment", "for")


@dataclass(frozen=True)
class Silence:
    """Covers an alert of a matching rule, if all of its hosts and streams match too."""

    id: str
    until: float
    """In seconds since 1970."""
    by: str = ""
    rule: str = "*"
    host: str = "*"
    nodes: str = "*"
    comment: str = ""

    def covers(self, alert: Mapping[str, Any]) -> bool:
        return (
            _matches(alert["rule"], self.rule)
            and all(_matches(host, self.host) for host in alert["hosts"] or [""])
            and all(map(Selector.parse(self.nodes).matches, alert["nodes"]))
        )


class Silences:
    """The silences in force, which are stored."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._all = from_plain(list[Silence], store.setting("silences", []), "the list of silences")

    def active(self) -> list[Silence]:
        now = time.time()
        return [silence for silence in self._all if silence.until > now]

    def cover(self, alert: Mapping[str, Any]) -> bool:
        return any(silence.covers(alert) for silence in self.active())

    def add(self, wanted: object, by: str) -> Silence:
        """Start a silence, from the body of a request."""
        if not isinstance(wanted, dict) or "for" not in wanted:
            raise InputError('a silence needs a duration, as in {"host": "web-1", "for": "2h"}')
        if unknown := [key for key in wanted if key not in _FIELDS]:
            raise InputError(f"a silence has no field {unknown[0]!r}; choose from {', '.join(_FIELDS)}")
        if len(self.active()) >= MAX_SILENCES:
            raise InputError(f"there are {MAX_SILENCES:,} silences already; end some first")
        until = time.time() + parse_duration(wanted["for"], "for")
        fields = {key: value for key, value in wanted.items() if key != "for"}
        check_fields(silence := Silence(secrets.token_hex(8), until, by, **fields))
        Selector.parse(silence.nodes)
        self._save([*self.active(), silence])
        return silence

    def end(self, name: str) -> bool:
        """End a silence early. Returns whether there was one with this id."""
        before = self.active()
        self._save([silence for silence in before if silence.id != name])
        return len(self._all) < len(before)

    def _save(self, silences: list[Silence]) -> None:
        self._all = silences
        self._store.save_setting("silences", to_plain(silences))


def _matches(text: str, pattern: str) -> bool:
    return text == pattern or fnmatchcase(text, pattern)
