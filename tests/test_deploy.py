"""The files in deploy/ are valid, and the small install has what it needs."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
LEFT_OUT = ["flwr", "matplotlib", "pandas", "pyarrow", "scipy", "sklearn", "statsmodels", "xgboost"]


def dependencies(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]["dependencies"]


def test_systemd_has_nothing_to_say_of_the_units(program):
    units = sorted((ROOT / "deploy/systemd").iterdir())
    done = subprocess.run([program("systemd-analyze"), "verify", *units], capture_output=True, text=True)
    assert len(units) == 2 and done.returncode == 0 and "fedmon" not in done.stderr, done.stderr


def test_the_small_install_asks_for_the_same_versions():
    own = set(dependencies(ROOT / "deploy/small")) - set(dependencies(ROOT))
    assert {each.partition(">")[0] for each in own} == {"httptools", "typer", "uvicorn"}


@pytest.mark.parametrize(
    "command", ["tune a.csv --error 1", "agent --server ws://127.0.0.1:1 --error 1 --replay a.csv"]
)
def test_without_the_training_libraries_a_command_says_what_is_missing(tmp_path, command):
    (tmp_path / "a.csv").write_text("a\n1\n")
    imports = "import server.live.service, client.agent.sources.listen.server, client.agent.sources.subscribe"
    hide = f"import sys; sys.modules.update(dict.fromkeys({LEFT_OUT}))"
    code = f"{hide}; {imports}; from fedmon.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, *command.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1 and "which the small install leaves out" in done.stderr, done.stderr
