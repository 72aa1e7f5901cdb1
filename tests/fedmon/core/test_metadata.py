import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedmon.core.duration import parse_duration
from fedmon.core.errors import InputError
from fedmon.core.metadata import Metadata, labelled_name
from fedmon.core.selector import Selector

awkward = st.text('ab_.,={}"\\\n /é', min_size=1, max_size=6)


@pytest.mark.parametrize(
    ("name", "metric", "host", "kind", "unit"),
    [
        ("mote12", "mote12", "", "gauge", ""),
        ("web-1/disk_read_bytes_per_second", "disk_read_bytes_per_second", "web-1", "gauge", "bytes/s"),
        ('cpu_seconds_total{cpu="0",instance="db:9100"}', "cpu_seconds_total", "db", "counter", "seconds"),
        ('up{instance="localhost:9100"}', "up", "", "gauge", ""),
        ("disk,host=a,path=/var/log/used_percent", "disk_used_percent", "a", "gauge", "percent"),
        ("wind (m/s)", "wind (m/s)", "", "gauge", ""),
        ("rxkB/s", "rxkB/s", "", "gauge", ""),
    ],
)
def test_a_name_tells_its_metadata(name, metric, host, kind, unit):
    found = Metadata.of(name)
    assert (found.metric, found.host, found.kind, found.unit) == (metric, host, kind, unit)
    assert found.differences(name) == {}


@given(awkward, st.dictionaries(awkward, awkward, max_size=3))
def test_any_metric_and_labels_come_back_from_their_name(metric, labels):
    name = labelled_name(metric, labels)
    found = Metadata.of(name)
    assert (found.metric, dict(found.labels)) == (metric, labels)
    assert Selector.parse(name).matches(name)


@given(awkward, awkward, st.dictionaries(st.sampled_from(["host", "x"]), awkward), awkward)
def test_the_differences_restore_any_metadata(name, metric, labels, host):
    metadata = Metadata(metric, tuple(sorted(labels.items())), host, "state")
    assert Metadata.of(name, **json.loads(json.dumps(metadata.differences(name)))) == metadata


def test_a_wrong_override_is_named():
    with pytest.raises(InputError, match=r"kind must be one of .*gauge"):
        Metadata.of("a", kind="rate")


@pytest.mark.parametrize(
    ("text", "chosen"),
    [
        ("*", True),
        ("cpu_total", True),
        ("cpu", False),
        ('cpu_*{mode="idle"}', True),
        ('{ mode != "idle" }', False),
        ("{host=~'web-\\d', job=\"\"}", True),
        ('{host=~"web"}', False),
        ('{"cpu_total",mode!~"user|system",}', True),
        ('load{mode="idle"}', False),
    ],
)
def test_selectors_follow_promql(text, chosen):
    assert Selector.parse(text).matches('cpu_total{instance="web-1:9100",mode="idle"}') is chosen


def test_a_bad_regular_expression_is_named():
    with pytest.raises(InputError, match="not a regular expression"):
        Selector.parse('{a=~"("}')


def test_durations():
    assert [parse_duration(text, "for") for text in ("90", 1.5, "1h30m", "500ms")] == [90, 1.5, 5400, 0.5]
    with pytest.raises(InputError, match="for must be a duration"):
        parse_duration("-5m", "for")
