"""A real Mosquitto that limits, refuses, hangs or asks for a certificate."""

import json
import math
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from client.agent import Agent
from fedmon.core.errors import InputError
from fedmon.series import Stream
from scripts.live import rig
from server.live import ServeOptions, serving
from server.live.transports import mqtt

pytestmark = pytest.mark.system


@pytest.fixture
def start_broker(program, tmp_path, monkeypatch):
    program("mosquitto")
    monkeypatch.setattr(mqtt, "PROBE_SECONDS", 0.2)
    with ExitStack() as stack:

        def start(*settings):
            broker = stack.enter_context(rig.start_broker(tmp_path, *settings)).ready()
            broker.url = f"mqtt://127.0.0.1:{broker.port}"
            return broker

        yield start


def failure(api):
    response = api.get("/healthz")
    return response.status_code == 503 and response.json()["status"]


def test_no_answer_of_a_shard_is_too_long_for_a_broker_with_a_limit(
    serve, start_broker, tmp_path, eventually
):
    broker = start_broker("max_packet_size 131072")
    apis = [serve(f"shard{shard}", broker=broker.url, shard=shard, shards=2) for shard in range(2)]
    values = np.random.default_rng(0).normal(0, 1, 600)
    with Agent(broker.url, 0, tmp_path / "agent", shards=2) as agent:
        agent.replay([Stream(f"{node:0900}/cpu", np.arange(1), values[[node]]) for node in range(600)])
    for api in apis:
        found = api.get("/api/aggregates?ended=true&top=1000&by=host").json()
        assert (found["complete"], len(found["top"]), len(found["groups"])) == (True, 600, 600)
        assert found["sum"]["low"] <= math.fsum(values) <= found["sum"]["high"]
    assert "oversize" not in broker.log.read_text()


def test_a_message_that_makes_the_broker_hang_up_is_not_sent_again(tmp_path, start_broker, eventually):
    broker, reports = start_broker("max_packet_size 2000"), []
    with serving(ServeOptions(tmp_path / "server", 0, broker=broker.url), reports.append) as service:
        eventually(lambda: service._link._has_heard_peers)
        service._link.tell_peer(0, bytes(3000))
        eventually(lambda: reports)
        with Agent(broker.url, 1, tmp_path / "agent") as agent:
            agent.record("a", 1.0)
    assert broker.log.read_text().count("oversize") == 1


def test_health_shows_a_broker_that_is_gone_or_hangs(serve, start_broker, eventually):
    broker = start_broker()
    api = serve(broker=broker.url)
    broker.kill()
    assert "the broker is not working" in eventually(lambda: failure(api))
    broker.start()
    eventually(lambda: not failure(api))
    broker.child.send_signal(signal.SIGSTOP)
    assert "no message comes through" in eventually(lambda: failure(api))
    assert "the broker is not working" in api.get("/api/summary").json()["troubles"][0]
    broker.child.send_signal(signal.SIGCONT)
    eventually(lambda: not failure(api))


def test_health_shows_a_refused_subscription(serve, start_broker, tmp_path, eventually):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    rights = {"publishClientSend": True, "publishClientReceive": True, "subscribe": False}
    (config := tmp_path / "security.json").write_text(json.dumps({"defaultACLAccess": rights}))
    api = serve(broker=start_broker(f"plugin {plugin}", f"plugin_opt_config_file {config}").url)
    assert "refuses the subscription to fedmon/0/up/+" in eventually(lambda: failure(api))


def test_health_shows_an_access_list_that_drops_messages(serve, start_broker, tmp_path, eventually):
    (rights := tmp_path / "acl").write_text("topic readwrite other/#\n")
    api = serve(broker=start_broker(f"acl_file {rights}").url)
    assert "access list bars fedmon/#" in eventually(lambda: failure(api))


def test_a_client_certificate(serve, start_broker, cert, tmp_path, eventually):
    key = tmp_path / "key.pem"
    broker = start_broker(f"cafile {cert}", f"certfile {cert}", f"keyfile {key}", "require_certificate true")
    url = broker.url.replace("mqtt", "mqtts")
    api = serve("without", broker=url, ca=cert)
    assert "--cert and --key" in eventually(lambda: failure(api))
    with pytest.raises(InputError, match="a PEM certificate and its key"):
        serve("keyless", broker=url, ca=cert, cert=cert)
    with serving(ServeOptions(tmp_path / "with", 0, broker=url, ca=cert, cert=cert, key=key)) as service:
        eventually(lambda: service._link._has_heard_peers)
