import numpy as np
import pytest

from fedmon.detect import Detector
from scripts.benchmarks.nab_scoring import Tally, load, tally

WINDOWS = [(400, 499), (800, 899)]


@pytest.mark.parametrize(
    ("alarms", "points"),
    [
        ([], -2),
        ([149], -2),
        ([150], -2.11),
        ([400, 410, 800], 2),
        ([450], 0.84828 / 0.98661 - 1),
        ([598], -2 - 0.11 * 0.98661),
        ([799], -2.11),
    ],
)
def test_points_are_nabs(alarms, points):
    assert tally(alarms, WINDOWS, 1000).points == pytest.approx(points, abs=1e-4)


def test_the_default_detector_keeps_its_score(public_data):
    total = Tally()
    for file in load(public_data / "nab"):
        stream = file.stream
        alarms = Detector(stream.name, stream.clock).feed(stream.values, stream.times).alarms
        total += tally(np.flatnonzero(alarms).tolist(), file.windows, len(stream))
    assert total.windows == 62
    assert total.score >= 75
