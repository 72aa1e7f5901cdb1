"""The coordinator's end of the default transport."""

import asyncio
import time
from contextlib import suppress

from starlette.websockets import WebSocket, WebSocketDisconnect

from server.live.core.coordinator import Coordinator
from server.live.core.peers import Peer

_GREETING_SECONDS = 60.0
_MAX_UNSENT = 600
"""An agent that does not read loses the answers past these, which the link survives."""


async def serve_agent(socket: WebSocket, coordinator: Coordinator) -> None:
    await socket.accept()
    outbox: asyncio.Queue[bytes | None] = asyncio.Queue()

    def send(data: bytes) -> None:
        if outbox.qsize() < _MAX_UNSENT:
            outbox.put_nowait(data)

    def close_if_unknown() -> None:
        if peer.grant is None:
            peer.close()

    peer = Peer(send, lambda: outbox.put_nowait(None), tls=socket.url.is_secure)
    timer = asyncio.get_running_loop().call_later(_GREETING_SECONDS, close_if_unknown)
    tasks = [
        asyncio.create_task(_read(socket, coordinator, peer)),
        asyncio.create_task(_write(socket, outbox)),
    ]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if failure := done.pop().exception():
            coordinator.report(f"an agent's connection was closed after an unexpected {failure!r}")
    finally:
        timer.cancel()
        for task in tasks:
            task.cancel()
        coordinator.sessions.drop(peer)


async def _read(socket: WebSocket, coordinator: Coordinator, peer: Peer) -> None:
    while (message := await socket.receive())["type"] == "websocket.receive":
        data = message.get("bytes") or (message.get("text") or "").encode()
        coordinator.sessions.receive(peer, data, time.monotonic())
        await asyncio.sleep(0)  # Messages that are already here come without a pause, and others wait.


async def _write(socket: WebSocket, outbox: asyncio.Queue[bytes | None]) -> None:
    with suppress(WebSocketDisconnect, OSError, RuntimeError):
        while (data := await outbox.get()) is not None:
            await socket.send_bytes(data)
        await socket.close()
