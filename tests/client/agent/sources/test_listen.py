"""`--listen` and `--scrape` over real sockets, on an agent that has no coordinator."""

import gzip
import math
import threading
import time

import cramjam
import httpx
import pytest

from client.agent.options import AgentOptions
from client.agent.runner import Runner
from client.agent.sources.formats.compression import MAX_BODY_BYTES
from client.agent.sources.formats.samples import Naming
from client.agent.sources.listen.server import Listener, ListenOptions
from client.agent.sources.scrape import ScrapeOptions, Scraper, Target
from client.agent.transports.base import transports_for
from fedmon.core.markers import is_stale
from fedmon.link.settings import AgentSettings
from scripts.live import rig

TOKEN = "0123456789abcdef"


@pytest.fixture
def listening(tmp_path):
    transports = transports_for([f"ws://{rig.LOOPBACK}:{rig.free_port()}"], 1, None)
    runner = Runner(
        tmp_path / "agent", AgentOptions(AgentSettings(), spool_bytes=20_000), transports, lambda _: None
    )
    listener = Listener(
        runner, ListenOptions(f"{rig.LOOPBACK}:0", Naming(labels={"site": "a"}), TOKEN, missing="65535")
    )
    thread = threading.Thread(target=listener.serve_until, args=(stop := threading.Event(),))
    runner.start()
    thread.start()
    headers = {"authorization": f"Token {TOKEN}"}
    with httpx.Client(
        base_url=listener.url, headers=headers, trust_env=False, timeout=rig.PATIENCE
    ) as client:
        yield client, runner
    stop.set()
    thread.join()
    runner.close()


def test_what_is_refused_and_why(listening):
    client, _ = listening
    large = bytes(MAX_BODY_BYTES + 1)
    for path, content, headers, status in [
        ("/write", b"a b=1", {"authorization": ""}, 401),
        ("/write", b"a b=1", {"authorization": "Bearer another"}, 401),
        ("/write", gzip.compress(large, 1), {"content-encoding": "gzip"}, 413),
        ("/api/v1/write", bytes(cramjam.snappy.compress_raw(large)), {}, 413),
        ("/api/v1/write", b"not snappy", {}, 400),
        (
            "/api/v1/write",
            b"",
            {"content-type": "application/x-protobuf;proto=io.prometheus.write.v2.Request"},
            415,
        ),
        ("/v1/metrics", b"{", {"content-type": "application/json"}, 400),
        ("/v1/metrics", b"", {"content-type": "text/plain"}, 415),
        ("/api/v2/write", gzip.compress(b"a b=1"), {"content-encoding": "gzip"}, 204),
    ]:
        assert client.post(path, content=content, headers=headers).status_code == status, (path, headers)


def test_a_missing_code_is_a_gap(listening):
    client, runner = listening
    client.post("/write", content="probe temp=65535").raise_for_status()
    with runner.using() as core:
        assert math.isnan(core.last_reading("probe,site=a/temp")[1])


def test_a_repeat_is_a_success_and_a_full_spool_asks_for_a_retry(listening):
    client, runner = listening

    def write(second):
        lines = (f"disk,n={n} free={hash((n, second)) / 7} {start + second}" for n in range(200))
        return client.post("/write?precision=s", content="\n".join(lines))

    start = int(time.time()) - 10_000
    assert write(0).status_code == write(0).status_code == 204
    second, answer = next((n, answer) for n in range(1, 500) if (answer := write(n)).status_code != 204)
    assert (answer.status_code, answer.headers["retry-after"]) == (503, "5")
    with runner.using() as core:
        assert core.last_reading("disk,n=0,site=a/free")[0] == (start + second - 1) * 10**9


def test_a_scrape_marks_series_that_have_gone_and_a_target_that_is_down():
    pages = iter([(200, b"a 1\nb 2\n"), (200, b"a 3\n"), (500, b"")])

    def answer(_):
        status, text = next(pages)
        return httpx.Response(status, stream=httpx.ByteStream(text))

    def scrape(now):
        found = scraper.scrape(httpx.Client(transport=httpx.MockTransport(answer)), now, reports.append)
        pairs = zip(found.series, found.values, strict=True)
        return {each.metadata.metric: "stale" if is_stale(value) else value for each, value in pairs}

    scraper, reports = Scraper(Target.parse("node=http://127.0.0.1:1"), ScrapeOptions()), []
    assert scrape(1).items() >= {"a": 1, "b": 2, "up": 1, "scrape_series_added": 2}.items()
    assert scrape(2).items() >= {"a": 3, "b": "stale", "scrape_series_added": 0}.items()
    assert scrape(3).items() >= {"a": "stale", "up": 0}.items()
    assert reports == ["cannot scrape 127.0.0.1:1 (job node): it answered with HTTP 500"]
