"""How many samples one agent takes from remote write for each second of CPU, and in how much memory.

    python -m scripts.live.agent_load [--series 20000] [--scrapes 30]

Like Prometheus, the sender deals the series out to several queues, each of which posts 2,000 samples at a
time and waits for the answer. The baseline is a loop in Python that only unpacks the same requests.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import cramjam
import httpx
import numpy as np
import psutil

from fedmon.prometheus.messages import Label, WriteRequest
from scripts.live.rig import FEDMON, LOOPBACK, Process, client_for, free_port, start_server, wait_for

_QUEUES, _REQUEST_SAMPLES, _SCRAPE_MS, _WARM_SCRAPES = 4, 2000, 15_000, 3
_HEADERS = {"content-encoding": "snappy", "content-type": "application/x-protobuf"}


class Case(NamedTuple):
    title: str
    targets: int
    flags: tuple[str, ...]


CASES = (
    Case("20 targets", 20, ("--error", "0", "--no-detect")),
    Case("1 target", 1, ("--error", "0", "--no-detect")),
    Case("200 targets", 200, ("--error", "0", "--no-detect")),
    Case("20 targets, 1%", 20, ("--error", "1%", "--no-detect")),
    Case("20 targets, 1%, detectors on", 20, ("--error", "1%")),
)


def scrapes(case: Case, series: int, count: int) -> Iterator[list[list[bytes]]]:
    """Make each scrape's requests, by queue. Counters, gauges and constants are a third each."""
    random, start = np.random.default_rng(0), round(time.time() * 1000) - count * _SCRAPE_MS
    kinds, targets = np.arange(series) % 3, np.arange(series) * case.targets // series
    levels, labels = (
        random.integers(0, 10**6, series).astype(float),
        list(map(_labels, range(series), targets)),
    )
    queues = random.integers(0, _QUEUES, series)
    for scrape in range(count):
        levels += np.select(
            [kinds == 0, kinds == 1], [random.poisson(50, series), random.integers(-9, 10, series)]
        )
        times = start + scrape * _SCRAPE_MS + targets * _SCRAPE_MS // case.targets
        rows = list(zip(labels, times.tolist(), levels.tolist(), strict=True))
        yield [
            list(_requests(rows[at] for at in np.flatnonzero(queues == queue))) for queue in range(_QUEUES)
        ]


def _labels(number: int, target: int) -> list[bytes]:
    metric = f"node_metric_{number % 300}_" + ("seconds_total", "bytes", "info")[number % 3]
    pairs = {
        "__name__": metric,
        "device": f"dev{number // 300}",
        "instance": f"host-{target}:9100",
        "job": "node",
    }
    return [Label(name=name, value=value).SerializeToString() for name, value in pairs.items()]


def _requests(rows: Iterator[tuple[list[bytes], int, float]]) -> Iterator[bytes]:
    while part := list(islice(rows, _REQUEST_SAMPLES)):
        request = WriteRequest()
        for labels, moment, value in part:
            request.timeseries.add(labels=labels).samples.add(timestamp=moment, value=value)
        yield bytes(cramjam.snappy.compress_raw(request.SerializeToString()))


def post(port: int, made: list[list[list[bytes]]]) -> None:
    def drain(bodies: list[bytes]) -> None:
        for body in bodies:
            client.post("/api/v1/write", content=body, headers=_HEADERS).raise_for_status()

    with client_for(port) as client, ThreadPoolExecutor(_QUEUES) as pool:
        for scrape in made:
            list(pool.map(drain, scrape))


def unpack_seconds(made: list[list[list[bytes]]]) -> float:
    started, last = time.process_time(), {}
    for body in (body for scrape in made for queue in scrape for body in queue):
        for entry in WriteRequest.FromString(bytes(cramjam.snappy.decompress_raw(body))).timeseries:
            last[tuple(entry.labels)] = [(sample.timestamp, sample.value) for sample in entry.samples]
    return time.process_time() - started


def stored(client: httpx.Client) -> int:
    return client.get("/api/summary").json()["readings"]


def measure(case: Case, series: int, count: int) -> str:
    made, port = list(scrapes(case, series, _WARM_SCRAPES + count)), free_port()
    with tempfile.TemporaryDirectory() as temporary, start_server(folder := Path(temporary)) as server:
        address = f"ws://{LOOPBACK}:{server.ready().port}"
        flags = (
            "--server",
            address,
            "--state",
            folder / "agent",
            "--listen",
            f"{LOOPBACK}:{port}",
            *case.flags,
        )
        with (
            Process(folder / "log", FEDMON, "agent", *flags, port=port) as agent,
            client_for(server.port) as api,
        ):
            process = psutil.Process(agent.ready().child.pid)
            post(port, made[:_WARM_SCRAPES])
            before = sum(process.cpu_times()[:2])
            post(port, made[_WARM_SCRAPES:])
            seconds, memory = sum(process.cpu_times()[:2]) - before, process.memory_info().rss
            wait_for(lambda: stored(api) == len(made) * series, "every sample to be stored")
    ratio = unpack_seconds(made[_WARM_SCRAPES:]) / seconds
    return f"| {case.title} | {count * series / seconds:,.0f} | {ratio:.2f} | {memory / 1e6:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", type=int, default=20_000)
    parser.add_argument("--scrapes", type=int, default=30)
    parser.add_argument("--cases", type=int, nargs="+", default=range(len(CASES)), help="Their places.")
    arguments = parser.parse_args()
    print("| Case | Samples a second of CPU | Of the baseline's rate | Memory, MB |\n" + "|---" * 4 + "|")
    for place in arguments.cases:
        print(measure(CASES[place], arguments.series, arguments.scrapes), flush=True)


if __name__ == "__main__":
    main()
