import numpy as np
import pytest

from fedmon.detect import Event, Rule
from fedmon.detect.lasting import judge, rates
from fedmon.series import Clock

RULE = Rule("lasting", for_="1m", change="25%")
ROWS = np.arange(400)
NOISE = np.random.default_rng(0).normal(size=len(ROWS))
AFTER = ROWS >= 300


def outcome(values, kind="increase"):
    event = Event("a", 600, kind, 600, clock=Clock("s", 2))
    return judge(RULE, event, 2 * ROWS[: len(values)], values).outcome


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (20 + NOISE + 30 * AFTER, "lasted"),
        (50 + NOISE - 30 * AFTER, "lasted"),
        ((20 + NOISE + 30 * AFTER)[:330], "too early"),
        (20 + NOISE + 30 * (AFTER & (ROWS < 320)), "passed"),
        (25.9 + 0.1 * AFTER, "passed"),
        (30.0 * (AFTER | (ROWS % 100 < 10)), "passed"),
    ],
    ids=["rise", "fall", "young", "brief", "small", "often as high"],
)
def test_only_a_large_change_that_stays_has_lasted(values, expected):
    assert outcome(values) == expected


def test_a_gap_has_lasted_if_no_reading_came():
    assert outcome(np.where(AFTER, np.nan, 1), "gap") == "lasted"
    assert outcome(np.where(AFTER & (ROWS < 310), np.nan, 1), "gap") == "passed"


def test_a_counters_rate_is_unknown_at_a_reset():
    found = rates(np.array([0, 2000, 4000, 8000]), np.array([5.0, 9, 1, 3]), Clock("ms"))
    assert np.array_equal(found, [np.nan, 2, np.nan, 0.5], equal_nan=True)
