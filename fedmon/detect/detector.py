"""Everything that watches one stream: readings in, scores and events out, in constant memory."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.errors import InputError
from fedmon.core.metadata import Kind, Metadata
from fedmon.core.stream import TICKS_PER_SECOND, Clock
from fedmon.detect.events import Event
from fedmon.detect.scan import FINDING, STATE, scan
from fedmon.detect.settings import DetectorSettings
from fedmon.detect.snapshots import SavedDetector
from fedmon.detect.state import as_record

_READINGS_AT_ONCE = 65_536


@dataclass(frozen=True, eq=False)
class Findings:
    """What a detector made of some readings."""

    scores: Floats
    """For each reading, from 0 to 1. A gap scores 0."""
    alarms: Bools
    """True where an `increase` or a `decrease` was found."""
    events: list[Event]


class Detector:
    """Finds anomalies, shifts and gaps in one stream. How the readings are batched changes nothing.

    Args:
        name: The stream's name, which its events carry.
        clock: What its times count. With real times, the time of day and of the week are used.
        settings: What to look for, and how keenly.
        kind: Of a "counter", the rate is watched. By default the name tells, as `_total` does.

    >>> readings = [20, 21, 22, 21] * 100 + [35]
    >>> [(event.time, event.kind) for event in Detector("boiler").feed(readings).events]
    [(400, 'increase')]
    """

    def __init__(
        self,
        name: str,
        clock: Clock | None = None,
        settings: DetectorSettings | None = None,
        kind: Kind | None = None,
    ) -> None:
        self.name = name
        self.clock = clock or Clock()
        self.settings = settings or DetectorSettings()
        self._state = np.zeros(1, STATE)
        self._state["counter"]["is_counter"] = (kind or Metadata.of(name).kind) == "counter"

    @property
    def settings(self) -> DetectorSettings:
        """The settings in force. New ones apply from the next reading, and nothing learned is lost."""
        return self._settings

    @settings.setter
    def settings(self, settings: DetectorSettings) -> None:
        self._record = settings_record(settings)
        self._settings = settings

    def feed(self, values: ArrayLike, times: ArrayLike | None = None) -> Findings:
        """Take in the next readings. NaN is a gap. Without `times`, they are `clock.spacing` apart."""
        readings = np.array(values, dtype=np.float64, ndmin=1, copy=None)
        ticks = (
            self._next_times(len(readings))
            if times is None
            else np.array(times, np.int64, ndmin=1, copy=None)
        )
        if readings.ndim != 1 or ticks.shape != readings.shape:
            raise InputError(
                f"{self.name}: values {readings.shape} and times {ticks.shape} must be equal rows"
            )
        column = readings.reshape(-1, 1)
        scores, events = watch(self._state, self._record, {0: self.name}, self.clock, ticks, column)
        own = scores[:, 0]
        return Findings(own, own >= self._settings.anomaly.threshold, events)

    def snapshot(self) -> bytes:
        """Save everything needed to go on exactly from here, settings included."""
        return SavedDetector(self.name, self.clock, self.settings, self._state).dump()

    @classmethod
    def restore(cls, snapshot: bytes) -> Self:
        """Go on from a snapshot, of this version or an earlier one."""
        saved = SavedDetector.parse(snapshot)
        detector = cls(saved.name, saved.clock, saved.settings)
        detector._state = saved.state
        return detector

    def _next_times(self, count: int) -> Ints:
        pace, spacing = self._state["pace"][0], self.clock.spacing or 1
        return (pace["time"] + spacing if pace["rows"] else 0) + spacing * np.arange(count, dtype=np.int64)


def watch(
    states: np.ndarray,
    records: np.ndarray,
    names: Mapping[int, str],
    clock: Clock,
    times: Ints,
    values: Floats,
) -> tuple[Floats, list[Event]]:
    """Pass each column of `values` to the detector with that number. Returns the scores and the events."""
    # Copies, since a strided or read-only array would be compiled for anew.
    times, values = np.array(times, np.int64), np.array(values, np.float64, order="C")
    events: list[Event] = []
    scores = np.zeros(values.shape)
    second, width = TICKS_PER_SECOND.get(clock.unit, 0), values.shape[1]
    found, step = np.empty(min(values.size, _READINGS_AT_ONCE), FINDING), _READINGS_AT_ONCE // max(width, 1)
    for start in range(0, len(times), step):
        rows = slice(start, start + step)
        count = scan(states[:width], records, times[rows], values[rows], second, scores[rows], found)
        for place in range(count):
            finding = found[place]
            events += _events(finding, names[finding["column"]], int(times[start + finding["row"]]), clock)
    return scores, events


@lru_cache(maxsize=64)
def settings_record(settings: DetectorSettings) -> np.ndarray:
    """Convert settings to the array of one record that `scan` reads."""
    groups = {spec.name: as_record(getattr(settings, spec.name)) for spec in fields(DetectorSettings)}
    layout = [(name, record.dtype) for name, record in groups.items()]
    return np.array([tuple(record[0] for record in groups.values())], layout)


def _events(finding: Any, name: str, time: int, clock: Clock) -> Iterator[Event]:
    clock = replace(clock, spacing=round(min(finding["step"], 2.0**62)) or clock.spacing)
    if finding["gap"]:
        yield Event(name, time, "gap", int(finding["gap_since"]), clock=clock)
    value = float(finding["value"])
    if finding["alarm"]:
        expected, size = float(finding["expected"]), float(finding["size"])
        kind: Any = "increase" if math.copysign(1, size) > 0 else "decrease"
        yield Event(name, time, kind, time, value, expected, size, clock)
    if finding["shift"]:
        before, size = float(finding["shift_before"]), float(finding["shift_size"])
        yield Event(name, time, "shift", int(finding["shift_since"]), value, before, size, clock)
