"""Reading the file to replay. A child process does it, so the agent never holds the readers' libraries."""

import warnings
from dataclasses import asdict
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from client.agent.packing import pack_stream, unpack_stream
from fedmon.core.child import Child, Send
from fedmon.core.errors import FedmonError, FedmonWarning, InputError
from fedmon.core.stream import Stream
from fedmon.series.grid import on_grid
from fedmon.series.options import ReadOptions

_OWN_TO_A_PROCESS = ("/dev/", "/proc/")
"""Such as /dev/stdin, which a child could not read for us."""


def read_recording(path: Path, reading: ReadOptions) -> tuple[str, list[Stream]]:
    """One line on how the file was read, and its streams, each on its grid."""
    if str(path).startswith(_OWN_TO_A_PROCESS):
        return _read(path, reading)
    news: SimpleQueue[dict[str, Any]] = SimpleQueue()
    child, streams = Child(f"{__name__}:serve", news.put, background=False), []
    try:
        child.send({"path": str(path), "reading": asdict(reading)})
        while "name" in (last := news.get()):
            streams.append(unpack_stream(last))
    finally:
        child.close()
    if "exit" in last:
        raise FedmonError(f"{path}: reading it failed: {last['exit']}")
    if "refusal" in last:
        raise InputError(last["refusal"])
    for text in last["warnings"]:
        warnings.warn(text, FedmonWarning, stacklevel=2)
    return last["description"], streams


def serve(inbox: SimpleQueue[Any], send: Send) -> None:
    """The child's side."""
    request = inbox.get()
    with warnings.catch_warnings(record=True, action="always", category=FedmonWarning) as caught:
        try:
            description, streams = _read(Path(request["path"]), ReadOptions(**request["reading"]))
        except InputError as error:
            return send({"refusal": str(error)})
    for stream in streams:
        send(pack_stream(stream))
    ours = [str(warning.message) for warning in caught or () if warning.category is FedmonWarning]
    send({"description": description, "warnings": ours})


def _read(path: Path, reading: ReadOptions) -> tuple[str, list[Stream]]:
    from fedmon.series.fleet import read_fleet

    fleet = read_fleet(path, reading)
    return fleet.description, [on_grid(stream) for stream in fleet.streams]
