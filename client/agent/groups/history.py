"""Reading single streams out of a group's history: for tuning, and to go on without the group."""

from collections.abc import Iterable, Iterator

import numpy as np

from client.agent.groups.group import AgentGroup
from fedmon.core.arrays import Floats, Ints
from fedmon.core.markers import is_absent

Readings = tuple[Ints, Floats]


def columns(
    group: AgentGroup, start: int, numbers: Iterable[int] | None = None
) -> Iterator[tuple[int, Readings]]:
    """Read members' readings from the tick `start` on, as a single stream holds them. By default, all.

    Those before a wrong clock was set back are left out, and whatever is not finite is a plain gap.
    """
    wanted = None if numbers is None else np.fromiter(numbers, np.int64)
    pieces: dict[int, list[Readings]] = {}
    for ticks in group.recall(max(start, group.earliest), group.rows):
        chosen = (
            np.arange(len(ticks.numbers))
            if wanted is None
            else np.flatnonzero(np.isin(ticks.numbers, wanted))
        )
        table = ticks.values[:, chosen].T.copy()
        for number, values, is_there in zip(
            ticks.numbers[chosen].tolist(), table, ~is_absent(table), strict=True
        ):
            if is_there.all():
                pieces.setdefault(number, []).append((ticks.times, values))
            elif is_there.any():
                pieces.setdefault(number, []).append((ticks.times[is_there], values[is_there]))
    for number in sorted(pieces):
        times, values = (np.concatenate(column) for column in zip(*pieces.pop(number), strict=True))
        first = int(np.flatnonzero(np.diff(times) < 0).max(initial=-1)) + 1
        yield number, (times[first:], np.where(np.isfinite(values), values, np.nan)[first:])
