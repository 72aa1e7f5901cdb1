"""A process that does heavy work for an agent or a coordinator, which so never import what it needs.

The two exchange JSON, one value a line. The child ends when its input closes, so it cannot outlive them.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

_ROOT = str(Path(__file__).resolve().parents[2])
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_NICENESS = 10
# Our packages are found first, whatever server.py or client.py the working directory has.
_BOOT = "import sys; sys.path.insert(0, sys.argv[1]); import fedmon.core.child as c; c.run(sys.argv[2])"

Send = Callable[[Any], None]


class Child:
    """Runs `module:function`, which takes a queue of what is sent to it, and a `Send` to answer with.

    `on_news` is called from a thread: with each answer, and at the end with `{"exit": why}`.
    In the `background`, it yields the processor to monitoring.
    """

    def __init__(
        self, function: str, on_news: Callable[[dict[str, Any]], None], background: bool = True
    ) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _BOOT, _ROOT, function],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=None if os.environ.get("FEDMON_DEBUG") else self._log,
                env=os.environ | dict.fromkeys(_ONE_THREAD, "1") | {"FLWR_TELEMETRY_ENABLED": "0"},
            )
        except OSError:
            self._log.close()
            raise
        if background and hasattr(os, "setpriority"):
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, _NICENESS)
        self._outbox: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=self._write, daemon=True).start()
        threading.Thread(target=self._read, args=(on_news,), daemon=True).start()

    def send(self, value: object) -> None:
        """Never blocks."""
        self._outbox.put(value)

    def close(self) -> None:
        self._process.kill()
        self._outbox.put(None)

    def _write(self) -> None:
        assert self._process.stdin is not None
        with suppress(OSError), self._process.stdin as pipe:
            while (value := self._outbox.get()) is not None:
                pipe.write(json.dumps(value).encode() + b"\n")
                pipe.flush()

    def _read(self, on_news: Callable[[dict[str, Any]], None]) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe, self._log as log:
            for line in pipe:
                if line.endswith(b"\n"):
                    on_news(json.loads(line))
            code = self._process.wait()
            log.seek(0)
            last_line = log.read().decode(errors="replace").strip().rpartition("\n")[2]
        on_news({"exit": f"its process stopped with exit code {code}" + f": {last_line}" * bool(last_line)})


def run(function: str) -> None:
    """The child's side."""
    from pkgutil import resolve_name

    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a library prints must not land among them.
    warnings.simplefilter("ignore")
    inbox: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        with suppress(ValueError), os.fdopen(os.dup(sys.stdin.fileno()), "rb") as pipe:
            for line in pipe:
                inbox.put(json.loads(line))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    resolve_name(function)(inbox, lambda value: print(json.dumps(value), file=answers, flush=True))
