"""Keeping a kind of work to a share of the time."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

_BURST_SECONDS = 2.0
"""Of work that may be done at once after a rest."""
_MOST_DEBT_SECONDS = 0.5
"""The first forecast may compile kernels for many seconds, which must not hold up the next for minutes."""


class Budget:
    """Runs tasks one at a time, and rests between them so that they take `share` of the time."""

    def __init__(self, share: float) -> None:
        self._share, self._lock = share, asyncio.Lock()
        self._credit, self._counted_at = _BURST_SECONDS, time.monotonic()
        self.waiting = self.tasks = 0
        self.seconds = 0.0
        """The time that all `tasks` have taken."""

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Wait for a turn, and charge for the time until the block ends."""
        self.waiting += 1
        try:
            async with self._lock:
                await asyncio.sleep(max(-self._earn(), 0) / self._share)
                started = time.monotonic()
                try:
                    yield
                finally:
                    self._charge(time.monotonic() - started)
        finally:
            self.waiting -= 1

    def _earn(self) -> float:
        now = time.monotonic()
        self._credit = min(self._credit + (now - self._counted_at) * self._share, _BURST_SECONDS)
        self._counted_at = now
        return self._credit

    def _charge(self, seconds: float) -> None:
        self._credit = max(self._earn() - seconds, -_MOST_DEBT_SECONDS)
        self.tasks, self.seconds = self.tasks + 1, self.seconds + seconds
