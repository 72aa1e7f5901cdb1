"""Store a week of one group, and time how long one stream's week takes to come back.

    python -m scripts.live.week --data DATA_FOLDER [--streams 1000] [--interval 10] [--error 3.38]

The streams are metr_la's sensors, each repeated from other days until there are enough. A coordinator in
this process takes the frames. `fedmon serve` then starts on its state folder, and is asked over HTTP.
"""

import argparse
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import psutil

from fedmon.link import messages
from fedmon.link.groups import MAX_FRAME_VALUES
from fedmon.link.records import pack
from fedmon.series import read_fleet
from scripts.live.rig import client_for, start_server
from scripts.live.scripted import ScriptedGroup, opening
from server.live import ServeOptions
from server.live.core.access import Tokens
from server.live.core.coordinator import Coordinator
from server.live.core.peers import Peer

WEEK_SECONDS = 7 * 86_400
START_MS = 1_750_000_000_000


def store_week(state: Path, sensors: np.ndarray, streams: int, interval: int, error: float) -> int:
    """Feed a coordinator a week. Returns the bytes of the frames."""
    coordinator, peer = (
        Coordinator(ServeOptions(state, max_rate=10**12), Tokens(), print),
        Peer(lambda _: None),
    )
    group, slots, rows = (
        ScriptedGroup(streams, error),
        np.arange(streams),
        np.arange(WEEK_SECONDS // interval),
    )
    sensor, shift = slots % len(sensors), 300 * (slots // len(sensors))

    def records():
        yield from opening("agent", [f"s{slot}" for slot in slots])
        for part in np.array_split(rows, 1 + 2 * len(rows) * streams // MAX_FRAME_VALUES):
            values = sensors[sensor, (part[:, None] + shift) % sensors.shape[1]]
            yield group.frame(START_MS + 1000 * interval * part, values)[0]

    hello = messages.Hello(messages.VERSION, "agent", "host", "", 0, 0, 0, 1, messages.FEATURES)
    coordinator.sessions.receive(peer, messages.encode(hello), time.monotonic())
    for number, payload in enumerate(pack(records()), 1):
        coordinator.sessions.receive(
            peer, messages.encode(messages.Frame(number, 0, payload)), time.monotonic()
        )
        coordinator.store.segments.seal()
        coordinator.commit(time.monotonic())
    assert coordinator.fleet.totals()["readings"] == len(rows) * streams
    coordinator.close()
    return coordinator.counts["bytes_in"]


def time_route(
    client: httpx.Client, server: psutil.Process, route: str, names: list[str]
) -> tuple[tuple[float, float], str]:
    """Ask for each stream. Returns the slowest answer's seconds and the mean CPU seconds, and one answer."""
    busy = sum(server.cpu_times()[:2])
    answers = [client.get(route, params={"node": name}).raise_for_status() for name in names]
    cpu = (sum(server.cpu_times()[:2]) - busy) / len(names)
    return (max(answer.elapsed.total_seconds() for answer in answers), cpu), answers[0].text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="The folder of public data sets.")
    parser.add_argument("--streams", type=int, default=1000)
    parser.add_argument("--interval", type=int, default=10, help="Seconds between readings.")
    parser.add_argument("--error", type=float, default=3.38)
    arguments = parser.parse_args()
    sensors = np.array(
        [each.values for each in read_fleet(arguments.data / "fleets" / "metr_la.csv").streams]
    )
    rows, streams = WEEK_SECONDS // arguments.interval, arguments.streams
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        wire = store_week(folder / "server", sensors, streams, arguments.interval, arguments.error)
        disk = sum(file.stat().st_size for file in (folder / "server").iterdir())
        with start_server(folder) as server, client_for(server.ready().port) as client:
            client.get("/api/summary").raise_for_status()
            names, process = (
                [f"s{slot}" for slot in range(0, streams, streams // 8 + 1)],
                psutil.Process(server.child.pid),
            )
            plot, _ = time_route(client, process, "/api/history", names)
            table, text = time_route(client, process, "/api/view.csv", names)
            assert text.count("\n") == 1 + rows
    print(
        "| Streams | Readings each | Link, bits a reading | On disk | Plot, s | Its CPU | CSV, s | Its CPU |"
    )
    print("|---" * 8 + "|")
    cells = (8 * wire / (rows * streams), 8 * disk / (rows * streams), *plot, *table)
    print(f"| {streams:,} | {rows:,} | " + " | ".join(f"{cell:.2f}" for cell in cells) + " |")


if __name__ == "__main__":
    main()
