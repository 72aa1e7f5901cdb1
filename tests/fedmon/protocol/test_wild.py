"""A few wild readings do not widen a share of the range, but a spiky stream's spikes do."""

import numpy as np
import pytest

from fedmon.core.errors import FedmonWarning
from fedmon.core.markers import ABSENT
from fedmon.protocol import Decoder, Encoder, ErrorBound
from fedmon.protocol.bounds import value_range
from fedmon.protocol.bounds.tracker import BoundTracker, GroupBounds
from fedmon.protocol.bounds.wild import wild_readings
from tests.fedmon.protocol.examples import stream_of

MOVING = ErrorBound(0.05, True, 1000)


def room(rows=600, **changes):
    values = 21 + 4 * np.sin(np.arange(rows) / 9)
    for rows_changed, value in changes.values():
        values[rows_changed] = value
    return values


def live_bounds(values, grouped):
    if not grouped:
        return BoundTracker(MOVING).bounds(values)
    group = GroupBounds()
    group.join(0, MOVING)
    return group.bounds(values[:, None])[:, 0]


WILD = {
    "a sentinel": room(a=(50, -9999)),
    "the first reading": room(a=(0, 8e5)),
    "a run of codes": room(a=(slice(100, 108), 65535)),
    "codes from the start": room(a=(slice(0, 4), -999)),
    "both sides": room(a=(70, 3.4e38), b=(300, -400)),
}


@pytest.mark.parametrize("values", WILD.values(), ids=WILD)
def test_wild_readings_do_not_set_the_range(values):
    assert value_range(values) == pytest.approx(8, rel=0.01)
    assert sorted(values[abs(values - 21) > 5]) == wild_readings(values)
    for grouped in (False, True):
        bounds = live_bounds(values, grouped)
        assert bounds.max() <= 0.4 and bounds[-1] >= 0.3


@pytest.mark.parametrize("height", [40, 500])
def test_ordinary_spikes_and_a_new_level_do(height):
    for values in (room(a=(slice(20, None, 60), height)), room(a=(slice(500, None), height))):
        assert value_range(values) == np.ptp(values)
        assert live_bounds(values, grouped=True)[-1] >= 0.8 * 0.05 * np.ptp(values)


def test_a_glitch_just_before_a_new_level_is_left_out_and_named_once():
    values = room(a=(300, 65535), b=(slice(301, None), 400), c=(500, 65535))
    encoder = Encoder("kiln", error_bound="2%")
    with pytest.warns(FedmonWarning, match="kiln: .* 65535.*--missing=65535") as caught:
        view = Decoder().feed(b"".join(map(encoder.feed, values)) + encoder.close())
    assert len(caught) == 1 and view.bounds.max() <= 0.02 * 383 and view.values[300] > 65000


@pytest.mark.parametrize("seed", range(5))
def test_a_bound_is_never_above_its_share_of_the_plain_range(seed):
    values = np.random.default_rng(seed).standard_cauchy(2500) ** 3
    plain = np.array([np.ptp(values[max(end - 1000, 0) : end]) for end in range(1, len(values) + 1)])
    assert value_range(values) <= np.ptp(values)
    assert all((live_bounds(values, grouped) <= 0.05 * plain).all() for grouped in (False, True))


def test_a_constant_history_follows_the_moving_range():
    assert Encoder("", error_bound="5%", history=stream_of(np.zeros(50))).error_bound == MOVING


def test_a_groups_slots_are_independent_and_can_be_reused():
    group, values = GroupBounds(), room()
    for slot, (bound, kind) in enumerate([(MOVING, "gauge"), (ErrorBound(2), "gauge"), (MOVING, "state")]):
        group.join(slot, bound, kind)
    sparse = np.full((1200, 3), ABSENT)
    sparse[::2] = values[:, None]
    bounds = group.bounds(sparse)[::2]
    assert np.array_equal(bounds[:, 0], live_bounds(values, grouped=True))
    assert (bounds[:, 1:] == [2, 0]).all()
    group.change(0, ErrorBound(0.5, True, 1000))
    assert group.bounds(np.full((1, 3), 21.0))[0, 0] > 3
    group.join(0, MOVING)
    assert group.bounds(np.full((1, 3), 21.0))[0, 0] == 0
