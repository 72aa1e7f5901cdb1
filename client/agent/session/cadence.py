"""Telling the coordinator when a stream's silence speaks for the present, and when it does not.

Between heartbeats the coordinator counts a paced stream's readings by its own clock, and predicts them.
That is true only while readings come on time, so the agent withdraws the pace before it is too late.
"""

from dataclasses import dataclass

from fedmon.link.messages import HEARTBEATS_UNTIL_STALE, PREDICTION_DELAY
from fedmon.link.records import Pace, Quiet

MISSED_READINGS = 5
"""A stream is quiet once so many readings have failed to come."""
LEAST_UNPACED_WAIT = 300.0
GONE_SECONDS = 600.0
WAIT_MEMORY = 0.99
"""The share of its longest wait that a stream remembers from one reading to the next."""


@dataclass
class CadenceMonitor:
    pace: float = 0.0
    spoke: bool = False
    """The stream has put bytes on the wire since the last `check`."""
    _told: float = 0.0
    _quiet: bool = False
    _quiet_at: float = 0.0
    _rows: int = 0
    _taken_at: float | None = None
    _longest_wait: float = 0.0
    _anchor: tuple[float, int] = (0.0, 0)
    """When the stream last spoke, and its readings by then: the coordinator counts from there."""

    @property
    def is_predicted(self) -> bool:
        return self._told > 0

    @property
    def is_quiet(self) -> bool:
        return self._quiet

    def silent_for(self, now: float) -> float:
        """Count the seconds since the last reading. Before the first of this run, 0."""
        return 0.0 if self._taken_at is None else now - self._taken_at

    def is_gone(self, now: float) -> bool:
        """Say whether the stream has been quiet for so long that it has probably ended."""
        return self._quiet and now - self._quiet_at > GONE_SECONDS

    def opened(self) -> None:
        self._told, self._quiet = 0.0, False

    def took(self, rows: int, now: float) -> bool:
        """Note a reading. Returns whether the coordinator must be told that the stream goes on."""
        if self._taken_at is not None:
            self._longest_wait = max(now - self._taken_at, WAIT_MEMORY * self._longest_wait)
        was_quiet, self._quiet = self._quiet, False
        self._rows, self._taken_at = rows, now
        return was_quiet

    def check(self, now: float, heartbeat: float) -> Pace | Quiet | None:
        """What the coordinator must be told now, if anything."""
        spoke, self.spoke = self.spoke, False
        if self._quiet:
            return None
        if self._taken_at is None or now - self._taken_at > self._patience(heartbeat):
            self._told, self._quiet, self._quiet_at = 0.0, True, now
            return Quiet()
        if spoke:
            self._anchor = now, self._rows
        since, rows = self._anchor
        slack = PREDICTION_DELAY / 2
        late = now - since - slack > (self._rows - rows + 1) * self.pace
        late |= now - self._taken_at - slack > self.pace
        pace = 0.0 if late else self.pace if spoke else self._told
        if pace == self._told:
            return None
        self._told = pace
        return Pace(pace)

    def _patience(self, heartbeat: float) -> float:
        least = HEARTBEATS_UNTIL_STALE * heartbeat if self.pace else LEAST_UNPACED_WAIT
        return max(least, MISSED_READINGS * (self.pace or self._longest_wait))
