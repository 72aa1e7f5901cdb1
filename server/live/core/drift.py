"""Noticing that a stream sends more than it used to."""

import math
from dataclasses import dataclass

from server.live.options import DriftSettings

_USUAL_WINDOWS = 8
_LEAST_WINDOWS = 2
_RECENT_WEIGHT = 0.5
_SIGMAS = 3


@dataclass
class Drift:
    """Compares a stream's recent share of messages with that just after its plan or its bound was set."""

    usual: float = 0.0
    recent: float = 0.0
    windows: int = 0
    drifted: bool = False
    readings: int = 0
    messages: int = 0

    def update(self, readings: int, messages: int, settings: DriftSettings) -> bool:
        """Count more readings and messages. Returns whether a window has been completed."""
        self.readings += readings
        self.messages += messages
        if self.readings < settings.window:
            return False
        share = self.messages / self.readings
        self.recent += (share - self.recent) * (_RECENT_WEIGHT if self.windows else 1)
        # On a nearly silent stream, a handful of messages would double the share by chance.
        chance = _SIGMAS * math.sqrt(self.usual * self.readings + 1) / self.readings
        self.drifted = self.windows >= _LEAST_WINDOWS and self.recent > settings.factor * self.usual + chance
        if not self.drifted and self.windows < _USUAL_WINDOWS:
            self.windows += 1
            self.usual += (share - self.usual) / self.windows
        self.readings = self.messages = 0
        return True
