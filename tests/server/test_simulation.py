"""`flwr run` in Flower's simulation on Ray, and the app bundles that it builds."""

import io
import json
import os
import socket
import subprocess
import sys
import time
import tomllib
import zipfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import httpx
import pandas as pd
import psutil
import pytest
from flwr.cli.build import build_fab_from_disk

from fedmon.demo import DEMO_ERROR
from fedmon.job import JobOptions
from scripts.local_deployment import ENVIRONMENT

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    """`flwr run APP` on a SuperLink of our own, with Flower's and Ray's outbound calls off."""
    if find_spec("ray") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "Ray, of the `simulation` extra, is not installed"
        )
    home = tmp_path_factory.mktemp("simulation")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (home / "config.toml").write_text(f'[superlink.here]\naddress = "127.0.0.1:{port}"\ninsecure = true\n')
    (home / "ray_bootstrap_config.yaml").write_text(
        "{}"
    )  # Else Ray asks cloud metadata services where it is.
    environment = (
        os.environ
        | ENVIRONMENT
        | {
            "HOME": str(home),
            "FLWR_HOME": str(home),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "RAY_ADDRESS": "local",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
    )
    command = ["flower-superlink", "--insecure", "--simulation", "--host", "127.0.0.1", "--port", str(port)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    superlink = psutil.Popen(command, cwd=home, env=environment, **quiet)

    def run(app, out, supernodes, config):
        federation = f"num-supernodes={supernodes} client-resources-num-cpus=1 init-args-num-cpus=1"
        flags = ["--stream", "--federation-config", federation, "--run-config", f"out='{out}' {config}"]
        done = subprocess.run(
            ["flwr", "run", app, "here", *flags], env=environment, capture_output=True, text=True, timeout=600
        )
        assert (out / "report.json").exists(), done.stdout + done.stderr
        return json.loads((out / "report.json").read_text())

    try:
        while superlink.poll() is None and not answers(port):
            time.sleep(0.2)
        yield run
    finally:
        family = [superlink, *superlink.children(recursive=True)]
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        superlink.wait()


def answers(port):
    try:
        return httpx.get(f"http://127.0.0.1:{port}/health", trust_env=False).is_success
    except httpx.TransportError:
        return False


@pytest.mark.system
def test_a_simulation_equals_the_in_process_run_even_with_nodes_to_spare(
    simulate, fleet, undisturbed, tmp_path
):
    data = tmp_path / "fleet.csv"
    pd.DataFrame({"time": fleet[0].times, **{stream.name: stream.values for stream in fleet}}).to_csv(
        data, index=False
    )
    report = simulate(ROOT, tmp_path / "out", 5, f"data='{data}' error=1 history=0.5 trials=3")
    assert report["left_out"] == {}
    for name in ("plan.json", "wire.bin", "view.csv"):
        assert (tmp_path / "out" / name).read_bytes() == undisturbed[name]


@pytest.mark.system
def test_a_new_app_runs_on_the_demo_fleet_with_its_own_family(simulate, fedmon_command, tmp_path):
    fedmon_command("new", tmp_path / "My App")
    report = simulate(tmp_path / "My App", tmp_path / "out", 2, "trials=4 history=100")
    assert (report["nodes"], report["synthetic"], report["notes"]) == (12, True, [])
    assert "ridge" in json.dumps(report["tuning"])
    assert "not empty" in fedmon_command("new", tmp_path / "My App", expect=2).stderr


def test_the_run_config_has_every_option_with_its_default():
    config = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["flwr"]["app"]["config"]
    assert config == JobOptions(error=DEMO_ERROR).to_config()


def test_the_bundle_holds_the_code_and_the_meta_model_and_little_else():
    names = zipfile.ZipFile(io.BytesIO(build_fab_from_disk(ROOT))).namelist()
    assert {name.partition("/")[0] for name in names} == {
        ".info",
        "pyproject.toml",
        "client",
        "fedmon",
        "metalearning",
        "server",
    }
    assert "metalearning/meta-model.json" in names
