"""Counters' present rates, each with a bound."""

from typing import TYPE_CHECKING

import numpy as np

from fedmon.core.arrays import Bools, Floats, Ints
from fedmon.core.kernels import lean_kernel
from fedmon.core.stream import TICKS_PER_SECOND
from server.live.core.extension import Change, Extension, Update
from server.live.core.stream import LiveStream

if TYPE_CHECKING:
    from server.live.core.coordinator import Coordinator

WINDOW_SECONDS = 30.0
"""A rate is taken over one to two times this, once the counter has been seen for so long."""

_OLD, _MIDDLE, _LATEST = range(3)
_RATE = np.dtype(
    [
        ("is_counter", np.bool_),
        ("is_seen", np.bool_),
        ("value", np.float64),
        # Three readings. `increase` adds up across resets, and `slack` adds up the bounds lost at each.
        *((name, np.float64, 3) for name in ("seconds", "increase", "bound", "slack")),
    ],
    align=True,
)


class CounterRates(Extension):
    """Follows each counter since this process started. On a clock of steps, a step counts as a second."""

    def __init__(self, coordinator: "Coordinator") -> None:
        super().__init__(coordinator)
        self._rows = np.zeros(0, _RATE)
        for stream in coordinator.fleet.streams.values():
            self.on_stream(stream, "opened")

    def on_stream(self, stream: LiveStream, change: Change) -> None:
        if stream.index >= len(self._rows):
            self._rows = np.append(
                self._rows, np.zeros(len(self.coordinator.fleet.table) - len(self._rows), _RATE)
            )
        if change == "opened":
            self._rows["is_counter"][stream.index] = stream.metadata.kind == "counter"
        elif change != "ended":
            self._rows[stream.index] = 0

    def on_views(self, update: Update) -> None:
        per_second = float(TICKS_PER_SECOND.get(update.clock.unit, 1))
        _follow(self._rows, update.indexes, update.times, per_second, update.views, update.bounds)

    def read(self, indexes: Ints) -> tuple[Bools, Floats, Floats]:
        """Say which streams are counters, and give their increase per second and its bound, or NaN."""
        rows = self._rows[indexes]
        seconds, increase, slack = (
            rows[name][:, _LATEST] - rows[name][:, _OLD] for name in ("seconds", "increase", "slack")
        )
        seconds[seconds <= 0] = np.nan
        with np.errstate(over="ignore", invalid="ignore"):
            bounds = (rows["bound"][:, _LATEST] + rows["bound"][:, _OLD] + slack) / seconds
            return rows["is_counter"], increase / seconds, bounds


def warm_up_rates() -> None:
    """Compile the kernel."""
    _follow(np.zeros(1, _RATE), np.zeros(1, np.int64), np.zeros(1, np.int64), 1.0, *np.zeros((2, 1, 1)))


@lean_kernel
def _follow(
    rows: np.ndarray, indexes: Ints, times: Ints, per_second: float, views: Floats, bounds: Floats
) -> None:
    for slot in range(len(indexes)):
        if indexes[slot] < 0 or not rows[indexes[slot]].is_counter:
            continue
        row = rows[indexes[slot]]
        for tick in range(len(times)):
            value, seconds = views[tick, slot], times[tick] / per_second
            if not np.isfinite(value):
                continue
            is_first = not row.is_seen or seconds < row.seconds[_LATEST]
            if value < row.value:
                row.slack[_LATEST] += row.bound[_LATEST]
            row.increase[_LATEST] += 0.0 if is_first else value if value < row.value else value - row.value
            row.is_seen, row.value = True, value
            row.seconds[_LATEST], row.bound[_LATEST] = seconds, bounds[tick, slot]
            if is_first or seconds - row.seconds[_MIDDLE] >= WINDOW_SECONDS:
                for place in (_OLD, _MIDDLE):
                    later = _LATEST if is_first else place + 1
                    row.seconds[place], row.increase[place] = row.seconds[later], row.increase[later]
                    row.bound[place], row.slack[place] = row.bound[later], row.slack[later]
