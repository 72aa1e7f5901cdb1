"""The socket and the HTTP server behind `--listen`."""

import re
import threading
from dataclasses import dataclass, field
from pathlib import Path

import uvicorn

from client.agent.runner import Runner
from client.agent.sources.formats.samples import Naming
from client.agent.sources.listen.receiver import WriteRoutes
from fedmon.core.errors import InputError
from fedmon.link.address import is_loopback
from fedmon.link.listening import configure_server, open_port, url_of

_ADDRESS = re.compile(r"(?:\[(?P<v6>[^]]+)\]:|(?P<host>[^:/]*):)?(?P<port>\d{1,5})")
_MAX_CONNECTIONS = 512
_KEEP_ALIVE_SECONDS = 310
"""Longer than Prometheus keeps an idle connection, so that it never writes to one that is closing."""
_SHORTEST_TOKEN = 16


@dataclass(frozen=True)
class ListenOptions:
    """The flags that begin with `--listen`. Making one checks them."""

    address: str
    naming: Naming = field(default_factory=Naming)
    token: str = field(default="", repr=False)
    tls_cert: Path | None = None
    tls_key: Path | None = None
    missing: str = ""

    def __post_init__(self) -> None:
        if not is_loopback(self.host_and_port[0]) and not self.token:
            raise InputError(
                f"--listen {self.address} lets other machines in: give a token in --listen-token-file "
                "or FEDMON_LISTEN_TOKEN, or listen on 127.0.0.1"
            )
        if 0 < len(self.token) < _SHORTEST_TOKEN:
            raise InputError(f"the token for --listen must have at least {_SHORTEST_TOKEN} characters")
        if (self.tls_cert is None) != (self.tls_key is None):
            raise InputError("--listen-tls-cert and --listen-tls-key go together")

    @property
    def host_and_port(self) -> tuple[str, int]:
        """Split the address. With no host, it is loopback."""
        found = _ADDRESS.fullmatch(self.address)
        if found is None or int(found["port"]) > 65535:
            raise InputError(f"--listen must be HOST:PORT, such as 127.0.0.1:9201, not {self.address!r}")
        return found["v6"] or found["host"] or "127.0.0.1", int(found["port"])


class Listener(uvicorn.Server):
    """Takes its port when it is made, so senders queue until `serve_until` is called."""

    def __init__(self, runner: Runner, options: ListenOptions) -> None:
        self._receiver = WriteRoutes(runner, options.naming, options.token, options.missing)
        limits = {"limit_concurrency": _MAX_CONNECTIONS, "timeout_keep_alive": _KEEP_ALIVE_SECONDS}
        super().__init__(
            configure_server(self._receiver.app, options.tls_cert, options.tls_key, ws="none", **limits)
        )
        host, port = options.host_and_port
        self._socket = open_port(host, port, "--listen")
        self.url = url_of(host, self._socket, options.tls_cert is not None)
        if not (is_loopback(host) or options.tls_cert):
            runner.report(
                "without --listen-tls-cert, the token and the readings cross the network in the clear"
            )

    def serve_until(self, stop: threading.Event) -> None:
        """Answer requests until `stop` is set."""
        self._stop = stop
        with self._socket, self._receiver.inlet:
            self.run([self._socket])

    async def on_tick(self, counter: int) -> bool:
        """Tell uvicorn, which asks ten times a second, whether to stop."""
        return await super().on_tick(counter) or self._stop.is_set()
