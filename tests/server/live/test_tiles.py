"""A segment gives back each stream's readings to the bit, from memory and from its tiles."""

import numpy as np
import pytest

from fedmon.core.markers import ABSENT, STALE
from server.live.storage.tiles import TILE_SLOTS, SegmentTable, pack_times, read_column

ODD = np.array([ABSENT, STALE, np.nan, np.inf, -np.inf, -0.0, 0.0, 5e-324, 1.7e308])


@pytest.mark.parametrize("seed", range(8))
def test_frames_of_growing_width_come_back_by_stream(seed):
    chance = np.random.default_rng(seed)
    ticks, slots = chance.integers(1, 200), chance.integers(1, 2 * TILE_SLOTS + 5)
    steps = chance.normal(0, 1, (ticks, slots)) * (chance.random((ticks, slots)) < chance.random(slots) ** 3)
    views = steps.cumsum(axis=0).round(seed % 3)
    odd = chance.random(views.shape) < chance.random(slots) ** 6
    views[odd] = chance.choice(ODD, odd.sum())
    bounds = (chance.random(views.shape) < chance.random(slots) ** 6).cumsum(axis=0) / 4
    sent, times = chance.random(views.shape) < 0.3, chance.integers(1, 10**6, ticks).cumsum()
    table, frames = SegmentTable(), np.array_split(np.arange(ticks), chance.integers(1, ticks + 1))
    widths = np.sort([*chance.integers(1, slots + 1, len(frames) - 1), slots])
    for rows, width in zip(frames, widths, strict=True):
        table.append(times[rows], views[rows, :width], bounds[rows, :width], sent[rows, :width], 64)
        views[rows, width:], bounds[rows, width:], sent[rows, width:] = ABSENT, 0, False
    tiles = [table.tile(number) for number in range(-(-slots // TILE_SLOTS))]
    for slot in range(slots):
        for view in table.column(slot), read_column(pack_times(times), tiles[slot // TILE_SLOTS], slot):
            assert view.values.tobytes() == views[:, slot].tobytes()
            assert np.array_equal(
                [view.times, view.bounds, view.sent], [times, bounds[:, slot], sent[:, slot]]
            )
