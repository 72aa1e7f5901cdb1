import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.core.errors import InputError
from fedmon.core.markers import ABSENT, NOT_A_NUMBER, STALE
from fedmon.detect import Detector, DetectorSettings, Event
from fedmon.detect.bank import DetectorBank
from fedmon.series import Clock

ROWS = np.arange(4000)
DAY = 288
FORMATS = Path(__file__).parents[2] / "formats" / "detector"


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=len(ROWS))


def daily(seed=0):
    return 10 * np.sin(2 * np.pi * ROWS / DAY) + 0.5 * noise(seed)


def eventful():
    values = daily()
    values[1500] += 30
    values[2000:2010] = np.nan
    values[3000:] -= 15
    return values


def watch(values, times=None, unit="s", **changes):
    detector = Detector("a", Clock(unit), DetectorSettings().changed(changes))
    return detector.feed(values, 300 * np.arange(len(values)) if times is None else times)


def listed(found, after=900):
    return [(event.time // 300, event.kind) for event in found.events if event.time >= 300 * after]


def test_each_kind_of_event_is_found_once():
    found = watch(eventful())
    assert listed(found) == [(1500, "increase"), (2000, "gap"), (3000, "decrease"), (3002, "shift")]
    assert found.events[-1].since == 300 * 3000
    assert np.array_equal(found.alarms, found.scores >= 0.5)


@pytest.mark.parametrize("unit", ["s", "step"])
@pytest.mark.parametrize(
    "values",
    [
        *(noise(seed) for seed in range(3)),
        daily(),
        np.full(len(ROWS), 0.1),
        ROWS * 0.1,
        np.sin(2 * np.pi * ROWS / 250),
        ROWS % 199,
        (ROWS % DAY < 100) * 60.0,
        (ROWS % 100 < 30) * 10 + noise(3),
    ],
    ids=["noise0", "noise1", "noise2", "daily", "constant", "ramp", "sine", "saw", "square", "noisy-square"],
)
def test_ordinary_streams_are_quiet(values, unit):
    assert listed(watch(values, unit=unit), after=750) == []


@pytest.mark.parametrize(("unit", "period"), [("s", DAY), ("step", DAY), ("step", 37)])
def test_a_value_that_is_wrong_only_for_its_phase(unit, period):
    values = 10 * np.sin(2 * np.pi * ROWS / period) + 0.5 * noise()
    peak = 10 * period + period // 4 + 27 * period * (period < 100)
    values[peak] = 0
    assert listed(watch(values, unit=unit)) == [(peak, "decrease")]


def test_a_day_too_long_for_the_memory_of_lags_is_known_by_the_clock():
    minutes = np.arange(8 * 1440)
    values = 10 * np.sin(2 * np.pi * minutes / 1440) + np.random.default_rng(0).normal(0, 0.5, len(minutes))
    # The afternoon sags so gently that no reading is far from the last.
    start = 6 * 1440 + 200
    values[start : start + 400] -= 6 * np.hanning(400)
    alarms = np.flatnonzero(watch(values, 60 * minutes).alarms[2000:]) + 2000
    assert start < alarms[0] < start + 200


def test_an_odd_day_leaves_no_echo():
    values = (20 + 60 * (abs(ROWS % DAY - 150) < 50)) * (1 + noise() / 20)
    values[10 * DAY + 101 : 10 * DAY + 200] /= 2
    assert set(np.flatnonzero(watch(values).alarms[900:]) + 900) <= set(range(10 * DAY + 101, 11 * DAY))


def test_a_stuck_sensor_is_found():
    values = noise()
    values[3000:] = 0
    assert 3000 < listed(watch(values))[0][0] < 3100


def test_a_vast_step_is_one_shift():
    found = listed(watch(noise() + 1e9 * (ROWS >= 2000)))
    assert found[0] == (2000, "increase")
    assert [row for row, kind in found if kind == "shift"] == [2002]


def test_earlier_anomalies_do_not_hide_later_ones():
    values = noise()
    values[[1000, 2000, 2700, 3500]] = 1e30, 40, 12, 12
    assert listed(watch(values)) == [(row, "increase") for row in (1000, 2000, 2700, 3500)]


@pytest.mark.parametrize(("scale", "offset"), [(1e-290, 0), (1e290, 0), (1, 1e6), (0.001, -5)])
def test_scale_and_offset_change_nothing(scale, offset):
    plain, moved = watch(eventful()), watch(eventful() * scale + offset)
    assert listed(moved, 0) == listed(plain, 0)
    assert np.allclose(moved.scores, plain.scores, atol=1e-3)


def test_batching_and_snapshots_change_nothing():
    values, times = eventful(), 300 * ROWS
    whole, detector, parts = watch(values), Detector("a", Clock("s")), []
    for rows in np.split(ROWS, [0, 1, 2, 700, 1500, 1501, 2005, 3001]):
        parts.append(detector.feed(values[rows], times[rows]))
        detector = Detector.restore(detector.snapshot())
    assert np.array_equal(np.concatenate([part.scores for part in parts]), whole.scores)
    assert [event for part in parts for event in part.events] == whole.events


def test_a_stream_longer_than_a_chunk_keeps_its_rows():
    values = np.tile([0.0, 1.0], 35_000)
    values[69_000] = 9
    assert np.flatnonzero(Detector("a").feed(values).alarms).tolist() == [69_000]


@given(
    st.lists(st.tuples(st.floats(), st.integers(0, 10**15), st.integers(1, 60)), max_size=25),
    st.sampled_from(["step", "s", "ns"]),
)
def test_any_stream_gives_scores_in_range_and_events_that_travel(runs, unit):
    values = np.repeat([run[0] for run in runs], [run[2] for run in runs] or 0)
    times = np.cumsum(np.repeat([run[1] for run in runs], [run[2] for run in runs] or 0), dtype=np.int64)
    found = watch(values, times, unit, density={"enabled": True})
    assert ((found.scores >= 0) & (found.scores <= 1)).all()
    for event in found.events:
        assert Event.from_dict(json.loads(json.dumps(event.to_dict(), allow_nan=False))) == event


def test_absent_rows_are_one_gap_and_no_anomaly():
    kept = (ROWS < 2000) | (ROWS >= 2100)
    found = watch(daily()[kept], 300 * ROWS[kept])
    assert listed(found) == [(2100, "gap")]
    assert found.events[-1].since == 300 * 2000
    assert listed(watch(daily()[kept], 300 * ROWS[kept], gap={"absent_rows": False})) != listed(found)


@pytest.mark.parametrize("steps", [[1, 1, 1, 1, 3], [3, 1, 1, 1, 1], [31, 28, 31, 30], [1, 0, 1]])
def test_uneven_calendars_have_no_gaps(steps):
    times = 86_400 * np.cumsum(np.resize(steps, len(ROWS)))
    assert not [event for event in watch(noise(), times).events if event.kind == "gap"]


def test_many_empty_readings_raise_no_alarm():
    values = np.where(noise(5) > 0.8, np.nan, daily())
    assert not watch(values).alarms[900:].any()


def test_settings_change_live():
    detector, values = Detector("a"), noise()
    values[[1000, 3000]] = 20
    detector.settings = detector.settings.changed({"anomaly": {"enabled": False}})
    assert not detector.feed(values[:2000]).alarms.any()
    detector.settings = DetectorSettings()
    assert [event.time for event in detector.feed(values[2000:]).events] == [3000]


def test_the_density_detector_has_both_classes_and_waits_for_its_window():
    values = np.tile([0.0, 1.0], 2000)
    values[1000], values[2000:2003] = 20, -20
    others = {"anomaly": {"enabled": False}, "shift": {"enabled": False}}
    assert listed(watch(values, density={"enabled": True}, **others))[:2] == [
        (1000, "increase"),
        (2000, "decrease"),
    ]
    assert listed(watch(values, density={"enabled": True, "anomaly_window": 2}, **others)) == [
        (2001, "decrease")
    ]


def test_a_version_1_snapshot_goes_on():
    detector = Detector.restore((FORMATS / "v1.json").read_bytes())
    assert [(event.node, event.time) for event in detector.feed([20, 21, 35]).events] == [("boiler", 402)]


def test_a_version_2_snapshot_goes_on():
    detector = Detector.restore((FORMATS / "v2.bin").read_bytes())
    assert [(event.node, event.time) for event in detector.feed([20, 21, 35]).events] == [("boiler", 402)]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("v1.json", (b'"state":"e', b'"state":"f')),
        ("v1.json", (b'"version":1', b'"version":9')),
        ("v1.json", (b"{", b"")),
        ("v2.bin", (b"\x00", b"\x01")),
    ],
)
def test_a_damaged_snapshot_is_refused(name, damage):
    with pytest.raises(InputError, match="snapshot"):
        Detector.restore((FORMATS / name).read_bytes().replace(*damage))


