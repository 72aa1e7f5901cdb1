"""Hold one coordinator, on one core, under a fleet that takes a reading a second.

    python -m scripts.live.load --data DATA_FOLDER [--streams 100000] [--per-agent 100 1000] [--seconds 60]

Each agent is a WebSocket with one group. Its frames come from a real encoder on metr_la, recorded
beforehand so that one core can play them all. An update is visible when a listener on /api/live has it;
its delay counts from when the agent was due to send it. Meanwhile a client asks for what one page does.
"""

import argparse
import asyncio
import os
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import httpx
import msgspec
import numpy as np
import psutil
from websockets.asyncio.client import ClientConnection, connect

from fedmon.link import messages
from fedmon.link.records import Pace, pack
from fedmon.series import read_fleet
from scripts.live.rig import LOOPBACK, PATIENCE, start_server
from scripts.live.scripted import GROUP, ScriptedGroup, opening

PAST_ROWS = 20
START_MS = 1_750_000_000_000
SECONDS_PER_ACK = 12
PAGE_SECONDS = 3
PAGE_REQUESTS = (
    "/api/summary",
    "/api/hosts",
    "/api/agents",
    "/api/alerts?state=firing",
    "/api/aggregates",
    "/api/streams?limit=50",
    "/api/streams?limit=50&search=host7",
    "/api/history?node=host0/s1&last=2000&points=800",
)


@dataclass
class Script:
    """What every agent sends: its past in one go, and then a payload a second."""

    past: list[bytes]
    seconds: list[bytes]
    sent: np.ndarray
    """Seconds by streams: where the view was corrected."""


@dataclass
class Measures:
    start: float
    chunks: list[tuple[float, bytes]] = field(default_factory=list)
    """What the listener got, and when. It is parsed afterwards, so as not to slow the agents."""
    requests: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    peak_memory: int = 0


class Update(msgspec.Struct):
    node: str
    time: int


