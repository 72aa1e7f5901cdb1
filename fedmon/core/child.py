"""Running a function in a child process, so that the parent never imports the heavy libraries that it needs.

The two exchange frames over pipes. A frame holds bytes as they are, or any other value as JSON. The child
ends when its input closes, so it cannot outlive its parent. It is a fresh interpreter, because
`multiprocessing` would run the user's script again.
"""

import json
import os
import struct
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from queue import SimpleQueue
from typing import IO, Any, cast

_ROOT = str(Path(__file__).resolve().parents[2])
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_NICENESS = 10
# Our packages are found first, whatever server.py or client.py the user has; then the parent's path holds.
_BOOT = (
    "import json, sys; path = json.loads(sys.argv[2]); sys.path[:] = [sys.argv[1], *path]; "
    "import client, server, metalearning, fedmon.core.child as c; sys.path[:] = path; c.run(sys.argv[3])"
)
_FRAME_HEAD = struct.Struct("<?Q")
"""Whether the frame is JSON, and its length."""

Send = Callable[[Any], None]


class Child:
    """A process that runs `module:function`, given a queue of what is sent to it and a `Send` to answer with.

    `on_answer` is called from a thread: with each answer, and at the end with `{"exit": why}`.
    In the `background`, the process yields the processor to monitoring.
    """

    def __init__(self, function: str, on_answer: Callable[[Any], None], background: bool = True) -> None:
        # A child is ended without notice, so its libraries' temporary files are ours to remove.
        self._scratch = tempfile.TemporaryDirectory(prefix="fedmon-", ignore_cleanup_errors=True)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        settings = {"FLWR_TELEMETRY_ENABLED": "0", "TMPDIR": self._scratch.name}
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _BOOT, _ROOT, json.dumps(list(map(str, sys.path))), function],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=None if os.environ.get("FEDMON_DEBUG") else self._log,
                env=os.environ | dict.fromkeys(_ONE_THREAD, "1") | settings,
            )
        except OSError:
            self._log.close()
            self._scratch.cleanup()
            raise
        if background and hasattr(os, "setpriority"):
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, _NICENESS)
        self._outbox: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=self._write, daemon=True).start()
        threading.Thread(target=self._read, args=(on_answer,), daemon=True).start()

    def send(self, value: object) -> None:
        """Queue a value for the child, without blocking."""
        self._outbox.put(value)

    def close(self) -> None:
        """End the process, whatever it is doing."""
        self._process.kill()
        self._outbox.put(None)
        self._process.wait()
        self._scratch.cleanup()

    def _write(self) -> None:
        with suppress(OSError), cast(IO[bytes], self._process.stdin) as pipe:
            while (value := self._outbox.get()) is not None:
                _write_frame(pipe, value)
                del value  # A node's streams are large: hold no reference while waiting.

    def _read(self, on_answer: Callable[[Any], None]) -> None:
        with cast(IO[bytes], self._process.stdout) as pipe, self._log as log:
            for answer in _read_frames(pipe):
                on_answer(answer)
            code = self._process.wait()
            log.seek(0)
            last_line = log.read().decode(errors="replace").strip().rpartition("\n")[2]
        if code < 0:
            on_answer({"exit": f"its process was ended by signal {-code}; is the machine out of memory?"})
        else:
            on_answer({"exit": f"its process stopped with exit code {code}: {last_line}".removesuffix(": ")})


def run(function: str) -> None:
    """Be the child: call `function`, with the parent's pipes behind its queue and its `Send`."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a library prints must not land among them.
    warnings.simplefilter("ignore")
    inbox: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        for value in _read_frames(os.fdopen(os.dup(sys.stdin.fileno()), "rb")):
            inbox.put(value)
            del value
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    resolve_name(function)(inbox, lambda value: _write_frame(answers, value))


def _write_frame(pipe: IO[bytes], value: object) -> None:
    content = value if isinstance(value, bytes) else json.dumps(value).encode()
    pipe.write(_FRAME_HEAD.pack(content is not value, len(content)))
    pipe.write(content)
    pipe.flush()


def _read_frames(pipe: IO[bytes]) -> Iterator[Any]:
    """Yield the values of whole frames, until the pipe closes."""
    while len(head := pipe.read(_FRAME_HEAD.size)) == _FRAME_HEAD.size:
        is_json, length = _FRAME_HEAD.unpack(head)
        content = [pipe.read(length)]  # Popped, so that no reference is held while suspended.
        if len(content[0]) < length:
            return
        yield json.loads(content.pop()) if is_json else content.pop()
