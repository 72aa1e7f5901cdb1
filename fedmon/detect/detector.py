"""Everything that watches one stream: readings in, scores and events out, in constant memory."""

import base64
import math
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.errors import InputError
from fedmon.core.files import dump_document, parse_document
from fedmon.core.stream import TICKS_PER_SECOND, Clock
from fedmon.detect.events import Event
from fedmon.detect.scan import FINDING, STATE, scan
from fedmon.detect.settings import DetectorSettings
from fedmon.detect.state import as_record

_VERSION = 1
_CHUNK = 65_536
_GROUPS = [spec.name for spec in fields(DetectorSettings)]


@dataclass(frozen=True, eq=False)
class Findings:
    scores: Floats
    """For each reading, from 0 to 1. A gap scores 0."""
    alarms: Bools
    """True where an `increase` or a `decrease` was found."""
    events: list[Event]


class Detector:
    """Finds anomalies, shifts and gaps in one stream. How the readings are batched changes nothing.

    >>> readings = [20, 21, 22, 21] * 100 + [35]
    >>> [(event.time, event.kind) for event in Detector("boiler").feed(readings).events]
    [(400, 'increase')]
    """

    def __init__(
        self, name: str, clock: Clock | None = None, settings: DetectorSettings | None = None
    ) -> None:
        self.name = name
        self.clock = clock or Clock()
        self.settings = settings or DetectorSettings()
        self._state = np.zeros(1, STATE)

    @property
    def settings(self) -> DetectorSettings:
        """Assign to this at any time. It applies from the next reading, and nothing learned is lost."""
        return self._settings

    @settings.setter
    def settings(self, settings: DetectorSettings) -> None:
        self._records = _as_records(settings)
        self._settings = settings

    def feed(self, values: ArrayLike, times: ArrayLike | None = None) -> Findings:
        """Take in the next readings. NaN is a gap. Without `times`, they are `clock.spacing` apart."""
        readings = np.array(values, dtype=np.float64, ndmin=1)
        ticks = self._next_times(len(readings)) if times is None else np.array(times, np.int64, ndmin=1)
        if readings.ndim != 1 or ticks.shape != readings.shape:
            raise InputError(
                f"{self.name}: values {readings.shape} and times {ticks.shape} must be equal rows"
            )
        day = 86_400 * TICKS_PER_SECOND.get(self.clock.unit, 0)
        findings = Findings(np.zeros(len(readings)), np.zeros(len(readings), bool), [])
        found = np.empty(min(len(readings), _CHUNK), FINDING)
        for start in range(0, len(readings), _CHUNK):
            rows = slice(start, start + _CHUNK)
            count = scan(
                self._state, readings[rows], ticks[rows], day, self._records, findings.scores[rows], found
            )
            for finding in found[:count]:
                findings.alarms[start + finding["row"]] = finding["alarm"]
                findings.events.extend(self._events(finding, int(ticks[start + finding["row"]])))
        return findings

    def _next_times(self, count: int) -> Ints:
        pace, spacing = self._state["pace"][0], self.clock.spacing or 1
        return (pace["time"] + spacing if pace["rows"] else 0) + spacing * np.arange(count, dtype=np.int64)

    def _events(self, finding: Any, time: int) -> Iterator[Event]:
        clock = replace(self.clock, spacing=round(min(finding["step"], 2.0**62)) or self.clock.spacing)
        if finding["gap"]:
            yield Event(self.name, time, "gap", int(finding["gap_since"]), clock=clock)
        value = float(finding["value"])
        if finding["alarm"]:
            expected, size = float(finding["expected"]), float(finding["size"])
            kind: Any = "increase" if math.copysign(1, size) > 0 else "decrease"
            yield Event(self.name, time, kind, time, value, expected, size, clock)
        if finding["shift"]:
            before, size = float(finding["shift_before"]), float(finding["shift_size"])
            yield Event(self.name, time, "shift", int(finding["shift_since"]), value, before, size, clock)

    def snapshot(self) -> bytes:
        """Everything needed to go on exactly from here, settings included."""
        state = zlib.compress(self._state.astype(STATE.newbyteorder("<")).tobytes(), 1)
        body = {
            "name": self.name,
            "clock": asdict(self.clock),
            "settings": {name: getattr(self.settings, name).to_dict() for name in _GROUPS},
            "state": base64.b64encode(state).decode(),
        }
        return dump_document("detector", _VERSION, body)

    @classmethod
    def restore(cls, snapshot: bytes) -> Self:
        with parse_document(snapshot, "detector", _VERSION, "snapshot") as body:
            detector = cls(body["name"], Clock(**body["clock"]), DetectorSettings().changed(body["settings"]))
            try:
                state = zlib.decompress(base64.b64decode(body["state"]))
            except zlib.error as error:
                raise ValueError(error) from None
            if len(state) != STATE.itemsize:
                raise ValueError(f"its state has {len(state)} bytes, not {STATE.itemsize}")
            detector._state = np.frombuffer(state, STATE.newbyteorder("<")).astype(STATE)
        return detector


@lru_cache(maxsize=64)
def _as_records(settings: DetectorSettings) -> np.ndarray:
    groups = {name: as_record(getattr(settings, name)) for name in _GROUPS}
    layout = [(name, record.dtype) for name, record in groups.items()]
    return np.array([tuple(record[0] for record in groups.values())], layout)
