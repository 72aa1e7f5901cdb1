"""Try both promises against a released commit, which is installed beside this one.

    python -m scripts.build.check_upgrade 0b7f7fb

It checks that the release's public surface is still here, that the files it writes open here, and that
its agents and coordinators work with today's while a fleet upgrades on the same state folders.
"""

import argparse
import csv
import io
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import numpy as np

from fedmon.forecast import ForecastModel
from scripts.build.surface import breaks, surface

PROJECT = Path(__file__).resolve().parents[2]
TODAY = Path(sys.executable).parent
ERROR = 0.5
ROWS = 300
START = 1_700_000_000
STREAMS = ("load", "requests_total", "temperature")
PATIENCE_SECONDS = 600
INTENDED = {
    "client.agent.Agent: the default of policy was 'auto', and is None",
    "fedmon agent: the default of --policy was 'auto', and is None",
}
"""An agent with a new state chooses `compact` where it can. One with an older state keeps its policy."""


def install(commit: str, folder: Path) -> Path:
    """Install a commit with its own lock file. Returns the folder of its programs."""
    folder.mkdir()
    archive = subprocess.check_output(["git", "-C", PROJECT, "archive", commit])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    own = {name: value for name, value in os.environ.items() if name not in ("VIRTUAL_ENV", "UV_NO_SYNC")}
    subprocess.run(["uv", "sync", "--quiet", "--locked", "--no-dev"], cwd=folder, env=own, check=True)
    return folder / ".venv" / "bin"


def fedmon(programs: Path, *arguments: object, cwd: Path, given: str = "") -> None:
    """Run one release's command, which must succeed."""
    command = [str(programs / "fedmon"), *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, input=given, text=True, capture_output=True, timeout=PATIENCE_SECONDS
    )
    require(done.returncode == 0, f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")


def require(holds: object, failure: str) -> None:
    """End the script unless `holds`."""
    if not holds:
        sys.exit(failure)


def readings(rows: int) -> np.ndarray:
    """A time and a reading of each stream for each row. More rows begin with the same ones."""
    steps = np.random.default_rng(0).normal(0, 0.4, (rows, len(STREAMS)))
    steps[:, 1] = abs(steps[:, 1])
    return np.column_stack([START + 10 * np.arange(rows), np.cumsum(steps, axis=0).round(2)])


def as_csv(table: np.ndarray) -> str:
    """Write readings as a wide CSV."""
    lines = (",".join([str(int(moment)), *map(str, values)]) for moment, *values in table.tolist())
    return "\n".join([",".join(["time", *STREAMS]), *lines]) + "\n"


def check_surface(released: Path, folder: Path) -> None:
    """The release's surface is read by today's script, in the release's own environment."""
    script = Path(__file__).with_name("surface.py")
    earlier = json.loads(subprocess.check_output([released / "python", script], cwd=folder))
    found = [each for each in breaks(earlier, surface()) if each not in INTENDED]
    require(not found, "\n".join(found))


def check_files(released: Path, folder: Path) -> None:
    """Wire files decode to the same view, and plans, models and checkpoints are taken up."""
    (folder / "fleet.csv").write_text(as_csv(readings(ROWS)))
    job = ("fleet.csv", "--error", ERROR)
    search = ("--trials", 3, "--checkpoint", "search.json")
    fedmon(released, "run", *job, *search, "--out", "auto", cwd=folder)
    others = {
        "deadband": (),
        "fedamon": (),
        "admin": (),
        "auto:pool=standard": (),
        "auto": ("--max-delay", 8),
    }
    for number, (policy, flags) in enumerate(others.items()):
        fedmon(released, "run", *job, "--policy", policy, *flags, "--trials", 0, "--out", number, cwd=folder)
    for out in ("auto", *map(str, range(len(others)))):
        fedmon(TODAY, "decode", f"{out}/wire.bin", "--out", f"{out}-again", cwd=folder)
        views = [(folder / name / "view.csv").read_bytes() for name in (out, f"{out}-again")]
        require(views[0] == views[1], f"{out}/wire.bin decodes to another view")
    fedmon(TODAY, "run", *job, "--plan", "auto/plan.json", "--out", "planned", cwd=folder)
    fedmon(TODAY, "tune", *job, *search, "--out", "resumed", cwd=folder)
    fedmon(released, "forecast", "fleet.csv", "--trials", 3, "--out", "forecast", cwd=folder)
    ForecastModel.load(folder / "forecast" / "model.json")


@contextmanager
def coordinator(programs: Path, folder: Path) -> Iterator[httpx.Client]:
    """Run one release's coordinator. It is killed at the end, so that the next has to recover."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [programs / "fedmon", "serve", "--port", str(port), "--state", "coordinator"]
    with (
        subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE_SECONDS, trust_env=False) as api,
    ):
        try:
            while not _answers(api):
                require(process.poll() is None, f"{programs}: the coordinator did not start")
                time.sleep(0.2)
            yield api
        finally:
            process.kill()


def _answers(api: httpx.Client) -> bool:
    with suppress(httpx.TransportError):
        return api.get("/healthz").is_success
    return False


def check_fleet(stages: Sequence[tuple[Path, Path]], folder: Path) -> None:
    """At each stage an agent sends more readings to a coordinator, which must then hold them all."""
    folder.mkdir()
    table = readings(ROWS * len(stages))
    for stage, (agent, server) in enumerate(stages):
        with coordinator(server, folder) as api:
            flags = ("--server", api.base_url, "--error", ERROR, "--state", "agent")
            fedmon(agent, "agent", *flags, cwd=folder, given=as_csv(table[stage * ROWS :][:ROWS]))
            for name, sent in zip(STREAMS, table[: (stage + 1) * ROWS, 1:].T, strict=True):
                rows = csv.DictReader(io.StringIO(api.get("/api/view.csv", params={"node": name}).text))
                view = np.array([float(row["value"]) for row in rows if row["value"]])
                is_whole = view.shape == sent.shape and (abs(view - sent) <= ERROR).all()
                require(is_whole, f"{folder.name}, stage {stage}: {name} is not whole and within its bound")


def main() -> None:
    """Run every check, and say which have passed."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("release", help="a commit, or the folder of a clone that `uv sync` has installed")
    parser.add_argument("--parts", nargs="+", default=["surface", "files", "fleets"])
    options = parser.parse_args()
    os.environ.pop("PYTHONPATH", None)  # It could make the release's programs import today's code.
    with tempfile.TemporaryDirectory() as scratch:
        folder, installed = Path(scratch), Path(options.release, ".venv", "bin").absolute()
        old = installed if installed.is_dir() else install(options.release, folder / "release")
        if "surface" in options.parts:
            check_surface(old, folder)
            print("The public surface holds.")
        if "files" in options.parts:
            check_files(old, folder)
            print("The release's files open.")
        orders = {
            "agent first": [(old, old), (TODAY, old), (TODAY, TODAY)],
            "coordinator first": [(old, old), (old, TODAY), (TODAY, TODAY)],
            "new agent": [(TODAY, old), (TODAY, TODAY)],
        }
        for name, stages in orders.items() if "fleets" in options.parts else ():
            check_fleet(stages, folder / name)
            print(f"A fleet upgrades: {name}.")


if __name__ == "__main__":
    main()
