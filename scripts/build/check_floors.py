"""Install the lowest version of each declared dependency, and run fedmon on them.

    python -m scripts.build.check_floors [--python 3.11] [--keep FOLDER] [TEST ...]

It imports every module, fits Prophet's trend, and runs the tests that lean most on the libraries.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
TEST_TOOLS = ("pytest", "hypothesis")
TESTS = (
    "tests/fedmon/series",
    "tests/client/agent/sources/formats",
    "tests/fedmon/models",
    "tests/fedmon/storage",
    "tests/metalearning/test_search.py",
    "tests/server/flower/test_jobs.py",
    "tests/server/live/sinks",
    # It imports OpenTelemetry's exporter, which would lift opentelemetry-proto off its floor.
    "--ignore=tests/server/live/sinks/test_relay.py",
    "tests/server/live/test_api.py",
)
# A job goes on without a trend that fails, so only this shows a broken Prophet.
PROBE = """
import importlib, pkgutil, warnings
import numpy as np
from fedmon.core.errors import FedmonWarning
from fedmon.forecast.training.trend import fit_trend
from fedmon.series import Stream

for package in ("fedmon", "client", "server", "metalearning", "knowledge_base"):
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
warnings.simplefilter("error", FedmonWarning)
rows = np.arange(600)
assert fit_trend(Stream("bending", rows, np.random.default_rng(0).normal(size=600).cumsum().cumsum())).knots
"""


def install(environment: Path, python: str) -> None:
    """Make an environment with the floors. What they depend on is the newest that they allow."""
    subprocess.run(
        ["uv", "venv", "--quiet", "--clear", "--no-project", "--python", python, environment], check=True
    )
    declared = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]
    # Wheels only: a floor that would have to be compiled is none for most users.
    command = [
        "uv",
        "pip",
        "install",
        "--python",
        environment,
        "--only-binary",
        ":all:",
        "--no-compile-bytecode",
    ]
    subprocess.run([*command, "--resolution", "lowest-direct", *declared], check=True)
    subprocess.run([*command, "--quiet", *TEST_TOOLS], check=True)


def check(environment: Path, tests: list[str]) -> bool:
    def passes(*arguments: str) -> bool:
        settings = os.environ | {"PYTHONPATH": str(PROJECT)}
        return not subprocess.run(
            [environment / "bin/python", *arguments], cwd=PROJECT, env=settings
        ).returncode

    return passes("-c", PROBE) & passes("-m", "pytest", "-q", "--tb=short", "-m", "not system", *tests)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tests", nargs="*", metavar="TEST", default=list(TESTS))
    parser.add_argument("--python", default="3.11", help="the oldest that fedmon allows, by default")
    parser.add_argument("--keep", type=Path, help="make the environment here, and leave it")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        environment = (options.keep or Path(scratch)).absolute() / "environment"
        install(environment, options.python)
        if not check(environment, options.tests):
            sys.exit(
                "fedmon fails on its lowest declared versions: raise the floors at fault in pyproject.toml"
            )
    print("fedmon works on its lowest declared versions.")


if __name__ == "__main__":
    main()
