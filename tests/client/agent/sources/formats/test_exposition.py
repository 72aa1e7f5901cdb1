import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Enum,
    Gauge,
    Histogram,
    Info,
    Summary,
    generate_latest,
)
from prometheus_client.openmetrics.exposition import generate_latest as generate_openmetrics

from client.agent.sources.formats.exposition import ExpositionDecoder
from client.agent.sources.formats.samples import Naming
from fedmon.core.errors import InputError

NOW = 1_700_000_000_123


def decode(text, openmetrics=False, target=None, **options):
    body = text if isinstance(text, bytes) else text.encode()
    return ExpositionDecoder(Naming(), target or {}, **options).decode(body, NOW, openmetrics)


def rows(samples):
    return {
        s.name: (time, value)
        for s, time, value in zip(samples.series, samples.times, samples.values, strict=True)
    }


@pytest.mark.parametrize("openmetrics", [False, True])
def test_every_type_of_a_real_client_gets_its_kind(openmetrics):
    registry = CollectorRegistry()
    Counter("jobs", "", registry=registry).inc(3)
    Gauge("queue_count", "", registry=registry).set(2)
    Gauge("flow", "", unit="litres", registry=registry)
    Histogram("wait", "", buckets=[1], registry=registry).observe(0.5)
    Summary("size", "", registry=registry).observe(7)
    Info("build", "", registry=registry).info({"version": "1"})
    Enum("mode", "", states=["on", "off"], registry=registry)
    samples = decode((generate_openmetrics if openmetrics else generate_latest)(registry), openmetrics)
    described = {series.metadata.metric: series.metadata for series in samples.series}
    counters = {metric for metric, metadata in described.items() if metadata.kind == "counter"}
    states = {metric for metric, metadata in described.items() if metadata.kind == "state"}
    assert counters == {"jobs_total", "wait_bucket", "wait_count", "wait_sum", "size_count", "size_sum"}
    assert states == ({"build_info", "mode"} if openmetrics else set())
    assert described["flow_litres"].unit == ("litres" if openmetrics else "")
    assert rows(samples)['wait_bucket{le="+Inf"}'] == (NOW, 1.0)
    assert samples.errors == []


def test_a_counter_without_the_suffix_keeps_its_name():
    (series,) = decode("# TYPE forks counter\nforks 4\n").series
    assert (series.name, series.metadata.kind) == ("forks", "counter")


@given(st.text(st.characters(exclude_categories=["Cs"]), min_size=1, max_size=30), st.floats(allow_nan=False))
def test_any_label_and_value_survive(text, value):
    registry = CollectorRegistry()
    Gauge("m", "", ["a"], registry=registry).labels(text).set(value)
    samples = decode(generate_latest(registry))
    assert ([series.metadata.labels for series in samples.series], samples.values) == (
        [(("a", text),)],
        [value],
    )


def test_the_spellings_that_the_format_allows():
    text = 'a 1 1500\r\n  b { y = "2" , x="}# 1",}\t-Inf\nc{} +Inf -5\nd{e=""} NaN\n{"f.g",h="i"} 1e3'
    found = rows(decode(text))
    assert math.isnan(found.pop("d")[1])
    assert found == {
        "a": (1500, 1.0),
        'b{x="}# 1",y="2"}': (NOW, -math.inf),
        "c": (-5, math.inf),
        '{"f.g",h="i"}': (NOW, 1000.0),
    }


def test_openmetrics_has_seconds_exemplars_and_an_end():
    text = 'a_total 1 1700000000.123 # {id="x"} 1 5\nb_total{c="d"} 2 # {id="y"} 1\n'
    samples = decode(text + "# EOF\n", openmetrics=True)
    assert rows(samples) == {"a_total": (NOW, 1.0), 'b_total{c="d"}': (NOW, 2.0)}
    assert samples.left_out == {"exemplars": 2}
    with pytest.raises(InputError, match="cut off"):
        decode(text, openmetrics=True)


@pytest.mark.parametrize(
    "line",
    ["a", "a one", 'a{b="c} 1', 'a{b="1",b="2"} 1', "a 1 1e99", "a 1 NaN", "a 1_0", "1a 1", "a{b} 1", "{} 1"],
)
def test_a_bad_line_costs_only_itself(line):
    samples = decode(f"first 1\n{line}\nlast 2\n")
    assert (list(rows(samples)), len(samples.errors)) == (["first", "last"], 1)


@pytest.mark.parametrize(
    ("honor_labels", "name"),
    [(False, 'a{exported_job="own",instance="h:1",job="j"}'), (True, 'a{instance="h:1",job="own"}')],
)
def test_a_label_that_the_target_has_too(honor_labels, name):
    samples = decode('a{job="own"} 1', target={"job": "j", "instance": "h:1"}, honor_labels=honor_labels)
    assert list(rows(samples)) == [name]
