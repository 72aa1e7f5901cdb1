"""The default transport: one WebSocket to the coordinator."""

import logging
import random
import socket
import ssl
import threading
from contextlib import suppress
from queue import SimpleQueue

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect

from client.agent.transports.base import Down, Listener, TlsFiles, Up
from fedmon.core.errors import InputError
from fedmon.link.address import split_address
from fedmon.link.broker import trust, why_unreachable
from fedmon.link.messages import MAX_REPLY_BYTES

_SCHEMES = {"ws": "ws", "wss": "wss", "http": "ws", "https": "wss"}
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 4.0
_CLOSE_SECONDS = 1.0
_FORBIDDEN_HINT = ": check the address, and the server's --allow-host"

_SILENT = logging.Logger("fedmon.websocket", logging.CRITICAL + 1)


class WebSocketTransport:
    def __init__(self, address: str, tls: TlsFiles) -> None:
        parts = split_address(address, *_SCHEMES)
        if parts is None:
            raise InputError(
                f"the server's address must look like ws://HOST:PORT or mqtt://HOST: {address!r}"
            )
        scheme = _SCHEMES[parts.scheme]
        self._name = f"{scheme}://{parts.netloc.rpartition('@')[2]}"
        self._url = f"{scheme}://{parts.netloc}{parts.path.rstrip('/')}/link"
        self._tls = trust(*tls) if scheme == "wss" else None
        self._direct = parts.hostname in _LOOPBACK
        self._connection: ClientConnection | None = None
        self._outbox: SimpleQueue[tuple[ClientConnection, bytes] | None] = SimpleQueue()
        self._closed = threading.Event()
        self._writer = threading.Thread(target=self._write, name="fedmon-write", daemon=True)

    def __str__(self) -> str:
        return self._name

    def start(self, agent: str, listener: Listener) -> None:
        threading.Thread(
            target=self._stay_connected, args=(listener,), name="fedmon-read", daemon=True
        ).start()
        self._writer.start()

    def send(self, message: bytes) -> None:
        if connection := self._connection:
            self._outbox.put((connection, message))

    def reconnect(self) -> None:
        if connection := self._connection:
            with suppress(OSError):
                connection.socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._closed.set()
        self._outbox.put(None)
        self._writer.join(2 * _CLOSE_SECONDS)
        self.reconnect()

    def _stay_connected(self, listener: Listener) -> None:
        pause = _FIRST_PAUSE
        while not self._closed.is_set():
            try:
                with self._connect() as self._connection:
                    listener(Up())
                    while not self._closed.is_set():
                        listener(self._connection.recv(decode=False))
                        pause = _FIRST_PAUSE
            except (ssl.SSLCertVerificationError, ImportError) as error:  # A SOCKS proxy needs a library.
                listener(Down(why_unreachable(error), final=True))
            except InvalidStatus as error:
                code = error.response.status_code
                listener(Down(f"it answered with HTTP {code}{_FORBIDDEN_HINT if code == 403 else ''}"))
            except ConnectionClosed:
                listener(Down("the connection has closed"))
            except (OSError, WebSocketException) as error:
                listener(Down(why_unreachable(error)))
            self._connection = None
            # Spread out, or a restarted coordinator would meet its whole fleet at once.
            self._closed.wait(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _connect(self) -> ClientConnection:
        """The link has its own heartbeats, and its frames are too short to gain from compression."""
        return connect(
            self._url,
            ssl=self._tls,
            proxy=None if self._direct else True,
            compression=None,
            ping_interval=None,
            user_agent_header=None,
            close_timeout=_CLOSE_SECONDS,
            max_size=MAX_REPLY_BYTES,
            logger=_SILENT,
        )

    def _write(self) -> None:
        while item := self._outbox.get():
            with suppress(ConnectionClosed, OSError):
                item[0].send(item[1])
        if connection := self._connection:
            connection.close()
