"""The Python API and the command, against a real coordinator."""

import math
import os
import subprocess
import sys
import threading
from datetime import UTC, datetime
from urllib.parse import urlsplit

import numpy as np
import pytest

from client.agent import Agent
from client.agent.options import AgentOptions
from client.agent.runner import Runner
from client.agent.session.intake import Intake
from client.agent.sources.text import follow
from client.agent.transports.base import transports_for
from fedmon.core.errors import FedmonError, FedmonWarning, InputError
from fedmon.link.settings import AgentSettings
from fedmon.link.warm_up import warm_up_decoder
from fedmon.series import Stream
from fedmon.series.lines import LineParser
from scripts.live import rig
from server.live import ServeOptions, serving

START = 1_700_000_000
HEAVY = {"flwr", "pandas", "prophet", "pyarrow", "sklearn", "skopt", "statsmodels", "xgboost", "fastapi"}


@pytest.fixture
def api(tmp_path):
    warm_up_decoder()  # On a cold cache, compiling could outlast an agent's patience.
    options = ServeOptions(tmp_path / "server", 0)
    with serving(options) as service, rig.client_for(urlsplit(service.url).port) as client:
        client.url = service.url.replace("http", "ws")
        yield client


def values_of(api, name):
    return [float(row["value"]) if row["value"] else None for row in rig.stored_view([api])[name]]


def test_readings_are_snapped_to_the_interval_and_a_missing_one_is_a_gap(api, tmp_path):
    with Agent(api.url, 0, tmp_path / "agent", interval=10) as agent:
        agent.record("a", 1, datetime.fromtimestamp(START, UTC))
        agent.record("a", 2, START + 10.4)
        agent.record("a", math.inf, START + 20)
        agent.record("a", 3, START + 39.8)
        for name, value, time, cause in [
            ("a", 4, START + 41, "not later"),
            ("a", 4, START + 4e9, "years ahead"),
            ("first", 4, START + 4e9, "years ahead"),
            ("a", "high", None, "must be a number"),
            ("", 1, None, "name must be"),
            ("a", 1, 1e30, "a time must be"),
        ]:
            with pytest.raises(InputError, match=cause):
                agent.record(name, value, time)
    assert values_of(api, "a") == [1, 2, None, None, 3]
    assert rig.stored_view([api])["a"][-1]["time"] == "2023-11-14T22:14:00.000Z"


def test_what_is_spooled_with_no_server_is_sent_by_the_next_agent(api, tmp_path):
    with pytest.warns(FedmonWarning, match="cannot reach") as caught:
        agent = Agent(f"ws://127.0.0.1:{rig.free_port()}", 0, tmp_path / "agent")
        agent.record("a", 1)
        agent.sync()
        rig.wait_for(lambda: len(caught), "the warning")
        with pytest.raises(FedmonError, match="the rest is in the spool"):
            agent.close(timeout=0)
    Agent(api.url, 0, tmp_path / "agent").close(timeout=None)
    assert values_of(api, "a") == [1]


def test_a_replay_never_doubles_whatever_state_it_starts_from(api, tmp_path):
    stream = Stream("a", np.arange(100), np.arange(100.0) ** 2)

    def play(state, played):
        with Agent(api.url, 0, tmp_path / state) as agent:
            agent.replay([played])

    for state, played in [
        ("one", stream[:40]),
        ("two", stream[:40]),
        ("two", stream[:70]),
        ("two", stream[70:]),
    ]:
        play(state, played)
    play("two", stream[70:])
    with pytest.raises(InputError, match="has played other readings"):
        play("two", Stream("a", stream.times, -stream.values))
    with pytest.raises(InputError, match="already has this stream"):
        play("three", stream[20:])
    assert values_of(api, "a") == stream.values.tolist()
    api.delete("/api/stream?node=a").raise_for_status()
    play("one", stream[:40])
    assert values_of(api, "a") == stream.values[:40].tolist()


def test_a_file_is_followed_across_a_restart_a_rotation_and_a_truncation(api, tmp_path):
    path, reports = tmp_path / "log.csv", []

    def write(text, mode="a"):
        with path.open(mode) as file:
            file.write(text)

    def followed(*steps):
        options, stop = AgentOptions(AgentSettings(heartbeat=0.1)), threading.Event()
        runner = Runner(tmp_path / "agent", options, transports_for([api.url], 1, None), reports.append)
        runner.start()
        thread = threading.Thread(target=follow, args=(runner, Intake(), LineParser(), path, stop))
        thread.start()
        for step, count in steps:
            step()
            rig.wait_for(lambda count=count: len(values_of(api, "a")) >= count, "the lines")
        stop.set()
        thread.join()
        runner.close()

    def rotate():
        write("5,6\n")
        path.rename(tmp_path / "old.csv")
        write("time,a\n6,7\n")

    write("time,a\n0,1\n1,2\n2,")
    followed((lambda: None, 2))
    write("3\nnonsense\n3,4\n")
    followed((lambda: write("4,5\n"), 5), (rotate, 7), (lambda: write("time,a\n7,8\n8,9\n", "w"), 9))
    assert values_of(api, "a") == [1, 2, 3, 4, 5, 6, 7, 8, 9]
    assert [report for report in reports if "line 5" in report and "skipped" in report]


