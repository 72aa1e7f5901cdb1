"""Install fedmon as a user would, make the install read-only, and run it from another folder.

python -m scripts.build.check_install [--python 3.12] [--source wheel|git]
"""

import argparse
import json
import math
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]

# Root may write anywhere, unless it gives that up.
OBEYING_MODES = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def install(folder: Path, python: str, source: str) -> Path:
    """Make a new environment, and install fedmon in it."""
    environment = folder / "environment"
    subprocess.run(["uv", "venv", "--quiet", "--no-project", "--python", python, environment], check=True)
    if source == "git":
        subprocess.run([environment / "bin/python", "-m", "ensurepip"], check=True, capture_output=True)
        command = [environment / "bin/python", "-m", "pip", "install", "--quiet", f"git+{PROJECT.as_uri()}"]
    else:
        subprocess.run(["uv", "build", "--quiet", "--out-dir", folder, PROJECT], check=True)
        command = ["uv", "pip", "install", "--quiet", "--compile-bytecode", "--link-mode=copy"]
        command += ["--python", environment, next(folder.glob("*.whl"))]
    subprocess.run(command, check=True, cwd=folder)
    return environment


def check_jobs(fedmon: list[str], work: Path) -> None:
    rows = (f"{step},{math.sin(step / 4):.3f},{step % 7}" for step in range(300))
    (work / "fleet.csv").write_text("\n".join(["step,wave,cycle", *rows]))
    for job, arguments in {"demo": [], "forecast": ["fleet.csv", "--trials", "6"]}.items():
        done = subprocess.run(
            [*fedmon, job, *arguments, "--out", job], cwd=work, capture_output=True, text=True, timeout=600
        )
        printed = done.stdout + done.stderr
        if done.returncode or any(noise in printed.lower() for noise in ("warning", "info", "traceback")):
            sys.exit(f"fedmon {job} exited with {done.returncode} and printed:\n{printed}")
        if not json.loads((work / job / "report.json").read_text())["tuning"]:
            sys.exit(f"fedmon {job} did not tune")


def check_page(fedmon: list[str], work: Path) -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [*fedmon, "serve", "--port", str(port), "--state", "state"]
    with subprocess.Popen(command, cwd=work, stdout=subprocess.DEVNULL) as server:
        try:
            for route in ("healthz", "", "page/app.js", "page/vendor/uPlot.iife.min.js"):
                if not fetch(f"http://127.0.0.1:{port}/{route}", server):
                    sys.exit(f"fedmon serve gave nothing for /{route}")
        finally:
            server.terminate()


def fetch(url: str, server: subprocess.Popen[bytes]) -> bytes:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + 180
    while server.poll() is None and time.monotonic() < deadline:
        try:
            return opener.open(url, timeout=60).read()
        except urllib.error.HTTPError:
            break
        except OSError:
            time.sleep(0.3)
    return b""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="a version or an interpreter")
    parser.add_argument("--source", choices=["wheel", "git"], default="wheel")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        environment = install(Path(scratch), options.python, options.source)
        subprocess.run(["chmod", "-R", "a-w", environment], check=True)
        work = Path(scratch, "work")
        work.mkdir()
        for own_file in ("server.py", "client.py"):
            (work / own_file).write_text("raise SystemExit('the file of the user was imported')\n")
        fedmon = [*OBEYING_MODES, str(environment / "bin/fedmon")]
        check_jobs(fedmon, work)
        check_page(fedmon, work)
    print(f"Installed from {options.source}, read-only: demo, forecast and serve work.")


if __name__ == "__main__":
    main()
