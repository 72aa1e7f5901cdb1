"""Jobs on a real SuperLink and real SuperNodes, with TLS and authentication."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest

from fedmon.job import JobOptions
from fedmon.series import Stream
from scripts.live import deployment as local_deployment

pytestmark = pytest.mark.system

TIMEOUT = float(os.environ.get("FEDMON_TEST_TIMEOUT", 30))
"""Raise it on a machine so busy that a healthy SuperNode takes this long to reply."""


@pytest.fixture
def script(fleet, tmp_path):
    """Start scripts/live/deployment.py on two streams, with its temporary files in `tmp_path`/scratch."""
    data, scratch = tmp_path / "fleet.csv", tmp_path / "scratch"
    pd.DataFrame({"time": fleet[0].times, **{stream.name: stream.values for stream in fleet[:2]}}).to_csv(
        data, index=False
    )
    scratch.mkdir()
    command = [sys.executable, local_deployment.__file__, data, "--error", "1", "--out", "out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    started = []

    def start(*flags):
        started.append(
            subprocess.Popen(
                [*command, *flags], cwd=tmp_path, env=os.environ | {"TMPDIR": str(scratch)}, **pipes
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        process.communicate()


def assert_all_gone(processes):
    _, left = psutil.wait_procs(processes, timeout=10)
    assert [process.cmdline() for process in left if process.status() != psutil.STATUS_ZOMBIE] == []


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_script_writes_what_the_in_process_run_does_and_leaves_nothing_behind(
    script, job, fleet, tmp_path
):
    expected = job(fleet[:2])
    process = script("--history", "0.5", "--trials", "3")
    output = process.communicate(timeout=900)[0]
    assert process.returncode == 0, output
    assert sorted(os.listdir(tmp_path / "out")) == sorted(os.listdir(expected.folder))  # noqa: PTH208
    for name in ("plan.json", "wire.bin", "view.csv"):
        assert (tmp_path / "out" / name).read_bytes() == expected[name]
    assert list((tmp_path / "scratch").glob("fedmon-*")) == []


def test_ctrl_c_stops_every_process_of_the_script(script, tmp_path):
    process = script()

    def descendants():
        return psutil.Process(process.pid).children(recursive=True)

    wait_for(lambda: any((tmp_path / "scratch").glob("*/supernode-0.pub")))
    running = descendants()
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60)[0].endswith("error: interrupted\n")
    assert running
    assert_all_gone(running)
    assert list((tmp_path / "scratch").glob("fedmon-*")) == []
    assert not (tmp_path / "out").exists()


def test_a_job_outlives_a_supernode_that_is_killed_and_one_that_restarts(job, tmp_path):
    """`c` is killed for good during the first window, and `b` is restarted during the second."""
    random = np.random.default_rng(0)
    fleet = [Stream(name, np.arange(1000), random.normal(size=1000).cumsum()) for name in "abc"]
    expected = job(
        fleet[:2], history="0"
    )  # It also compiles the kernels, which the time-out need not allow for.
    options = JobOptions(error="1", history="0", out=str(tmp_path / "out"), supernodes=3, timeout=TIMEOUT)
    configs = {s.name: local_deployment.write_share(tmp_path / f"{s.name}.parquet", [s]) for s in fleet}
    with local_deployment.Deployment(tmp_path) as deployment:

        def windows(name):
            return deployment.log(name).count("Receiving: query.monitor")

        deployment.start_superlink()
        deployment.register(list(configs))
        for name, config in configs.items():
            deployment.start_supernode(name, config)
        run = deployment.start_job(options)

        wait_for(lambda: windows("c") == 1)
        deployment.stop("c", how=signal.SIGKILL)
        wait_for(lambda: windows("b") == 2)
        deployment.stop("b")
        deployment.start_supernode("b", configs["b"])

        output = run.communicate(timeout=600)[0]
        assert deployment.failure() == "", output
        assert windows("b") == 4  # The second window thrice: lost, then without the plan, then with it.
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert list(report["left_out"]) == ["c"], output
    assert (tmp_path / "out" / "view.csv").read_bytes() == expected["view.csv"]
