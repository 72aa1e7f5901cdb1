"""Kill the coordinator, the agent and the broker at random moments, cut the link, and check the view.

    python -m scripts.live.chaos --rounds 50 [--policy compact]

Each round has its own seed, data and state folders. Rounds take turns: WebSocket or MQTT, and a replay or
a growing file. A round passes if the stored view holds every reading once, within the bound.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import numpy as np

from scripts.live.rig import (
    FEDMON,
    LOOPBACK,
    Process,
    Relay,
    client_for,
    start_broker,
    start_server,
    stored_view,
    wait_for,
)

ERROR = 0.5
STREAMS = 6
ROWS = 20_000
RATE = 400
"""Rows a second while the faults strike. The rest then goes as fast as it can."""


def make_readings(seed: int) -> np.ndarray:
    """Walks from nearly silent to talkative, with a cycle and some gaps. A row for each time."""
    chance = np.random.default_rng(seed)
    steps = chance.normal(0, 1, (ROWS, STREAMS)) * np.geomspace(0.002, 1, STREAMS)
    values = np.round(steps.cumsum(axis=0), 3)
    values[:, 1] += np.arange(ROWS) % 24
    values[chance.random(values.shape) < 0.002] = np.nan
    return values


def write_rows(path: Path, values: np.ndarray, hurry: threading.Event) -> None:
    """At `RATE` until it is told to hurry, in pieces that end in the middle of lines."""
    text = "".join(f"{row},{','.join(map(repr, cells))}\n" for row, cells in enumerate(values.tolist()))
    with path.open("a") as file:
        for start in range(0, len(text), 4000):
            file.write(text[start : start + 4000])
            file.flush()
            hurry.wait(4000 / len(text) * len(values) / RATE)


def faults_in_view(view: dict[str, list[dict[str, str]]], values: np.ndarray) -> list[str]:
    faults = []
    for column in range(STREAMS):
        rows, truth = view.get(f"s{column}", []), values[:, column]
        if [int(row["time"]) for row in rows] != list(range(ROWS)):
            faults.append(f"s{column} has {len(rows)} rows, not each of {ROWS} once")
            continue
        shown = np.array([float(row["value"] or "nan") for row in rows])
        if not ((np.abs(shown - truth) <= ERROR) | (np.isnan(shown) & np.isnan(truth))).all():
            faults.append(f"s{column} is off by more than {ERROR}")
    return faults


def stored_readings(client: httpx.Client) -> int:
    with suppress(httpx.TransportError):
        return client.get("/api/summary").json()["readings"]
    return 0


def play_round(seed: int, policy: str, folder: Path, harm: Counter[str]) -> list[str]:
    chance, values = random.Random(seed), make_readings(seed)
    through_broker, replayed = seed % 2 == 1, seed % 4 in (0, 3)
    data = folder / "data.csv"
    data.write_text("time," + ",".join(f"s{column}" for column in range(STREAMS)) + "\n")
    hurry = threading.Event()
    writer = threading.Thread(target=write_rows, args=(data, values, hurry))
    with ExitStack() as stack:
        victims: dict[str, Process] = {}
        if through_broker:
            broker = victims["broker"] = stack.enter_context(start_broker(folder)).ready()
        flags = ("--broker", f"mqtt://{LOOPBACK}:{broker.port}") if through_broker else ()
        server = victims["server"] = stack.enter_context(start_server(folder, *flags))
        relay = stack.enter_context(Relay((broker if through_broker else server).port))
        client = stack.enter_context(client_for(server.port))
        writer.start()
        stack.callback(hurry.set)
        if replayed:
            hurry.set()
            writer.join()
        address = f"{'mqtt' if through_broker else 'ws'}://{LOOPBACK}:{relay.port}"
        command = (FEDMON, "agent", "--server", address, "--error", ERROR, "--state", folder / "agent")
        source = ("--replay", data, "--rate", RATE) if replayed else ("--follow", data)
        agent = victims["agent"] = stack.enter_context(
            Process(folder / "agent.log", *command, *source, "--heartbeat", 0.5, "--policy", policy)
        )

        for fault in chance.sample([*victims, "link"], len(victims) + 1):
            # Strike while frames are flowing, if there are any left.
            before = stored_readings(client)
            wait_for(lambda before=before: stored_readings(client) > min(before, values.size - 1), "readings")
            time.sleep(chance.uniform(0, 0.3))
            harm["while readings were due"] += stored_readings(client) < values.size
            harm[fault] += 1
            if fault == "link":
                relay.flowing.clear()
                time.sleep(chance.uniform(0, 0.3))
                relay.cut()
                relay.flowing.set()
            else:
                victims[fault].kill()
                victims[fault].start()
        hurry.set()
        writer.join()
        if replayed:
            harm["agent"] += 1
            harm["while readings were due"] += stored_readings(client) < values.size
            agent.kill()
            agent.start("--rate", 10**9)
            wait_for(lambda: agent.child.poll() is not None, "the agent to exit")
            if agent.child.returncode:
                return [f"the agent exited with {agent.child.returncode}: {agent.log.read_text()}"]
        else:
            wait_for(lambda: stored_readings(client) >= values.size, "the last reading")
        # What the agent was told is stored must be on the disk, not only in memory.
        server.kill()
        server.start()
        wait_for(lambda: stored_readings(client) >= values.size or replayed, "the last frames again")
        server.ready()
        return faults_in_view(stored_view([client]), values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0, help="That of the first round.")
    parser.add_argument("--policy", default="compact")
    arguments = parser.parse_args()
    harm: Counter[str] = Counter()
    failed = 0
    for seed in range(arguments.seed, arguments.seed + arguments.rounds):
        with tempfile.TemporaryDirectory() as folder:
            try:
                faults = play_round(seed, arguments.policy, Path(folder), harm)
            except TimeoutError as error:
                faults = [str(error), *(log.read_text() for log in Path(folder).glob("*.log"))]
        print(f"round {seed}: {'; '.join(faults) or 'passed'}", file=sys.stderr, flush=True)
        failed += bool(faults)
    print(
        "| Rounds | Failed | Readings | Coordinator kills | Agent kills | Broker kills | Cuts | Mid-stream |"
    )
    print("|---" * 8 + "|")
    faults_by_kind = (harm[kind] for kind in ("server", "agent", "broker", "link", "while readings were due"))
    counts = (arguments.rounds, failed, arguments.rounds * ROWS * STREAMS, *faults_by_kind)
    print("| " + " | ".join(f"{count:,}" for count in counts) + " |")
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
