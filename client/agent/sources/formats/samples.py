"""What the decoders give: samples of labelled series, and a count of what could not be carried."""

import time
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, Generic, NamedTuple, TypeVar

from client.agent.sources.formats.compression import TooLargeError
from fedmon.core.errors import InputError
from fedmon.core.metadata import Metadata, labelled_name
from fedmon.core.stream import MAX_NAME_LENGTH
from fedmon.link.records import check_name

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

MAX_SAMPLES = 250_000
"""In one body."""

_LATEST_MILLISECOND = 2**63 // 10**6
_LONGEST_SERIES = 8192
_FORGET_SECONDS = 600.0
_MAX_CACHED = 200_000


class Series(NamedTuple):
    """A stream, as a source knows it."""

    name: str
    metadata: Metadata


@dataclass(frozen=True)
class Naming:
    """Names series as Prometheus writes them, under the agent's `--prefix` and `--label`."""

    prefix: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    """They replace a series' own. An empty value removes the label."""

    def series(self, metric: str, labels: Mapping[str, str], **overrides: Any) -> Series:
        """Describe a series. `overrides` are fields of its `Metadata`. A bad name raises `InputError`."""
        name = labelled_name(metric, self.relabelled(labels))
        return Series(self.stream_name(name), Metadata.of(name, **overrides))

    def stream_name(self, name: str) -> str:
        """Add the prefix. A name that is too long, as a container's can be, is cut and ends in a hash."""
        name = self.prefix + name
        if len(name) > _LONGEST_SERIES:
            raise InputError(
                f"{name:.60}...: a series' labels may have {_LONGEST_SERIES:,} characters in all"
            )
        if len(name) > MAX_NAME_LENGTH:
            ending = "~" + sha256(name.encode(errors="replace")).hexdigest()[:16]
            name = name[: MAX_NAME_LENGTH - len(ending)] + ending
        check_name(name)
        return name

    def relabelled(self, labels: Mapping[str, str]) -> dict[str, str]:
        """Add the agent's labels. An empty label is the same as none, as in Prometheus."""
        return {label: value for label, value in {**labels, **self.labels}.items() if value}


@dataclass
class Samples:
    """The samples of one body, in columns."""

    series: list[Series] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    """Milliseconds since 1970."""
    values: list[float] = field(default_factory=list)
    increments: list[int] = field(default_factory=list)
    """The places of the values that are to be added to their stream's last reading."""
    described_again: dict[str, Metadata] = field(default_factory=dict)
    """Streams of earlier bodies whose kind or unit this one has changed."""
    left_out: Counter[str] = field(default_factory=Counter)
    """How many were passed over of each thing that fedmon does not carry, by its plural name."""
    errors: list[str] = field(default_factory=list)
    """One for each series or line that is malformed."""

    def add(self, series: Series, time: int, value: float) -> None:
        """Append a sample."""
        if not -_LATEST_MILLISECOND < time < _LATEST_MILLISECOND:
            return self.refuse(f"{series.name}: a time must be in the years 1678 to 2261")
        self.series.append(series)
        self.times.append(time)
        self.values.append(value)
        if len(self.values) > MAX_SAMPLES:
            raise TooLargeError(f"{MAX_SAMPLES:,} samples")

    def refuse(self, reason: str) -> None:
        """Note something malformed."""
        self.errors.append(reason)
        if len(self.errors) > MAX_SAMPLES:
            raise TooLargeError(f"{MAX_SAMPLES:,} samples")


class Cache(dict[Key, Value], Generic[Key, Value]):
    """Makes a value when its key is first looked up, and forgets those that are no longer asked for.

    There are two generations. A hit in the younger is a plain dictionary look-up, which an LRU's is not.
    """

    def __init__(self, make: Callable[[Key], Value]) -> None:
        self._make = make
        self._older: dict[Key, Value] = {}
        self._aged_at = time.monotonic()

    def __missing__(self, key: Key) -> Value:
        self[key] = value = self._older.pop(key) if key in self._older else self._make(key)
        return value

    def age(self) -> None:
        """Call this once for each body. What is unused for two generations goes."""
        if time.monotonic() - self._aged_at > _FORGET_SECONDS or len(self) > _MAX_CACHED:
            self._older, self._aged_at = dict(self), time.monotonic()
            self.clear()

    def discard(self, is_outdated: Callable[[Value], bool]) -> list[Key]:
        """Forget the values that are outdated, and return their keys."""
        discarded = []
        for generation in (self, self._older):
            for key in [key for key, value in generation.items() if is_outdated(value)]:
                del generation[key]
                discarded.append(key)
        return discarded
