"""A node's streams, kept in its `context.state`, which never leaves the node.

A SuperNode starts a new process for every message. Keeping the streams here saves reading the file
each time, and gives every round the same rows even if the file grows meanwhile.
"""

import json
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
from flwr.app import ConfigRecord, RecordDict

from fedmon.core.metadata import Metadata
from fedmon.core.stream import Clock, Stream

_RECORD = "fedmon.streams"


def hold_streams(state: RecordDict, streams: Iterable[Stream]) -> None:
    """Put the streams into a node's state."""
    held = list(streams)
    state[_RECORD] = ConfigRecord(
        {
            "names": [json.dumps(stream.name) for stream in held],
            "clocks": [json.dumps(asdict(stream.clock)) for stream in held],
            "metadata": [json.dumps(_differences(stream)) for stream in held],
            "times": [np.asarray(stream.times, np.int64).tobytes() for stream in held],
            "values": [np.asarray(stream.values, np.float64).tobytes() for stream in held],
        }
    )


def held_streams(state: RecordDict) -> list[Stream] | None:
    """The streams in a node's state, as read-only views, or None if none were put there."""
    if _RECORD not in state:
        return None
    record: Any = state[_RECORD]
    streams = []
    columns = (record[key] for key in ("names", "clocks", "metadata", "times", "values"))
    for spelled, clock, differences, times, values in zip(*columns, strict=True):
        name, given = json.loads(spelled), json.loads(differences)
        rows = np.frombuffer(times, np.int64), np.frombuffer(values)
        streams.append(
            Stream(name, *rows, Clock(**json.loads(clock)), Metadata.of(name, **given) if given else None)
        )
    return streams


def _differences(stream: Stream) -> dict[str, Any]:
    return stream.metadata.differences(stream.name) if stream.metadata else {}
