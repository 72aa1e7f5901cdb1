"""Hold one coordinator, on one core, under a fleet that takes a reading a second.

    python -m scripts.live.load --data DATA_FOLDER [--streams 10000 30000] [--error 3.38] [--seconds 20]

Each agent is a WebSocket with 100 streams. Its frames come from real encoders on metr_la, recorded
beforehand so that one core can play them all. An update is visible when a listener on /api/live has it;
its delay counts from when the agent was due to send it. Meanwhile a client asks for what one page does.
"""

import argparse
import asyncio
import json
import os
import sys
import tempfile
import time
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import numpy as np
import psutil
from websockets.asyncio.client import ClientConnection, connect

from fedmon.link import messages
from fedmon.link.records import Open, Pace, Record, Wire, pack
from fedmon.protocol import Encoder
from fedmon.series import Clock, read_fleet
from scripts.live.rig import LOOPBACK, PATIENCE, start_server

STREAMS_PER_AGENT = 100
PAST_ROWS = 600
HEARTBEAT = 5
PAGE_SECONDS = 3
PAGE_REQUESTS = (
    "/api/summary",
    "/api/aggregates",
    "/api/streams?limit=50",
    "/api/streams?limit=50&q=t7/",
    "/api/history?node=host0/s1&last=2000&points=800",
)


@dataclass
class Script:
    """What one agent sends: its past in one go, then each second's records and the streams that spoke."""

    past: list[Record]
    seconds: list[tuple[bytes, list[int]]]


@dataclass
class Measures:
    due: dict[str, deque[tuple[int, float]]] = field(default_factory=lambda: defaultdict(deque))
    delays: list[float] = field(default_factory=list)
    requests: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))


