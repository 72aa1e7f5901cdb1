"""Noticing that a stream sends more than it used to."""

import math
from dataclasses import dataclass
from typing import Self

from server.live.core.table import Progress
from server.live.options import DriftSettings

_USUAL_WINDOWS = 8
_LEAST_WINDOWS = 2
_RECENT_WEIGHT = 0.5
_SIGMAS = 3


@dataclass(slots=True)
class Drift:
    """Compares a stream's recent share of messages with that just after its plan or its bound was set."""

    usual: float = 0.0
    recent: float = 0.0
    windows: int = 0
    drifted: bool = False
    start: tuple[int, int] = (0, 0)
    """The stream's counts of readings and of messages when this window began."""

    @classmethod
    def starting_at(cls, progress: Progress) -> Self:
        return cls(start=(progress.readings, progress.messages))

    def update(self, progress: Progress, settings: DriftSettings) -> bool:
        """Close the window if it is full. Returns whether that has changed the verdict or the usual share."""
        readings = progress.readings - self.start[0]
        if readings < settings.window:
            return False
        share, before = (progress.messages - self.start[1]) / readings, (self.drifted, self.windows)
        self.recent += (share - self.recent) * (_RECENT_WEIGHT if self.windows else 1)
        # On a nearly silent stream, a handful of messages would double the share by chance.
        chance = _SIGMAS * math.sqrt(self.usual * readings + 1) / readings
        self.drifted = self.windows >= _LEAST_WINDOWS and self.recent > settings.factor * self.usual + chance
        if not self.drifted and self.windows < _USUAL_WINDOWS:
            # A silent stretch comes in one frame, and counts for as many windows as it fills.
            filled = min(readings // settings.window, _USUAL_WINDOWS - self.windows)
            self.windows += filled
            self.usual += (share - self.usual) * filled / self.windows
        self.start = progress.readings, progress.messages
        return (self.drifted, self.windows) != before
