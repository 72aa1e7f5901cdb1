"""The Grid of `fedmon run`: the streams are shared among a few nodes, each in a process of its own."""

import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Self, cast

from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.common.serde import context_to_proto

from fedmon.core.errors import FedmonError, InputError
from fedmon.core.ordering import deal
from fedmon.core.processors import usable_cores
from fedmon.core.stream import Stream
from fedmon.job.held import hold_streams
from server.flower.grids.base import FIRST_NODE, RUN_ID, StandaloneGrid
from server.flower.grids.worker import deserialise, read_frames, respond, serialise, write_frame

MOST_NODES = 4
"""Unless more are asked for: each process loads the training libraries, which is about 350 MB."""

_ROOT = str(Path(__file__).resolve().parents[3])
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Our packages are found first, whatever server.py or client.py the user has; then the parent's path holds.
_BOOT = (
    "import json, sys; path = json.loads(sys.argv[2]); sys.path[:] = [sys.argv[1], *path]; "
    "import client, server.flower.grids.worker as worker; sys.path[:] = path; worker.main(sys.argv[3])"
)


class LocalGrid(StandaloneGrid):
    """Nodes on this machine, which exchange serialised messages through pipes. Use it in a `with`.

    `app` names a ClientApp as `module:attribute`. Given a ClientApp itself, the nodes take turns in
    this process instead. `nodes` defaults to one for each core. `seed` is the job's: with it, the
    job's samples fall evenly on the nodes.
    """

    def __init__(
        self,
        streams: Sequence[Stream],
        app: ClientApp | str = "client.app:app",
        nodes: int = 0,
        seed: int = 0,
    ) -> None:
        by_name = {stream.name: stream for stream in streams}
        if len(by_name) < len(streams):
            raise InputError("two streams have the same name")
        super().__init__()
        self._outbox: queue.SimpleQueue[bytes | _Process] = queue.SimpleQueue()
        self._replies: dict[str, Message] = {}
        self._nodes: dict[int, _Process | _Inline] = {}
        nodes = nodes or min(usable_cores(), MOST_NODES)
        shares = deal(by_name, max(min(nodes, len(streams)), 1), seed)
        try:
            for node in range(FIRST_NODE, FIRST_NODE + len(shares)):
                self._nodes[node] = (
                    _Process(app, self._outbox) if isinstance(app, str) else _Inline(app, self._outbox)
                )
            for node, share in zip(self._nodes, shares, strict=True):
                context = Context(RUN_ID, node, node_config={}, state=RecordDict(), run_config={})
                hold_streams(context.state, (by_name[name] for name in share))
                self._nodes[node].start(context)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the nodes."""
        while self._nodes:
            self._nodes.popitem()[1].close()

    def get_node_ids(self) -> list[int]:
        return list(self._nodes)

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        ids = []
        for message in messages:
            self._nodes[message.metadata.dst_node_id].send(serialise(message))
            ids.append(message.metadata.message_id)
        return ids

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        while not self._outbox.empty():
            arrival = self._outbox.get()
            if isinstance(arrival, _Process):
                raise arrival.obituary()
            reply = deserialise(arrival)
            self._replies[reply.metadata.reply_to_message_id] = reply
        return [self._replies.pop(key) for key in message_ids if key in self._replies]


class _Inline:
    def __init__(self, app: ClientApp, outbox: "queue.SimpleQueue[bytes | _Process]") -> None:
        self._app, self._outbox = app, outbox

    def start(self, context: Context) -> None:
        self._context = context

    def send(self, frame: bytes) -> None:
        self._outbox.put(respond(self._app, self._context, frame))

    def close(self) -> None:
        pass


class _Process:
    """A fresh interpreter, not `multiprocessing`, which would pickle and would rerun the user's script."""

    def __init__(self, app: str, outbox: "queue.SimpleQueue[bytes | _Process]") -> None:
        # A worker is ended without notice, so its libraries' temporary files are ours to remove.
        self._scratch = tempfile.TemporaryDirectory(prefix="fedmon-", ignore_cleanup_errors=True)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, _ROOT, json.dumps(list(map(str, sys.path))), app],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if os.environ.get("FEDMON_DEBUG") else self._log,
            env=os.environ | dict.fromkeys(_ONE_THREAD, "1") | {"TMPDIR": self._scratch.name},
        )
        self._input = cast(IO[bytes], self._process.stdin)
        threading.Thread(target=self._listen, args=(outbox,), daemon=True).start()

    def start(self, context: Context) -> None:
        self.send(context_to_proto(context).SerializeToString())

    def send(self, frame: bytes) -> None:
        try:
            write_frame(self._input, frame)
        except BrokenPipeError:
            raise self.obituary() from None

    def obituary(self) -> FedmonError:
        """Why the process ended. Here that is the job's end: its streams have nowhere else to run."""
        code = self._process.wait()
        if code < 0:
            return FedmonError(f"a worker process was ended by signal {-code}; is the machine out of memory?")
        self._log.seek(0)
        last_line = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
        return FedmonError(f"a worker process stopped with exit code {code}: {last_line}")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._input.close()
        self._log.close()
        self._scratch.cleanup()

    def _listen(self, outbox: "queue.SimpleQueue[bytes | _Process]") -> None:
        with cast(IO[bytes], self._process.stdout) as replies:
            for frame in read_frames(replies):
                outbox.put(frame)
        outbox.put(self)
