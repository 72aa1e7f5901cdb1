"""Real processes on loopback, for the live service's benchmarks and tests."""

import csv
import io
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import httpx

FEDMON = str(Path(sys.executable).with_name("fedmon"))
LOOPBACK = "127.0.0.1"
PATIENCE = 300.0
"""Seconds; enough to compile the kernels on a busy machine."""


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as taken:
        return taken.getsockname()[1]


def wait_for(condition: Callable[[], Any], what: str, seconds: float = PATIENCE) -> Any:
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.05)
    return found


def is_listening(port: int) -> bool:
    with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=1):
        return True
    return False


def client_for(port: int) -> httpx.Client:
    return httpx.Client(base_url=f"http://{LOOPBACK}:{port}", trust_env=False, timeout=PATIENCE)


def stored_view(clients: Iterable[httpx.Client]) -> dict[str, list[dict[str, str]]]:
    """The rows of view.csv, by stream."""
    rows = defaultdict(list)
    for client in clients:
        for row in csv.DictReader(io.StringIO(client.get("/api/view.csv").raise_for_status().text)):
            rows[row["node"]].append(row)
    return rows


class Process:
    """A command that can be killed and started again. What it prints goes to `log`."""

    def __init__(self, log: Path, *command: object, port: int | None = None, **options: Any) -> None:
        self.log, self.port = log, port
        self._command, self._options = [str(word) for word in command], options
        self.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self, *more: object) -> None:
        with self.log.open("ab") as log:
            options = {"stdin": subprocess.DEVNULL} | self._options
            self.child = subprocess.Popen(
                [*self._command, *map(str, more)], stdout=log, stderr=log, **options
            )

    def ready(self) -> Self:
        wait_for(lambda: self.child.poll() is not None or is_listening(self.port), self._command[0])
        if self.child.poll() is not None:
            raise RuntimeError(f"{self._command[0]} did not start:\n{self.log.read_text()}")
        return self

    def kill(self) -> None:
        """With SIGKILL."""
        self.child.kill()
        self.child.wait()


def start_server(folder: Path, *flags: object, name: str = "server") -> Process:
    port = free_port()
    command = (FEDMON, "serve", "--port", port, "--state", folder / name, *flags)
    return Process(folder / f"{name}.log", *command, port=port)


def start_broker(folder: Path, *settings: str) -> Process:
    """Start Mosquitto, with any further lines for its config file."""
    program = shutil.which("mosquitto", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if program is None:
        raise SystemExit("mosquitto is not installed")
    port, config = free_port(), folder / "mosquitto.conf"
    # Started as root, Mosquitto changes user unless told not to, and cannot in a user namespace.
    usual = f"listener {port} {LOOPBACK}", "allow_anonymous true", "persistence false", "user root"
    config.write_text("".join(f"{line}\n" for line in (*usual, *settings)))
    return Process(folder / "broker.log", program, "-c", config, port=port)


class Relay:
    """A TCP relay that counts the bytes each way, and can cut or freeze its connections."""

    def __init__(self, target: int) -> None:
        self._target, self._listener = target, socket.create_server((LOOPBACK, 0))
        self.port = self._listener.getsockname()[1]
        self.bytes = {"up": 0, "down": 0}
        self.flowing = threading.Event()
        self.flowing.set()
        self._sockets: list[socket.socket] = []
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._sockets.append(self._listener)
        self.cut()
        self.flowing.set()
        self._listener.close()

    def cut(self) -> None:
        """What is on its way is lost."""
        while self._sockets:
            with suppress(OSError):
                self._sockets.pop().shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                threading.Thread(target=self._relay, args=(near,), daemon=True).start()

    def _relay(self, near: socket.socket) -> None:
        with near, suppress(OSError), socket.create_connection((LOOPBACK, self._target)) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets += [near, far]
            back = threading.Thread(target=self._copy, args=(far, near, "down"), daemon=True)
            back.start()
            self._copy(near, far, "up")
            back.join()

    def _copy(self, source: socket.socket, sink: socket.socket, way: str) -> None:
        with suppress(OSError):
            while data := source.recv(65_536):
                self.flowing.wait()
                self.bytes[way] += len(data)
                sink.sendall(data)
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