def test_the_command_reads_standard_input_without_heavy_libraries(api, tmp_path):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "fedmon",
        "agent",
        "--server",
        api.url,
        "--error",
        "0",
    ]
    lines = '1\n{"b": 2}\nwhat\n3'
    done = subprocess.run([*command, "--state", tmp_path / "a"], input=lines, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "The coordinator has stored 3 readings of 2 streams.\n")
    assert "warning: standard input, line 3" in done.stderr
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported and not imported & HEAVY
    assert (values_of(api, "value"), values_of(api, "b")) == ([1, 3], [2])


def test_a_source_that_goes_on_cannot_hold_up_the_end(api, tmp_path):
    agent, refusals = Agent(api.url, 0, tmp_path / "agent"), []
    agent.record("a", 0)

    def keep_recording():
        try:
            while True:
                agent.record("a", 1)
        except FedmonError as error:
            refusals.append(str(error))

    (thread := threading.Thread(target=keep_recording)).start()
    agent.close(timeout=None)
    thread.join()
    assert refusals == ["the agent has stopped"]
    assert api.get("/api/streams").json()[0]["status"] == "ended"


@pytest.mark.skipif(os.name == "nt", reason="it needs SIGTERM")
def test_host_metrics_flow_until_the_agent_is_stopped_and_its_state_is_its_own(api, tmp_path, fedmon_command):
    flags = ("agent", "--server", api.url, "--error", "5%", "--state", tmp_path / "agent", "--system")
    with rig.Process(tmp_path / "log", rig.FEDMON, *flags, "--interval", 0.1, "--prefix", "here/") as agent:
        rig.wait_for(lambda: len(values_of(api, "here/memory_percent")) >= 3, "host metrics")
        assert "another fedmon agent is running" in fedmon_command(*flags, expect=2).stderr
        agent.child.terminate()
        assert agent.child.wait(60) == 0
    assert 0 < values_of(api, "here/memory_percent")[0] < 100
    assert {row["status"] for row in api.get("/api/streams").json()} == {"ended"}


@pytest.mark.parametrize("place", ["", "localhost..", "localhost:port", "localhost:99999", "[::1"])
def test_an_address_that_no_socket_takes_is_refused_at_once(tmp_path, place):
    for scheme in ("ws", "mqtt"):
        with pytest.raises(InputError, match="must look like"):
            transports_for([f"{scheme}://{place}"], 1, None)
    with pytest.raises(InputError, match="--webhook must be"):
        ServeOptions(tmp_path, webhook=f"http://{place}")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("agent --server ws://127.0.0.1:1 --error -1", "not negative"),
        ("agent --server ws://127.0.0.1:1 --error 1 --system --follow x", "no such file to follow"),
        ("agent --server ws://127.0.0.1:1 --error 1 --replay absent.csv", "absent.csv"),
        ("agent --server 127.0.0.1:1 --error 1", "must look like ws://"),
        ("serve --retention soon", "must be a duration"),
    ],
)
def test_bad_flags_are_named_and_leave_no_state(tmp_path, fedmon_command, flags, cause):
    assert cause in fedmon_command(*flags.split(), expect=2, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())


def test_the_config_file_sets_bounds_by_pattern_and_the_rest_is_exact(api, tmp_path, fedmon_command):
    (config := tmp_path / "fedmon.toml").write_text(
        f'[agent]\nserver = "{api.url}"\nstate = "agent"\nreplay = "data.csv"\nmax-delay = 3\n'
        '[[streams]]\nmatch = "p*"\nrelative-error = "10%"\nunit = "watts"\n'
    )
    power, other = [0.4, 3, 6, 2000, 2001], [1.25, 1.5, 1.25, 1.5, 1.75]
    rows = (f"{START + at},{power[at]},{other[at]}\n" for at in range(5))
    (tmp_path / "data.csv").write_text("time,power,other\n" + "".join(rows))
    fedmon_command("agent", "--config", config)
    assert values_of(api, "other") == other
    assert power != values_of(api, "power") == pytest.approx(power, rel=0.1)
    details = api.get("/api/stream?node=power").json()
    assert (details["model"], details["metadata"]["unit"]) == ("compact", "watts")


def test_a_fleet_with_uneven_starts_is_one_group_and_can_be_played_in_parts(api, tmp_path):
    fleet = [Stream(f"s{at}", np.arange(at, 50), np.arange(at, 50.0) ** 2) for at in range(3)]
    for state, rows in (("one", 10), ("one", 30), ("one", 50), ("one", 50)):
        with Agent(api.url, 0, tmp_path / state) as agent:
            agent.replay([stream[:rows] for stream in fleet])
    assert [values_of(api, stream.name) for stream in fleet] == [stream.values.tolist() for stream in fleet]
    assert {row["model"] for row in api.get("/api/streams").json()} == {"compact"}
    with (
        pytest.raises(InputError, match="has played other readings"),
        Agent(api.url, 0, tmp_path / "one") as agent,
    ):
        agent.replay([Stream(stream.name, stream.times, -stream.values) for stream in fleet])