def record(sensors: np.ndarray, streams: int, error: float, seconds: int) -> Script:
    """Code one agent's readings. If it has more streams than there are sensors, they come from later days."""
    rows, group = PAST_ROWS + seconds, ScriptedGroup(streams, error)
    days = range(-(-streams // len(sensors)))
    values = np.vstack([np.roll(sensors, -300 * day, axis=1)[:, :rows] for day in days])[:streams].T
    times = START_MS + 1000 * np.arange(rows)
    past = list(pack([group.frame(times[:PAST_ROWS], values[:PAST_ROWS])[0], (GROUP, Pace(1.0))]))
    frames = [group.frame(times[[row]], values[[row]]) for row in range(PAST_ROWS, rows)]
    payloads = [b"".join(pack([frame])) for frame, _ in frames]
    return Script(past, payloads, np.vstack([sent for _, sent in frames]))


async def join(port: int, agent: int, script: Script) -> tuple[ClientConnection, int]:
    """Connect and send the past. Returns the number of the last frame too."""
    url = f"ws://{LOOPBACK}:{port}/link"
    link = await connect(
        url, proxy=None, compression=None, ping_interval=None, open_timeout=PATIENCE, max_queue=None
    )
    hello = messages.Hello(messages.VERSION, f"{agent}", f"host{agent}", "", 0, 0, 0, 1, messages.FEATURES)
    await link.send(messages.encode(hello))
    await link.recv()
    names = [f"host{agent}/s{slot}" for slot in range(script.sent.shape[1])]
    frames = [*pack(opening(f"{agent}", names, "msZ#")), *script.past]
    for number, payload in enumerate(frames, 1):
        await link.send(messages.encode(messages.Frame(number, int(number == len(frames)), payload)))
    await link.recv()
    return link, len(frames)


async def play(links: list[tuple[ClientConnection, int]], script: Script, start: float) -> None:
    """Send each second's frames, spread evenly over that second."""
    for (second, payload), (agent, (link, last)) in product(enumerate(script.seconds), enumerate(links)):
        await asyncio.sleep(start + second + agent / len(links) - time.monotonic())
        flags = 0 if (second + agent) % SECONDS_PER_ACK else messages.Flags.ASK
        await link.send(messages.encode(messages.Frame(last + second + 1, flags, payload)))


async def listen(client: httpx.AsyncClient, seen: Measures) -> None:
    async with client.stream("GET", "/api/live") as response:
        async for chunk in response.aiter_raw():
            seen.chunks.append((time.monotonic(), chunk))


async def browse(client: httpx.AsyncClient, server: psutil.Process, seen: Measures) -> None:
    while True:
        for request in PAGE_REQUESTS:
            await asyncio.sleep(PAGE_SECONDS / len(PAGE_REQUESTS))
            asked = time.monotonic()
            (await client.get(request)).raise_for_status()
            seen.requests[request].append(time.monotonic() - asked)
            seen.peak_memory = max(seen.peak_memory, server.memory_info().rss)


def delays_of(seen: Measures, script: Script, agents: int) -> np.ndarray:
    """Find the seconds until the listener had each update, or a later one of its stream."""
    seconds, streams = script.sent.shape
    heard_at, rest = np.full((agents, streams, seconds), np.inf, np.float32), b""
    for now, chunk in seen.chunks:
        *lines, rest = (rest + chunk).split(b"\n")
        for line in (line for line in lines if line.startswith(b"data: [")):
            for update in msgspec.json.decode(line[6:], type=list[Update]):
                agent, slot = map(int, update.node[4:].split("/s"))
                if (second := min((update.time - START_MS) // 1000 - PAST_ROWS, seconds - 1)) >= 0:
                    heard_at[agent, slot, second] = min(heard_at[agent, slot, second], now - seen.start)
    heard_at = np.minimum.accumulate(heard_at[..., ::-1], axis=2)[..., ::-1]
    due = np.arange(seconds) + np.arange(agents)[:, None, None] / agents
    return (heard_at - due)[:, script.sent.T].ravel()


async def measure(port: int, server: psutil.Process, agents: int, script: Script) -> tuple[str, Measures]:
    links = []
    for first in range(0, agents, 20):
        joining = range(first, min(first + 20, agents))
        links += await asyncio.gather(*(join(port, agent, script) for agent in joining))
    url = f"http://{LOOPBACK}:{port}"
    async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=None) as client:
        for request in PAGE_REQUESTS:  # The page is open already.
            await client.get(request)
        seen, busy = Measures(time.monotonic() + 1), sum(server.cpu_times()[:2])
        watchers = [asyncio.create_task(job) for job in (listen(client, seen), browse(client, server, seen))]
        await play(links, script, seen.start)
        core = (sum(server.cpu_times()[:2]) - busy) / (time.monotonic() - seen.start)
        await asyncio.sleep(1)
        for watcher in watchers:
            watcher.cancel()
        await asyncio.wait(watchers)
    delays = delays_of(seen, script, agents) * 1000
    middle, high = np.quantile(delays, [0.5, 0.99], method="higher")
    cells = (
        f"{len(delays) / len(script.seconds):,.0f} | {middle:.0f} | {high:.0f} | {(delays <= 250).mean():.2%}"
    )
    return f"{cells} | {core:.0%} | {seen.peak_memory / 1e6:.0f}", seen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="The folder of public data sets.")
    parser.add_argument("--streams", type=int, nargs="+", default=[100_000])
    parser.add_argument("--per-agent", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--error", type=float, default=3.38, help="With 0, nearly every reading is sent.")
    parser.add_argument("--seconds", type=int, default=60)
    arguments, serve_flags = parser.parse_known_args()
    fleet = read_fleet(arguments.data / "fleets" / "metr_la.csv")
    sensors = np.array([stream.values for stream in fleet.streams[:100]])
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []

    print(
        "| Streams | Agents | Updates a second | Median, ms | 99%, ms | Within 250 ms | Of a core | Peak MB |"
    )
    print("|---" * 8 + "|")
    pages = {}
    for count, per_agent in product(arguments.streams, arguments.per_agent):
        script, agents = record(sensors, per_agent, arguments.error, arguments.seconds), count // per_agent
        with (
            tempfile.TemporaryDirectory() as folder,
            start_server(Path(folder), "--max-streams", count, *serve_flags) as process,
        ):
            server = psutil.Process(process.child.pid)
            if len(cores) > 1:
                server.cpu_affinity(cores[:1])
                os.sched_setaffinity(0, cores[1:])
            process.ready()
            print(f"Process {server.pid} has the page at http://{LOOPBACK}:{process.port}", file=sys.stderr)
            cells, seen = asyncio.run(measure(process.port, server, agents, script))
        print(f"| {count:,} | {agents:,} | {cells} |", flush=True)
        pages[f"{count:,} streams, {agents:,} agents"] = seen.requests
    print("\n| Request, median ms | " + " | ".join(pages) + " |")
    print("|---" * (len(pages) + 1) + "|")
    for request in PAGE_REQUESTS:
        cells = (f"{np.median(taken[request] or np.inf) * 1000:.0f}" for taken in pages.values())
        print(f"| `{request}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
