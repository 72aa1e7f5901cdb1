"""Turning the time for which an agent was not running into a gap event."""

import numpy as np

from fedmon.core.arrays import Floats, Ints
from fedmon.link.records import DetectedEvent

RECENT_ROWS = 32
"""The readings before a restart from which the usual step is taken."""
_MISSED_STEPS = 2


class OutageCheck:
    """Compares the first reading of this run with the last `times` of the run before."""

    def __init__(self, times: Ints) -> None:
        self._before = np.unique(times)
        self._is_open = len(self._before) > 1
        self._until = int(self._before[-1]) if len(times) else None

    def events(self, times: Ints, values: Floats) -> list[DetectedEvent]:
        """Take further readings, of one stream or as a table. Returns the outage's event, once."""
        if not self._is_open:
            return []
        if not len(times := times[~np.isnan(values).reshape(len(times), -1).all(axis=1)]):
            return []
        self._is_open = False
        steps, last, first = np.diff(self._before), int(self._before[-1]), int(times[0])
        if first - last <= _MISSED_STEPS * np.quantile(steps, 0.9):
            return []
        self._until = first
        return [DetectedEvent("gap", first, last, int(np.median(steps)))]

    def explains(self, event: DetectedEvent) -> bool:
        """Say whether a detector's event only repeats the outage, or is due to its own older state."""
        return event.kind == "gap" and self._until is not None and event.since < self._until <= event.time
