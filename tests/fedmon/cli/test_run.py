import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from typer.testing import CliRunner

from fedmon.cli.app import build_app
from fedmon.core.errors import InputError

FILES = ["plan.json", "report.html", "report.json", "view.csv", "wire.bin"]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("run"), np.random.default_rng(0)
    table = pd.DataFrame({name: random.normal(size=300).cumsum() for name in ("n10", "n2", "short")})
    table.loc[:79, "short"] = np.nan
    table.insert(0, "time", pd.date_range("2024-01-01", periods=300, freq="5min"))
    table.to_csv(folder / "fleet.csv", index=False)
    for name in ("server.py", "client.py"):
        (folder / name).write_text("raise SystemExit('a module of the user was run')")
    return folder / "fleet.csv"


@pytest.fixture(scope="module")
def first(data, fedmon_command):
    return fedmon_command("run", data, "--error", "0.5", "--trials", "4", "--workers", "2", cwd=data.parent)


def test_run_writes_its_files_and_says_only_what_it_means_to(data, first):
    out = data.parent / "out"
    assert sorted(file.name for file in out.iterdir()) == FILES
    view = pd.read_csv(out / "view.csv", float_precision="round_trip")
    truth = pd.read_csv(data, float_precision="round_trip")[90:]
    assert list(view.node.unique()) == ["n2", "n10", "short"]
    assert np.abs(view.value.to_numpy() - truth[["n2", "n10", "short"]].to_numpy().T.ravel()).max() <= 0.5
    assert f"in {json.loads((out / 'report.json').read_text())['bytes']:,} bytes" in first.stdout
    assert [line for line in first.stderr.splitlines() if "━" not in line] == [
        "warning: cold start for short: a history of under 32 readings is too short to tune"
    ]


def test_the_plan_of_tune_serves_run_on_any_number_of_workers(data, first, fedmon_command, tmp_path):
    history = tmp_path / "history.csv"
    history.write_text("".join(data.read_text().splitlines(keepends=True)[:91]))
    tuned = fedmon_command(
        "tune", history, "--error", "0.5", "--trials", "4", "--workers", "1", "--out", tmp_path
    )
    assert "Tuned 2 streams in 4 trials" in tuned.stdout
    fedmon_command(
        "run", data, "--error", "0.5", "--plan", tmp_path / "plan.json", "--workers", "1", "--out", tmp_path
    )
    for name in ("plan.json", "wire.bin", "view.csv"):
        assert (tmp_path / name).read_bytes() == (data.parent / "out" / name).read_bytes()


def test_an_interrupted_run_ends_its_workers_and_leaves_earlier_output_whole(data, first):
    before = {name: (data.parent / "out" / name).read_bytes() for name in FILES}
    command = [Path(sys.executable).with_name("fedmon"), "run", data, "--error", "2"]
    with subprocess.Popen(
        [*command, "--workers", "1"], cwd=data.parent, stderr=subprocess.PIPE, text=True
    ) as run:
        while not (workers := psutil.Process(run.pid).children()):
            with pytest.raises(subprocess.TimeoutExpired):
                run.wait(0.1)
        run.send_signal(signal.SIGTERM)
        assert (run.stderr.read().splitlines()[-1], run.wait()) == ("error: interrupted", 1)
    assert [w for w in psutil.wait_procs(workers, timeout=10)[1] if w.status() != psutil.STATUS_ZOMBIE] == []
    assert {file.name: file.read_bytes() for file in (data.parent / "out").iterdir()} == before


def test_a_missing_file_exits_with_2_and_one_line(fedmon_command, tmp_path):
    done = fedmon_command("run", "absent.csv", "--error", "1", cwd=tmp_path, expect=2)
    assert done.stderr.startswith("error: absent.csv")
    assert done.stderr.count("\n") == 1
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--error -1", "not negative"),
        ("--error lots", "'lots'"),
        ("--error 1 --error-window 100", "needs a share"),
        ("--error 5% --error-window 0", "error window"),
        ("--error 1 --history 1.5", "--history 1.5"),
        ("--error 1 --policy best", "unknown policy"),
        ("--error 1 --max-delay -1", "--max-delay -1"),
        ("--error 1 --plan fleet.csv", "fleet.csv: not a fedmon plan"),
        ("--error 1 --meta-model fleet.csv", "fleet.csv: not a fedmon meta-model"),
        ("--error 1 --device radio_watts", "--device radio_watts"),
        ("--error 1 --out fleet.csv", "is a file"),
    ],
)
def test_a_bad_option_is_refused_before_the_data_is_read(data, monkeypatch, flags, cause):
    monkeypatch.chdir(data.parent)
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(build_app(), ["run", "absent.csv", *flags.split()], catch_exceptions=False)
