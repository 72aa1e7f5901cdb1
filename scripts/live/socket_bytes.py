"""Count the bytes on an agent's socket, both ways, beside JSON on the same transport.

    python -m scripts.live.socket_bytes --data DATA_FOLDER [--transport ws mqtt] [--rows 600]

A real agent core, transport, broker and coordinator talk through a relay that counts TCP payload:
handshakes, framing, heartbeats, acknowledgements and events are all in it. The agent starts cold. Its
clock is driven at one reading a second, so that the run need not take that long.
"""

import argparse
import json
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

import numpy as np
from websockets.sync.client import connect
from websockets.sync.server import serve

from client.agent.batch import Batch
from client.agent.options import AgentOptions
from client.agent.session.core import AgentCore
from client.agent.session.dispatch import take_batch
from client.agent.transports.base import Up, transports_for
from fedmon.link import messages
from fedmon.link.broker import QOS, Broker
from fedmon.link.settings import AgentSettings, StreamSettings, detectors_switched
from fedmon.series import Stream, on_grid, read_fleet
from scripts.live.rig import LOOPBACK, PATIENCE, Relay, start_broker, start_server

CASES = (("intel_lab", 0.678, 51), ("metr_la", 3.38, 100), ("acsf1", 0.64, 10), ("metr_la", 3.38, 1))
"""A fleet, its middle bound, and how many of its streams one agent sends."""
_FIRST_SECOND = 1_750_000_000


def send_fedmon(streams: Sequence[Stream], error: float, detect: bool, folder: Path, address: str) -> None:
    settings = StreamSettings(str(error)).changed({"detect": detectors_switched(detect)})
    node = AgentCore(folder, AgentOptions(AgentSettings(streams=settings)), print)
    (transport,), inbox, sender = transports_for([address], 1, None), SimpleQueue(), node.shards[0].session
    transport.start(node.id, inbox.put)
    while inbox.get(timeout=PATIENCE) != Up():
        pass

    def exchange(now: float) -> None:
        node.step(now)
        while sent := node.outgoing(0, now):
            for data in sent:
                transport.send(data)
            for message in map(messages.decode, sent):
                if not isinstance(message, messages.Frame) or message.flags & messages.Flags.ASK:
                    node.receive(0, inbox.get(timeout=PATIENCE), now)

    while not sender.welcomed:  # Through a broker, the coordinator may not be listening yet.
        sender.connected(0.0)
        with suppress(Empty):
            transport.send(*node.outgoing(0, 0.0))
            node.receive(0, inbox.get(timeout=10), 0.0)
    names = [stream.name for stream in streams]
    for row, values in enumerate(np.column_stack([stream.values for stream in streams])):
        times = np.full(len(names), (_FIRST_SECOND + row) * 10**9)
        take_batch(node, Batch("lines", names, times, values, together=False, interval=1.0), row)
        exchange(row)
    node.finish(end=True)
    exchange(row)
    assert node.is_delivered
    transport.close()
    node.journal.close()


def json_messages(streams: Sequence[Stream], error: float | None, batched: bool) -> Iterator[str]:
    """With no `error`, every reading; else those that a deadband sends."""
    held: dict[str, float] = {}
    for row in range(len(streams[0])):
        due = {stream.name: float(stream.values[row]) for stream in streams}
        if error is not None:
            due = {
                name: value
                for name, value in due.items()
                if name not in held or abs(value - held[name]) > error
            }
        held |= due
        moment = _FIRST_SECOND + row
        single = [{"node": name, "time": moment, "value": value} for name, value in due.items()]
        for message in ([{"time": moment, "values": due}] if due else []) if batched else single:
            yield json.dumps(message, separators=(",", ":"))


def send_json(texts: Iterator[str], address: str) -> None:
    if address.startswith("ws"):
        with connect(address, proxy=None, compression=None, ping_interval=None) as link:
            for text in texts:
                link.send(text)
        return
    client = Broker.parse(address).client("json", None)
    client.connect(LOOPBACK, Broker.parse(address).port)
    client.loop_start()
    for count, text in enumerate(texts):
        sent = client.publish("readings", text, QOS)
        if not count % 1000:
            sent.wait_for_publish(PATIENCE)
    sent.wait_for_publish(PATIENCE)
    client.disconnect()
    client.loop_stop()


def count(scheme: str, port: int, send: Callable[[str], None]) -> int:
    with Relay(port) as relay:
        send(f"{scheme}://{LOOPBACK}:{relay.port}")
        time.sleep(0.2)
        return sum(relay.bytes.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="The folder of public data sets.")
    parser.add_argument("--transport", nargs="+", choices=["ws", "mqtt"], default=["ws", "mqtt"])
    parser.add_argument("--rows", type=int, default=600)
    arguments = parser.parse_args()
    print("Bytes a reading.\n")
    print(
        "| Fleet | Streams | Transport | fedmon | `--no-detect` | JSON, each reading | JSON deadband ", end=""
    )
    print("| The same, batched |\n" + "|---" * 8 + "|")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        sink = stack.enter_context(serve(lambda link: list(link), LOOPBACK, 0, ping_interval=None))
        threading.Thread(target=sink.serve_forever, daemon=True).start()
        broker = stack.enter_context(start_broker(folder)).ready() if "mqtt" in arguments.transport else None
        flags = ("--broker", f"mqtt://{LOOPBACK}:{broker.port}") if broker else ()
        server = stack.enter_context(start_server(folder, *flags)).ready()
        for scheme in arguments.transport:
            ours, theirs = (
                (server.port, sink.socket.getsockname()[1]) if scheme == "ws" else [broker.port] * 2
            )
            for place, (fleet, error, size) in enumerate(CASES):
                read = read_fleet(arguments.data / "fleets" / f"{fleet}.csv").streams[:size]
                totals = []
                for run, detect in (("a", True), ("b", False)):
                    # A prefix keeps each run's names its own, at the same cost to every sender.
                    prefix = (run if scheme == "ws" else run.upper()) + str(place)
                    streams = [
                        replace(on_grid(each), name=prefix + each.name)[: arguments.rows] for each in read
                    ]
                    state = folder / f"{scheme}-{prefix}"
                    totals.append(count(scheme, ours, partial(send_fedmon, streams, error, detect, state)))
                for bound, batched in ((None, False), (error, False), (error, True)):
                    totals.append(
                        count(scheme, theirs, partial(send_json, json_messages(streams, bound, batched)))
                    )
                cells = " | ".join(f"{total / sum(map(len, streams)):.3f}" for total in totals)
                print(f"| {fleet} | {len(streams)} | {scheme} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
