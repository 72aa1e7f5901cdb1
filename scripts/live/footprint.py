"""How soon an agent with 100 streams is heard, and how much memory it takes.

python -m scripts.live.footprint --data DATA_FOLDER
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from scripts.live.rig import FEDMON, LOOPBACK, Process, client_for, start_server, wait_for


def measure(folder: Path, port: int, name: str, lines: bytes, *flags: object) -> str:
    """The agent gets the header and one row; once those are seen, the rest."""
    command = (
        FEDMON,
        "agent",
        "--server",
        f"ws://{LOOPBACK}:{port}",
        "--error",
        3.38,
        "--prefix",
        f"{name}/",
    )
    cut, started = lines.find(b"\n", lines.find(b"\n") + 1) + 1, time.monotonic()
    with (
        Process(folder / "log", *command, "--state", folder / name, *flags, stdin=subprocess.PIPE) as agent,
        client_for(port) as client,
    ):
        with agent.child.stdin as pipe:
            pipe.write(lines[:cut])
            pipe.flush()
            wait_for(lambda: client.get("/api/streams", params={"q": f"{name}/", "limit": 1}).json(), name)
            waited, busy = time.monotonic() - started, sum(psutil.Process(agent.child.pid).cpu_times()[:2])
            pipe.write(lines[cut:])
        usage = os.wait4(agent.child.pid, 0)[2]
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return f"{waited:.2f} | {busy:.2f} | {peak / 1e6:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="The folder of public data sets.")
    fleet = parser.parse_args().data / "fleets" / "metr_la.csv"
    with tempfile.TemporaryDirectory() as temporary, start_server(folder := Path(temporary)) as server:
        port, lines = server.ready().port, fleet.read_bytes()
        measure(folder, port, "compiling", b"1\n2\n")
        print("| Source | Until the first reading is in the view, s | CPU by then, s | Peak memory, MB |")
        print("|---" * 4 + "|")
        print(f"| CSV on standard input | {measure(folder, port, 'lines', lines)} |")
        print(f"| `--replay` | {measure(folder, port, 'replay', b'', '--replay', fleet, '--rate', 500)} |")


if __name__ == "__main__":
    main()
