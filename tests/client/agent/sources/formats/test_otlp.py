import json

import pytest

from client.agent.sources.formats.otlp import OtlpDecoder
from client.agent.sources.formats.otlp_names import translate_metric
from client.agent.sources.formats.samples import Naming
from fedmon.core.errors import InputError
from fedmon.core.markers import is_stale

TIME = {"timeUnixNano": "1700000000123456789"}
DELTA, CUMULATIVE = {"aggregationTemporality": 1}, {"aggregationTemporality": 2}


def attributes(values):
    return [
        {"key": key, "value": value if isinstance(value, dict) else {"stringValue": value}}
        for key, value in values.items()
    ]


def decode(*metrics, resources=({},)):
    entries = [
        {"resource": {"attributes": attributes(resource)}, "scopeMetrics": [{"metrics": metrics}]}
        for resource in resources
    ]
    return OtlpDecoder(Naming()).decode(json.dumps({"resourceMetrics": entries, "new": 1}).encode(), True)


def values(samples):
    return {series.name: value for series, value in zip(samples.series, samples.values, strict=True)}


def gauge(name="g", **point):
    return {"name": name, "gauge": {"dataPoints": [TIME | point]}}


@pytest.mark.parametrize(
    ("name", "unit", "role", "expected"),
    [
        ("http.server.duration", "ms", {}, "http_server_duration_milliseconds"),
        ("cpu.utilization", "1", {"is_gauge": True}, "cpu_utilization_ratio"),
        ("requests", "1", {"is_counter": True}, "requests_total"),
        ("packets.total.dropped", "{packet}", {"is_counter": True}, "packets_dropped_total"),
        ("sent_bytes_total", "By", {"is_counter": True}, "sent_bytes_total"),
        ("speed", "m/s", {}, "speed_meters_per_second"),
        ("rate", "{call}/s", {}, "rate_per_second"),
        ("2nd..try", "", {}, "_2nd_try"),
    ],
)
def test_names_follow_prometheus(name, unit, role, expected):
    assert translate_metric(name, unit, **role) == expected


def test_a_resource_gives_job_instance_host_and_target_info():
    resource = {"service.name": "s", "service.namespace": "n", "service.instance.id": "7", "host.name": "h"}
    given = {"a.b": "1", "a_b": {"intValue": "2"}, "ok": {"boolValue": True}, "job": "own"}
    samples, _ = decode(gauge(asInt="5", attributes=attributes(given)), resources=[resource])
    assert values(samples) == {
        'g{a_b="1;2",exported_job="own",instance="7",job="n/s",ok="true"}': 5,
        'target_info{host_name="h",instance="7",job="n/s"}': 1,
    }
    assert ({series.metadata.host for series in samples.series}, samples.times[0]) == ({"h"}, 1700000000123)


def test_resources_with_no_instance_are_not_merged():
    samples, _ = decode(gauge(asDouble=1), resources=[{"container.id": "a"}, {"container.id": "b"}])
    assert list(values(samples)) == ['g{container_id="a"}', 'g{container_id="b"}']


def test_histograms_and_summaries_become_their_series():
    point = {"count": "6", "sum": 9.5, "bucketCounts": ["1", "2", "3"], "explicitBounds": [0.00001, 100]}
    quantiles = {"count": "2", "sum": 3, "quantileValues": [{"quantile": 0.5, "value": 1.5}]}
    samples, rejected = decode(
        {"name": "h", "unit": "s", "histogram": DELTA | {"dataPoints": [TIME | point]}},
        {"name": "q", "summary": {"dataPoints": [TIME | quantiles]}},
    )
    assert values(samples) == {
        **{"h_seconds_count": 6, "h_seconds_sum": 9.5, 'h_seconds_bucket{le="0.00001"}': 1},
        **{'h_seconds_bucket{le="100"}': 3, 'h_seconds_bucket{le="+Inf"}': 6},
        **{"q_count": 2, "q_sum": 3, 'q{quantile="0.5"}': 1.5},
    }
    assert (samples.increments, rejected) == ([0, 1, 2, 3, 4], 0)
    assert [series.metadata.kind for series in samples.series] == ["counter"] * 7 + ["gauge"]


def test_no_recorded_value_is_a_staleness_marker():
    samples, _ = decode(gauge(flags=1), gauge("other", asDouble="NaN"))
    assert is_stale(samples.values).tolist() == [True, False]


def test_what_cannot_be_carried_is_counted():
    exemplar = {"traceId": "5b8efff798038103d269b633813fc60c", "asInt": "1"}
    samples, rejected = decode(
        {"name": "e", "exponentialHistogram": CUMULATIVE | {"dataPoints": [TIME, TIME]}},
        {"name": "d", "sum": DELTA | {"dataPoints": [TIME | {"asInt": "-1"}]}},
        {"name": "h", "histogram": CUMULATIVE | {"dataPoints": [TIME | {"explicitBounds": [1]}]}},
        gauge("no_value"),
        gauge(asInt=str(2**53 + 1), exemplars=[exemplar]),
    )
    assert (list(values(samples)), rejected) == (["g"], 5)
    assert samples.left_out == {
        "exponential histograms": 2,
        "delta sums that can fall": 1,
        "last digits of integers above 2^53": 1,
        "exemplars": 1,
    }


@pytest.mark.parametrize("body", [b"\xff", b"[1]", b"7", b'{"resourceMetrics": 3}', b"[" * 100_000])
@pytest.mark.parametrize("is_json", [False, True])
def test_what_is_not_a_request_is_refused(body, is_json):
    with pytest.raises(InputError, match="not an OTLP"):
        OtlpDecoder(Naming()).decode(body, is_json)
