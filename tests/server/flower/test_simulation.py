"""`flwr run` in Flower's simulation on Ray, and the app bundles that it builds."""

import io
import json
import os
import tomllib
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
from flwr.cli.build import build_fab_from_files
from flwr.common.constant import FAB_MAX_SIZE

from fedmon.job import JobOptions
from scripts.live.deployment import Deployment

ROOT = Path(__file__).resolve().parents[3]


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    """`flwr run APP` on a SuperLink of our own, with Flower's and Ray's outbound calls off."""
    if find_spec("ray") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "Ray, of the `simulation` extra, is not installed"
        )
    with Deployment(tmp_path_factory.mktemp("simulation")) as deployment:
        deployment.start_superlink(simulation=True)

        def run(app, supernodes, options):
            federation = f"num-supernodes={supernodes} client-resources-num-cpus=1 init-args-num-cpus=1"
            output = deployment.start_job(options, app, federation).communicate(timeout=900)[0]
            assert Path(options.out, "report.json").exists(), output
            return json.loads(Path(options.out, "report.json").read_text())

        yield run


@pytest.mark.system
def test_a_simulated_forecast_equals_the_in_process_one_even_with_nodes_to_spare(
    simulate, job, fleet, tmp_path
):
    """The other job is compared in test_deployment.py."""
    data = tmp_path / "fleet.csv"
    pd.DataFrame({"time": fleet[0].times, **{stream.name: stream.values for stream in fleet}}).to_csv(
        data, index=False
    )
    changes = {"job": "forecast", "horizon": 2, "trials": 3}
    report = simulate(ROOT, 5, JobOptions(data=str(data), out=str(tmp_path / "out"), **changes))
    assert report["left_out"] == {}
    expected = job(fleet, **changes)
    for name in ("model.json", "predictions.csv", "forecast.csv"):
        assert (tmp_path / "out" / name).read_bytes() == expected[name]


@pytest.mark.system
def test_a_new_app_runs_on_the_demo_fleet_with_its_own_family(simulate, fedmon_command, tmp_path):
    fedmon_command("new", tmp_path / "My App")
    report = simulate(
        tmp_path / "My App", 2, JobOptions(out=str(tmp_path / "out"), error="3%", trials=4, history="90")
    )
    assert (report["nodes"], report["synthetic"], report["notes"]) == (12, True, [])
    assert "ridge" in json.dumps(report["tuning"])


def test_the_run_config_has_every_option_with_its_default():
    config = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["flwr"]["app"]["config"]
    assert config == JobOptions(error="3%").to_config()


def test_the_bundle_holds_the_code_and_the_meta_model_and_little_else():
    paths = [ROOT / "pyproject.toml", *ROOT.glob("[!.]*/**/*.*")]  # Flower itself drops .venv, but slowly.
    bundle, _ = build_fab_from_files(
        {path.relative_to(ROOT).as_posix(): path for path in paths if path.is_file()}
    )
    names = zipfile.ZipFile(io.BytesIO(bundle)).namelist()
    assert len(bundle) < FAB_MAX_SIZE / 2
    assert {name.partition("/")[0] for name in names} == {
        ".info",
        "pyproject.toml",
        "client",
        "fedmon",
        "metalearning",
        "server",
    }
    assert "metalearning/meta-model.json" in names
