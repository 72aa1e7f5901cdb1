"""A real agent and coordinator, and a receiver that answers as it is told."""

import threading
from collections import defaultdict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import cramjam
import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from client.agent import Agent
from fedmon.core.errors import InputError
from fedmon.core.metadata import labelled_name
from fedmon.core.stream import Clock, Stream
from fedmon.prometheus.messages import Label, WriteRequest
from server.live import ServeOptions, serving

START = 1_700_000_000
DISK = 'disk_bytes_total{host="web-1",path="C:\\\\a \\"b\\""}'


class Receiver(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/api/v1/write"
        self.answer = lambda series: (204, "")
        self.samples, self.requests = defaultdict(list), []


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = cramjam.snappy.decompress_raw(self.rfile.read(int(self.headers["content-length"])))
        series = {}
        for entry in WriteRequest.FromString(bytes(body)).timeseries:
            labels = {label.name: label.value for label in map(Label.FromString, entry.labels)}
            assert list(labels) == sorted(labels)
            samples = [(sample.timestamp / 1000 - START, sample.value) for sample in entry.samples]
            series[labelled_name(labels.pop("__name__"), labels)] = samples
        status, text = self.server.answer(series)
        for name in series if status == 204 else ():
            self.server.samples[name] += series[name]
        self.server.requests.append((self.headers, series))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver():
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def coordinator(tmp_path, receiver):
    @contextmanager
    def run(**options):
        options = ServeOptions(tmp_path / "server", port=0, remote_write=receiver.url, **options)
        with serving(options, print) as service, httpx.Client(base_url=service.url, trust_env=False) as api:
            yield api

    return run


@pytest.fixture
def send(tmp_path):
    def run(api, seconds, names=(DISK,)):
        with Agent(str(api.base_url), 0, tmp_path / "agent") as agent:
            for second in seconds:
                agent.record_many(dict.fromkeys(names, second * 1.5), START + second)

    return run


def expected(seconds):
    return [(second, second * 1.5) for second in seconds]


def metric(api, name, **labels):
    families = text_string_to_metric_families(api.get("/metrics").text)
    wanted = (f"fedmon_remote_write_{name}", labels)
    return next(sample.value for family in families for sample in family.samples if sample[:2] == wanted)


def test_samples_wait_through_an_outage_and_a_restart(coordinator, receiver, send, eventually):
    receiver.answer = lambda series: (503, "busy")
    with coordinator() as api:
        send(api, range(5))
        eventually(lambda: metric(api, "retries_total"))
        send(api, range(5, 9))
        assert metric(api, "pending_samples") == 9 and metric(api, "lag_seconds") > 0
        assert "HTTP 503 busy" in api.get("/api/summary").text
    refused = receiver.requests[-1][1]
    receiver.answer, receiver.requests = lambda series: (204, ""), []
    with coordinator() as api:
        eventually(lambda: not metric(api, "pending_samples"))
        assert metric(api, "lag_seconds") == 0
    assert receiver.samples == {DISK: expected(range(9))}
    assert receiver.requests[0][1] == refused


def test_a_backlog_of_many_batches_arrives_in_order(coordinator, receiver, tmp_path, eventually):
    seconds = np.arange(30_000)
    streams = [Stream(name, START + seconds, seconds * 1.5, Clock("s", utc=True)) for name in "abc"]
    with coordinator() as api:
        with Agent(str(api.base_url), 0, tmp_path / "agent") as agent:
            agent.replay(streams)
        eventually(lambda: not metric(api, "pending_samples"))
    assert receiver.samples == dict.fromkeys("abc", expected(seconds.tolist()))


def test_a_sample_that_is_rejected_costs_only_its_series(coordinator, receiver, send, eventually):
    def answer(series):
        is_large = sum(map(len, series.values())) > 6
        return (413, "") if is_large else (400, "out of order sample") if "b" in series else (204, "")

    receiver.answer = answer
    with coordinator() as api:
        send(api, range(3), "abcd")
        eventually(lambda: not metric(api, "pending_samples"))
        assert metric(api, "dropped_samples_total", reason="rejected") == 3
    assert receiver.samples == dict.fromkeys("acd", expected(range(3)))


def test_labels_headers_and_a_choice_of_streams(coordinator, receiver, send, eventually, monkeypatch):
    monkeypatch.setenv("FEDMON_REMOTE_WRITE_TOKEN", "secret")
    options = {"labels": ("site=a",), "headers": ("X-Scope-OrgID: b",), "match": ('{host="hall"}',)}
    with coordinator(**{f"remote_write_{name}": value for name, value in options.items()}) as api:
        send(api, [0], ["hall/temp", "hall/°C", "roof/temp"])
        eventually(lambda: not metric(api, "pending_samples"))
    assert set(receiver.samples) == {
        'temp{host="hall",site="a"}',
        '_C{fedmon_stream="hall/°C",host="hall",site="a"}',
    }
    headers = receiver.requests[0][0]
    assert (headers["authorization"], headers["x-scope-orgid"]) == ("Bearer secret", "b")


def test_federate_gives_the_last_readings_under_their_own_names(serve, send):
    api = serve()
    send(api, [0, 2.001], [DISK, "hall/temp"])
    last = f"{2.001 * 1.5} {START + 2}001"
    lines = [
        "# TYPE disk_bytes_total counter",
        f"{DISK} {last}",
        "# TYPE temp gauge",
        f'temp{{host="hall"}} {last}',
    ]
    assert api.get("/federate").text.splitlines() == lines
    assert api.get("/federate", params={"match[]": ["temp", "absent"]}).text.splitlines() == lines[2:]
    assert api.get("/federate", params={"match[]": '{a=~"("}'}).status_code == 400


@pytest.mark.parametrize("options", [{"remote_write": "localhost:9090"}, {"remote_write_labels": ("a=b",)}])
def test_flags_that_cannot_act_are_refused(tmp_path, options):
    with pytest.raises(InputError, match="--remote-write"):
        ServeOptions(tmp_path, **options)
