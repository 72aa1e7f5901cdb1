"""Real senders, an agent, a coordinator and a real receiver. scripts/live/relay has the long version."""

import time
from contextlib import ExitStack

import pytest
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics import Counter, MeterProvider
from opentelemetry.sdk.metrics.export import AggregationTemporality, PeriodicExportingMetricReader
from opentelemetry.sdk.resources import Resource

from scripts.live.relay.chain import Chain
from scripts.live.relay.compare import differences, judge_counters
from scripts.live.relay.programs import query, samples, scraping, start_exporter, start_prometheus
from scripts.live.rig import LOOPBACK, client_for, stored_view, wait_for

pytestmark = pytest.mark.system

FEW_COLLECTORS = ("--collector.disable-defaults", "--collector.cpu", "--collector.textfile")
ODD = 'odd{kind="nan"} NaN\nodd{kind="inf"} +Inf\nodd{kind="-inf"} -Inf\nodd{kind="é \\"\\\\\\n"} 1e-300\n'
SECONDS = 70


@pytest.fixture
def stack(program):
    program("prometheus")
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def exporter(stack, program, tmp_path):
    program("prometheus-node-exporter")
    (tmp_path / "odd.prom").write_text(ODD, encoding="utf-8")
    return stack.enter_context(start_exporter(tmp_path, *FEW_COLLECTORS)).ready()


def reach(database, promql="timestamp(up)"):
    """Wait until the database has a sample that is later than now. Returns that moment."""
    now = time.time()
    wait_for(lambda: query(database, f"{promql} > {now}", time.time()), "a new sample", SECONDS)
    return now


def test_every_sample_of_prometheus_arrives_through_kills_and_a_cut(stack, exporter, tmp_path):
    chain = Chain(stack, tmp_path / "chain", "--error", 0, "--heartbeat", 0.5).ready()
    config = scraping(0.5, {"node": exporter.port}, [chain.inlet.port], batch_send_deadline="100ms")
    source = stack.enter_context(start_prometheus(tmp_path, "source", config))
    moments = [reach(chain.receiver)]
    (tmp_path / "odd.prom").unlink()
    for process in (chain.agent, chain.coordinator, chain.receiver):
        process.kill()
        moments.append(reach(source))
        process.start()
        chain.link.cut()
    until = reach(chain.receiver)
    reach(chain.receiver)
    sent = samples(source, until)
    assert differences(sent, samples(chain.receiver, until)) == {}
    assert {value for name in sent if name.startswith("odd") for value in sent[name].values()} >= {
        "NaN",
        "+Inf",
    }
    assert query(chain.receiver, "odd", until) == {}, "the staleness markers have ended these series"
    for at in [*moments, until]:
        for promql in ("odd", "rate(node_cpu_seconds_total[5s])", 'count({job="node"})'):
            assert query(chain.receiver, promql, at) == query(source, promql, at)


def test_counters_keep_their_promise_at_one_percent(stack, exporter, tmp_path):
    chain = Chain(stack, tmp_path / "chain", "--error", "1%", "--heartbeat", 0.5).ready()
    config = scraping(0.1, {"node": exporter.port}, [chain.inlet.port], batch_send_deadline="100ms")
    source = stack.enter_context(start_prometheus(tmp_path, "source", config))
    wait_for(lambda: query(source, "sum_over_time(up[1h]) > 50", time.time()), "50 scrapes", SECONDS)
    exporter.kill()
    exporter.start()
    wait_for(lambda: query(source, "sum_over_time(up[1h]) > 70", time.time()), "20 more", SECONDS)
    until = reach(chain.receiver)
    reach(chain.receiver)
    counters = samples(source, until, '{__name__=~".+_total"}')
    counts = judge_counters(counters, samples(chain.receiver, until), stored_view([chain.api]), 0.01, 4)
    assert counts["resets"] and counts["inexact readings"] and counts["windows"]
    assert (
        counts["false or missed resets"]
        == counts["bounds too wide"]
        == counts["windows past the promise"]
        == 0
    )


def test_a_scrape_opentelemetry_and_telegraf_at_once_into_victoria_metrics(
    stack, exporter, program, tmp_path
):
    program("victoria-metrics")
    flags = ("--scrape", f"node=http://{LOOPBACK}:{exporter.port}", "--interval", 1, "--label", "site=a")
    chain = Chain(stack, tmp_path / "chain", "--error", 0, "--heartbeat", 0.5, *flags, victoria=True).ready()
    sender = OTLPMetricExporter(
        f"http://{LOOPBACK}:{chain.agent.port}/v1/metrics",
        timeout=SECONDS,
        preferred_temporality={Counter: AggregationTemporality.DELTA},
    )
    resource = Resource({"service.name": "shop", "service.instance.id": "7"})
    provider = MeterProvider([PeriodicExportingMetricReader(sender, float("inf"))], resource)
    orders = provider.get_meter("test").create_counter("orders.placed")
    provider.get_meter("test").create_histogram("wait", "s").record(7)
    for count in (2, 3):
        orders.add(count, {"http.route": "/a"})
        provider.force_flush(SECONDS * 1000)
    provider.shutdown()
    with client_for(chain.agent.port) as agent:
        assert (
            agent.post("/write", content='disk,path=/ free=5i,ok=true,note="x"\nnonsense').status_code == 400
        )
    expected = {
        'orders_placed_total{http_route="/a",instance="7",job="shop",site="a"}': "5",
        'wait_seconds_bucket{instance="7",job="shop",le="10",site="a"}': "1",
        'wait_seconds_bucket{instance="7",job="shop",le="5",site="a"}': "0",
        'disk_free{path="/",site="a"}': "5",
        'disk_ok{path="/",site="a"}': "1",
        f'up{{instance="{LOOPBACK}:{exporter.port}",job="node",site="a"}}': "1",
    }

    def last_values():
        client_for(chain.receiver.port).get("/internal/force_flush")
        return {name: own[max(own)] for name, own in samples(chain.receiver, time.time()).items()}

    wait_for(lambda: expected.items() <= last_values().items(), "the samples", SECONDS)
    assert "text fields: 1" in chain.agent.log.read_text()