def test_the_score_stays_high_while_an_anomaly_lasts():
    values = daily()
    values[3000:3030] += 8 * noise(1)[:30]
    found = watch(values)
    assert found.alarms[3000:3030].sum() == 1
    assert found.scores[3003:3030].min() > np.quantile(found.scores[900:3000], 0.999)


def test_a_counter_is_watched_by_its_rate_and_a_reset_is_nothing():
    rates = 100 + noise()
    rates[3000:] = 200
    counter = np.cumsum(15 * rates)
    counter[2000:] -= counter[1999]
    events = Detector("requests_total", Clock("s")).feed(counter, 15 * ROWS).events
    assert [(event.since // 15, event.kind) for event in events] == [(3000, "increase"), (3000, "shift")]
    assert (events[0].value, events[0].expected) == pytest.approx((200, 100), rel=0.02)


def test_a_series_that_ends_in_good_order_or_says_nan_itself_has_no_gap():
    values, kept = noise(), (ROWS <= 2000) | (ROWS > 2500)
    values[1000:1010], values[2000] = NOT_A_NUMBER, STALE
    assert listed(watch(values[kept], 300 * ROWS[kept])) == []


def test_a_bank_finds_what_single_detectors_do():
    columns = {0: eventful(), 1: np.where(ROWS % 2, ABSENT, eventful()), 300: np.cumsum(eventful() + 50)}
    table, bank, expected = np.zeros((len(ROWS), 301)), DetectorBank(Clock("s")), []
    bank.join(0, "gone", "counter", DetectorSettings())
    bank.update(ROWS[:500], table[:500])
    for slot, values in columns.items():
        kind = "counter" if slot == 300 else "gauge"
        table[:, slot] = values
        bank.join(slot, str(slot), kind, DetectorSettings())
        expected += Detector(str(slot), Clock("s"), kind=kind).feed(values, 300 * ROWS).events
    events = bank.update(300 * ROWS[:1200], table[:1200])
    saved = bank.snapshot(300)
    bank.leave(300)
    bank.join(300, "300", "counter", DetectorSettings())
    bank.restore(300, saved)
    events += bank.update(300 * ROWS[1200:], table[1200:])
    assert sorted(events, key=lambda event: event.node) == expected
    assert {event.node for event in events} == {"0", "1", "300"}


def test_times_must_match_values():
    with pytest.raises(InputError, match="times"):
        Detector("a").feed([1, 2], [1])


def test_an_agent_pays_for_no_heavy_library():
    code = (
        "import sys; from fedmon.detect import *; print({'pandas', 'sklearn', 'matplotlib'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
