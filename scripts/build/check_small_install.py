"""Make the small install as its guide does, weigh it, and run an agent and a coordinator from it.

python -m scripts.build.check_small_install
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.live.rig import LOOPBACK, Process, client_for, free_port, wait_for

PROJECT = Path(__file__).resolve().parents[2]
MAX_BYTES = 400 * 10**6
_BLOCK_BYTES = 512


def install(environment: Path) -> int:
    """Returns the bytes that it takes on disk, pip's own included."""
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    subprocess.run([environment / "bin/pip", "install", "--quiet", PROJECT / "deploy/small"], check=True)
    return sum(path.lstat().st_blocks for path in environment.rglob("*")) * _BLOCK_BYTES


def check_service(fedmon: Path, work: Path) -> None:
    port = free_port()
    address, api = f"{LOOPBACK}:{port}", client_for(port)
    sources = ("--system", "--scrape", f"http://{address}/metrics?match=-", "--listen", f"{LOOPBACK}:0")
    sending = ("agent", "--server", f"ws://{address}", "--error", "1%", "--state", "agent", *sources)
    with (
        Process(work / "serve.log", fedmon, "serve", "--port", port, port=port, cwd=work).ready(),
        Process(work / "agent.log", fedmon, *sending, cwd=work) as agent,
    ):

        def has_both() -> bool:
            if agent.child.poll() is not None:
                sys.exit(f"the agent has stopped:\n{agent.log.read_text()}")
            return all(metric in api.get("/federate").text for metric in ("cpu_percent{", "up{"))

        wait_for(has_both, "the agent's readings")
        for route in ("/", "/api/streams", "/api/aggregates", "/api/view.csv", "/metrics"):
            api.get(route).raise_for_status()
        if "tuning needs flwr" not in (answer := api.post("/api/tuning", json={}).text):
            sys.exit(f"asked to tune, the coordinator answered {answer}")


def main() -> None:
    os.environ.pop("PYTHONPATH", None)
    with tempfile.TemporaryDirectory() as scratch:
        size = install(Path(scratch, "environment"))
        print(f"The small install takes {size / 10**6:.0f} MB.")
        if size > MAX_BYTES:
            sys.exit(f"That is over {MAX_BYTES // 10**6} MB.")
        check_service(Path(scratch, "environment/bin/fedmon"), Path(scratch))
    print("Its agent and coordinator work, and say what tuning needs.")


if __name__ == "__main__":
    main()
