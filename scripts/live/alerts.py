"""Count the default alerts on this machine under a steady load, and then for three faults.

uv run python -m scripts.live.alerts [--minutes 30] [--keep DIR]

The load, `--system`, node_exporter and the killed agent are real. The filling disk and the ten hosts are
made-up readings, in real time.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np

from client.agent import Agent
from scripts.live import rig

LOAD = """
import hashlib, os, socket, sys, time
near, far = socket.socketpair()
with open(sys.argv[1], "wb") as file:
    while True:
        data, until = os.urandom(50_000), time.monotonic() + 0.05
        while time.monotonic() < until:
            hashlib.sha256(data).digest()
        near.sendall(data), far.recv(len(data), socket.MSG_WAITALL)
        file.seek(0), file.write(data), os.fsync(file.fileno())
        time.sleep(0.05)
"""
"""Half a core, with writes to a disk and a socket."""
CALM_SECONDS, FAULT_SECONDS = 150, 240


def report(title: str, api: httpx.Client, seen: set[str]) -> None:
    """Print the alerts that are new."""
    alerts = [alert for alert in api.get("/api/alerts?limit=1000").json() if alert["id"] not in seen]
    seen.update(alert["id"] for alert in alerts)
    print(
        f"{title}: {len(alerts)} alerts",
        *(f"  {each['rule']}: {each['message']}" for each in alerts),
        sep="\n",
    )


def play(agent: Agent, readings: Callable[[int], dict[str, float]]) -> None:
    """Record each second's readings. The seconds count from the start of the fault."""
    start = time.monotonic()
    for count, second in enumerate(range(-CALM_SECONDS, FAULT_SECONDS), 1):
        for name, value in readings(second).items():
            agent.record(name, value)
        time.sleep(max(start + count - time.monotonic(), 0))


def faults(url: str, folder: Path) -> None:
    """Fill one host's disk, and let ten others' load jump, by unlike amounts and within three seconds."""
    random = np.random.default_rng(0)
    jumps, delays = random.uniform(15, 50, 10), random.integers(0, 3, 10)

    def readings(second: int) -> dict[str, float]:
        loads = 30 + random.normal(0, 2, 10) + jumps * (second >= delays)
        disk = round(60 + 0.05 * max(second, 0), 1)
        return {f"web-{host}/cpu_percent": load for host, load in enumerate(loads)} | {
            "db/disk_percent": disk
        }

    with Agent(url, "2%", folder / "faults", interval=1) as agent:
        play(agent, readings)


def main() -> None:
    """Run it all."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--keep", type=Path, help="keep the state folders and logs here")
    arguments, seen = parser.parse_args(), set[str]()
    with ExitStack() as stack:
        folder = arguments.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(exist_ok=True)
        server = stack.enter_context(rig.start_server(folder)).ready()
        api, url = rig.client_for(server.port), f"http://{rig.LOOPBACK}:{server.port}"
        address = f"{rig.LOOPBACK}:{rig.free_port()}"
        sources = "--system", "--scrape", f"http://{address}/metrics", "--interval", 1
        commands = {
            "load": (sys.executable, "-c", LOAD, folder / "load"),
            "exporter": ("prometheus-node-exporter", f"--web.listen-address={address}"),
            "agent": (
                rig.FEDMON,
                "agent",
                "--server",
                url,
                "--error",
                "1%",
                "--state",
                folder / "agent",
                *sources,
            ),
        }
        *_, agent = (stack.enter_context(rig.Process(folder / f"{n}.log", *c)) for n, c in commands.items())
        print(f"The page is at {url}", flush=True)
        time.sleep(60 * arguments.minutes)
        kinds = Counter(event["kind"] for event in api.get("/api/events?limit=10000").json())
        streams = api.get("/api/summary").json()["streams"]
        report(f"{arguments.minutes:g} minutes of {streams} streams, with events {dict(kinds)}", api, seen)
        agent.kill()
        time.sleep(45)
        report("A killed agent", api, seen)
        faults(url, folder)
        report("A filling disk, and a jump on ten hosts", api, seen)


if __name__ == "__main__":
    main()
