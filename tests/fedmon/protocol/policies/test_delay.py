import numpy as np
import pytest

from fedmon.protocol import Decoder, Encoder, learn_plan
from fedmon.series import Stream, on_grid, read_fleet, split_history
from scripts.benchmarks.swinging_door import swinging_door, swinging_door_bytes

ROWS = np.arange(4000)
NOISE = np.random.default_rng(0).normal(size=len(ROWS))
SHAPES = {
    "noise": NOISE,
    "walk": np.cumsum(0.2 * NOISE),
    "ramp": 0.37 * ROWS + 0.05 * NOISE,
    "slow wave": 10 * np.sin(ROWS / 90) + 0.05 * NOISE,
    "short cycle with spikes": 2.0 * (ROWS % 4 == 0) + 9 * (NOISE > 2.2),
    "daily cycle": 10 * np.sin(ROWS * np.pi / 72) + 5 * (ROWS % 144 < 40) + np.cumsum(0.05 * NOISE),
}


def wire(history, stream, bound, max_delay):
    plan = None if history is None else learn_plan(history, bound)
    encoder = Encoder(stream.name, stream.clock, bound, plan, max_delay=max_delay, history=history)
    return encoder.feed(stream.values, stream.times) + encoder.close()


def assert_fewest_bytes(splits, bound):
    delayed, at_once = (sum(len(wire(*split, bound, delay)) for split in splits) for delay in (32, 0))
    assert delayed < at_once
    assert delayed < sum(len(swinging_door_bytes(stream, bound, 32)) for _, stream in splits)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_delay_saves_bytes(shape):
    assert_fewest_bytes([split_history(Stream("s", ROWS, SHAPES[shape]), 0.3)], 0.5)


@pytest.mark.parametrize(("fleet", "bound"), [("intel_lab", 1.36), ("acsf1", 1.28), ("planetlab", 4.75)])
def test_a_delay_saves_bytes_on_public_data(public_data, fleet, bound):
    streams = read_fleet(public_data / "fleets" / f"{fleet}.csv").streams[:10]
    assert_fewest_bytes([split_history(on_grid(stream), 0.3) for stream in streams], bound)


def test_a_season_is_found_cold_and_dropped_when_it_ends():
    encoder, decoder = Encoder("s", error_bound=0.5, max_delay=32), Decoder()
    decoder.feed(encoder.feed(SHAPES["daily cycle"]))
    assert decoder.model == "seasonal segments"
    decoder.feed(encoder.feed(np.tile(SHAPES["noise"] / 10, 2)))
    assert decoder.model == "segments"


def test_a_step_that_is_in_sight_rides_in_the_same_message():
    view = Decoder().feed(wire(None, Stream("s", ROWS[:99], np.repeat([0.0, 7, 3], [32, 34, 33])), 0.5, 32))
    assert np.flatnonzero(view.sent).tolist() == [0, 66]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_swinging_door_keeps_the_same_bound_and_delay(shape):
    sizes, _, views = swinging_door(SHAPES[shape], 0.5, 32)
    assert abs(views - SHAPES[shape]).max() <= 0.5
    assert np.diff(np.flatnonzero(sizes)).max() <= 33