def record(values: np.ndarray, error: float, seconds: int, phase: int) -> Script:
    encoders = dict(enumerate((Encoder("", Clock(), error) for _ in values), 1))
    script = Script([], [])
    for number, encoder in encoders.items():
        wire = encoder.feed(values[number - 1, :PAST_ROWS]) + encoder.flush()
        script.past += [(number, Wire(wire, True)), (number, Pace(1.0))]
    for second in range(seconds):
        wires = {n: encoder.feed(values[n - 1, PAST_ROWS + second]) for n, encoder in encoders.items()}
        records = [(number, Wire(wire, False)) for number, wire in wires.items() if wire]
        spoke = [number for number, _ in records]
        if second % HEARTBEAT == phase:
            turn = (n for n in encoders if (second // HEARTBEAT + n) % messages.CONFIRM_HEARTBEATS == 0)
            records += [(number, Wire(encoders[number].flush(), True)) for number in turn]
        script.seconds.append((b"".join(pack(records)), spoke))
    return script


async def join(port: int, agent: int, script: Script) -> tuple[ClientConnection, int]:
    """Connect and send the past. Returns the number of the last frame too."""
    url = f"ws://{LOOPBACK}:{port}/link"
    link = await connect(url, proxy=None, compression=None, ping_interval=None, open_timeout=PATIENCE)
    await link.send(messages.encode(messages.Hello(messages.VERSION, f"{agent}", "load", "", 0, 0, 0, 1)))
    await link.recv()
    numbers = range(1, STREAMS_PER_AGENT + 1)
    opens = [(n, Open(f"host{agent}/s{n}", "load", 0, 0, None, "step", False)) for n in numbers]
    frames = list(pack([*opens, *script.past]))
    for number, payload in enumerate(frames, 1):
        await link.send(messages.encode(messages.Frame(number, int(number == len(frames)), payload)))
    await link.recv()
    return link, len(frames)


async def play(agent: int, link: ClientConnection, last: int, script: Script, start: float, seen: Measures):
    for second, (payload, spoke) in enumerate(script.seconds):
        await asyncio.sleep(start + second - time.monotonic())
        for number in spoke:
            seen.due[f"host{agent}/s{number}"].append((PAST_ROWS + second, start + second))
        last += bool(payload)
        flags = messages.Flags.ASK if second % HEARTBEAT == agent % HEARTBEAT else 0
        await link.send(messages.encode(messages.Frame(last, flags, payload)))


async def listen(client: httpx.AsyncClient, seen: Measures) -> None:
    async with client.stream("GET", "/api/live") as response:
        async for line in response.aiter_lines():
            now = time.monotonic()
            for row in json.loads(line[6:]) if line.startswith("data: [") else ():
                due = seen.due[row["node"]]
                while due and due[0][0] <= row["time"]:
                    seen.delays.append(now - due.popleft()[1])


async def browse(client: httpx.AsyncClient, seen: Measures) -> None:
    while True:
        for request in PAGE_REQUESTS:
            await asyncio.sleep(PAGE_SECONDS / len(PAGE_REQUESTS))
            asked = time.monotonic()
            (await client.get(request)).raise_for_status()
            seen.requests[request].append(time.monotonic() - asked)


async def measure(
    port: int, server: psutil.Process, agents: int, scripts: list[Script]
) -> tuple[str, Measures]:
    seen, seconds, links = Measures(), len(scripts[0].seconds), []
    for first in range(0, agents, 20):
        joining = range(first, min(first + 20, agents))
        links += await asyncio.gather(*(join(port, agent, scripts[agent % HEARTBEAT]) for agent in joining))
    async with httpx.AsyncClient(
        base_url=f"http://{LOOPBACK}:{port}", trust_env=False, timeout=None
    ) as client:
        watchers = [asyncio.create_task(watch(client, seen)) for watch in (listen, browse)]
        start, busy = time.monotonic() + 0.5, sum(server.cpu_times()[:2])
        await asyncio.gather(
            *(
                play(agent, *links[agent], scripts[agent % HEARTBEAT], start + agent / agents, seen)
                for agent in range(agents)
            )
        )
        core = (sum(server.cpu_times()[:2]) - busy) / (time.monotonic() - start)
        await asyncio.sleep(1)
        for watcher in watchers:
            watcher.cancel()
            with suppress(asyncio.CancelledError):
                await watcher
    delays = np.array(seen.delays + [np.inf] * sum(map(len, seen.due.values()))) * 1000
    middle, high = np.quantile(delays, [0.5, 0.99], method="higher")
    cells = f"{len(delays) / seconds:,.0f} | {middle:.0f} | {high:.0f} | {(delays <= 250).mean():.2%}"
    return f"{cells} | {core:.0%} | {server.memory_info().rss / 1e6:.0f}", seen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="The folder of public data sets.")
    parser.add_argument("--streams", type=int, nargs="+", default=[10_000, 20_000, 40_000])
    parser.add_argument("--error", type=float, default=3.38, help="With 0, nearly every reading is sent.")
    parser.add_argument("--seconds", type=int, default=20)
    arguments = parser.parse_args()
    streams = read_fleet(arguments.data / "fleets" / "metr_la.csv").streams[:STREAMS_PER_AGENT]
    values = np.array([stream.values for stream in streams])
    scripts = [record(values, arguments.error, arguments.seconds, phase) for phase in range(HEARTBEAT)]
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []

    print("| Streams | Updates a second | Median, ms | 99%, ms | Within 250 ms | Of one core | Memory, MB |")
    print("|---" * 7 + "|")
    pages = {}
    for count in arguments.streams:
        with tempfile.TemporaryDirectory() as folder, start_server(Path(folder)) as process:
            server = psutil.Process(process.child.pid)
            if len(cores) > 1:
                server.cpu_affinity(cores[:1])
                os.sched_setaffinity(0, cores[1:])
            process.ready()
            print(f"The page is at http://{LOOPBACK}:{process.port}", file=sys.stderr)
            cells, seen = asyncio.run(measure(process.port, server, count // STREAMS_PER_AGENT, scripts))
        print(f"| {count:,} | {cells} |", flush=True)
        pages[count] = seen.requests
    print("\n| Request, median ms | " + " | ".join(f"{count:,} streams" for count in pages) + " |")
    print("|---" * (len(pages) + 1) + "|")
    for request in PAGE_REQUESTS:
        cells = (f"{np.median(taken[request] or np.inf) * 1000:.0f}" for taken in pages.values())
        print(f"| `{request}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
