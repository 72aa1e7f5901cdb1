"""The agent behind a real Mosquitto that limits, refuses or asks for a certificate."""

import json
from pathlib import Path

import numpy as np
import pytest

from client.agent import Agent
from fedmon.core.errors import FedmonError, FedmonWarning, InputError
from fedmon.series import Stream
from scripts.live import rig
from tests.server.live.conftest import cert, serve  # noqa: F401 (fixtures)
from tests.server.live.test_broker import start_broker  # noqa: F401

# ruff: noqa: F811

pytestmark = pytest.mark.system


def test_a_refused_subscription_stops_the_agent_with_its_cause(start_broker, tmp_path):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    (config := tmp_path / "security.json").write_text(json.dumps({"defaultACLAccess": {"subscribe": False}}))
    broker = start_broker(f"plugin {plugin}", f"plugin_opt_config_file {config}")
    with pytest.raises(InputError, match="refuses the subscription to fedmon/0/down/"):
        Agent(broker.url, 0, tmp_path / "agent").close()


def test_a_wide_group_gets_through_a_broker_that_limits_sizes_and_wants_a_certificate(
    serve, start_broker, cert, tmp_path
):
    files = {"ca": cert, "cert": cert, "key": tmp_path / "key.pem"}
    tls = f"cafile {cert}", f"certfile {cert}", f"keyfile {files['key']}", "require_certificate true"
    url = start_broker(*tls, "max_packet_size 75000").url.replace("mqtt", "mqtts")
    api, table = serve(broker=url, **files), np.random.default_rng(0).normal(0, 1, (300, 100))
    with pytest.warns(FedmonWarning, match="it may want --cert and --key") as caught:
        agent = Agent(url, 0, tmp_path / "agent", ca=cert)
        agent.replay([Stream(f"s{at}", np.arange(100), values) for at, values in enumerate(table)])
        rig.wait_for(lambda: len(caught), "the warning")
        with pytest.raises(FedmonError, match="the rest is in the spool"):
            agent.close(timeout=0)
    Agent(url, 0, tmp_path / "agent", **files).close(timeout=None)
    assert [float(row["value"]) for row in rig.stored_view([api])["s299"]] == table[299].tolist()
