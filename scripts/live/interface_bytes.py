"""What a `--system` agent costs its host: IP bytes at the network interface with TLS, and writes to disk.

    python -m scripts.live.interface_bytes [--seconds 600] [--baseline OTHER/bin/fedmon]

Linux only; it needs unshare, nsenter, ip and openssl. The coordinator runs in a new network namespace, and
each agent in another, joined to it by a veth pair. None has a route to anywhere else. All cases run at
once, so they read the same host. Counting starts a minute after every agent has been heard.
"""

import argparse
import json
import os
import ssl
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
import psutil

from scripts.live.rig import FEDMON, Process, wait_for

CASES = (
    "--error 5%",
    "--error 5% --policy auto",
    "--error 5% --max-delay 9 --heartbeat 10 --loss-window 10",
    "--error 5% --max-delay 59 --heartbeat 60 --loss-window 60",
    "--error 5% --loss-window 60",
    "--error 5% --interval 15 --heartbeat 15",
)
_SERVER, _PORT, _SECRET = "192.0.2.1", 8443, "a-secret-for-this-benchmark"
_TOKENS = f"""
sites = {{ role = "agent", streams = ["*"], secret = "{_SECRET}" }}
reader = {{ role = "read", secret = "{_SECRET}-reader" }}
"""
_MAC = "02:00:00:00:00:01"
_INSIDE = "FEDMON_IN_OWN_NAMESPACE"
_ETHERNET_BYTES, _SETTLE_SECONDS, _HOUR, _DAY = 14, 60, 3600, 86_400


def run(*command: object) -> bytes:
    return subprocess.run(list(map(str, command)), check=True, capture_output=True).stdout


class Site:
    """An agent in a network namespace of its own, whose only link is to this one."""

    def __init__(self, stack: ExitStack, folder: Path, number: int, program: str, flags: str) -> None:
        self.name = f"site{number}"
        holder = stack.enter_context(
            Process(folder / "log", "unshare", "--net", "sleep", "infinity")
        ).child.pid
        wait_for(lambda: not Path(f"/proc/{holder}/ns/net").samefile("/proc/self/ns/net"), "unshare")
        inside, address = ("nsenter", f"--net=/proc/{holder}/ns/net"), f"192.0.2.{10 + number}"
        run("ip", "link", "add", self.name, "type", "veth", "peer", "name", "uplink", "netns", holder)
        for enter, device, near, far in (
            ((), self.name, _SERVER, address),
            (inside, "uplink", address, _SERVER),
        ):
            # No chatter of IPv6 or ARP. Without ARP, both ends need the same address.
            run(*enter, "ip", "link", "set", device, "addrgenmode", "none", "arp", "off", "address", _MAC)
            run(*enter, "ip", "address", "add", near, "peer", far, "dev", device)
            run(*enter, "ip", "link", "set", device, "up")
        link = "--server", f"wss://{_SERVER}:{_PORT}", "--ca", folder / "cert.pem"
        own = "--system", "--prefix", f"{self.name}/", "--state", folder / self.name, *flags.split()
        environment = os.environ | {"FEDMON_TOKEN": _SECRET, "no_proxy": "*", "NO_PROXY": "*"}
        environment.pop("PYTHONPATH", None)  # The baseline must run its own code.
        agent = Process(folder / "log", *inside, program, "agent", *link, *own, env=environment, cwd=folder)
        self._process = psutil.Process(stack.enter_context(agent).child.pid)

    def counts(self, api: httpx.Client) -> np.ndarray:
        """Count packets, IP bytes, their estimate, the bytes of the link's messages, and disk writes."""
        ways = json.loads(run("ip", "-s", "-j", "link", "show", self.name))[0]["stats64"].values()
        packets, size = (sum(way[what] for way in ways) for what in ("packets", "bytes"))
        link = next(
            agent["link"] for agent in api.get("/api/agents").json() if agent["id"] == self.agent(api)
        )
        on_link = packets, size - _ETHERNET_BYTES * packets, link["billed"], link["received"] + link["sent"]
        return np.array([*on_link, self._process.io_counters().write_bytes])

    def agent(self, api: httpx.Client) -> str | None:
        """Find the agent's id, once it has been heard."""
        answer = api.get("/api/stream", params={"node": f"{self.name}/memory_percent"})
        return answer.json()["agent"] if answer.is_success else None


def start_coordinator(stack: ExitStack, folder: Path) -> httpx.Client:
    run("ip", "link", "set", "lo", "up")
    run("ip", "address", "add", _SERVER, "dev", "lo")
    cert, key, tokens = folder / "cert.pem", folder / "key.pem", folder / "tokens.toml"
    subject = "-subj", "/CN=fedmon", "-addext", f"subjectAltName=IP:{_SERVER}"
    run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-out", cert, "-keyout", key, *subject)
    tokens.write_text(_TOKENS)
    flags = "--host", _SERVER, "--port", _PORT, "--tokens", tokens, "--tls-cert", cert, "--tls-key", key
    stack.enter_context(Process(folder / "log", FEDMON, "serve", "--state", folder / "server", *flags))
    wait_for(lambda: run("ss", "-Htln", f"sport = {_PORT}"), "the coordinator")
    trust, headers = ssl.create_default_context(cafile=cert), {"authorization": f"Bearer {_SECRET}-reader"}
    url = f"https://{_SERVER}:{_PORT}"
    return stack.enter_context(
        httpx.Client(base_url=url, verify=trust, headers=headers, trust_env=False, timeout=60)
    )


def measure(seconds: float, baseline: str | None) -> None:
    cases = [(FEDMON, flags, f"`{flags}`") for flags in CASES]
    cases += [(baseline, CASES[0], f"The baseline, `{CASES[0]}`")] if baseline else []
    with ExitStack() as stack:
        # Not in /tmp, which may be in memory.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/var/tmp")))
        api = start_coordinator(stack, folder)
        sites = [Site(stack, folder, number, *case[:2]) for number, case in enumerate(cases)]
        stack.callback(lambda: print((folder / "log").read_text(), file=sys.stderr))
        wait_for(lambda: all(site.agent(api) for site in sites), "the agents")
        time.sleep(_SETTLE_SECONDS)
        before = [site.counts(api) for site in sites]
        time.sleep(seconds)
        rates = [(site.counts(api) - first) / seconds for site, first in zip(sites, before, strict=True)]
    print("| Flags | Packets an hour | IP kB an hour | Estimated | Messages alone | Disk MB a day |")
    print("|---" * 6 + "|")
    for case, (packets, *sizes, written) in zip(cases, rates, strict=True):
        cells = " | ".join(f"{size * _HOUR / 1e3:,.0f}" for size in sizes)
        print(f"| {case[2]} | {packets * _HOUR:,.0f} | {cells} | {written * _DAY / 1e6:,.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--baseline", help="Another version's fedmon, to run as one more agent.")
    arguments = parser.parse_args()
    if os.environ.get(_INSIDE):
        return measure(arguments.seconds, arguments.baseline)
    command = "unshare", "--map-root-user", "--net", sys.executable, "-m", __spec__.name, *sys.argv[1:]
    sys.exit(subprocess.run(command, env=os.environ | {_INSIDE: "1"}).returncode)


if __name__ == "__main__":
    main()
