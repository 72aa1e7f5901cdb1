"""Streams as JSON, on their way between the agent and a child process on the same machine."""

from base64 import b64decode, b64encode
from dataclasses import asdict
from typing import Any

import numpy as np

from fedmon.core.convert import to_plain
from fedmon.core.metadata import Metadata
from fedmon.core.stream import Clock, Stream


def pack_stream(stream: Stream) -> dict[str, Any]:
    times, values = (b64encode(column.tobytes()).decode() for column in (stream.times, stream.values))
    about = {"name": stream.name, "clock": asdict(stream.clock), "metadata": to_plain(stream.metadata)}
    return about | {"times": times, "values": values}


def unpack_stream(packed: dict[str, Any]) -> Stream:
    times = np.frombuffer(bytearray(b64decode(packed["times"])), np.int64)
    values = np.frombuffer(bytearray(b64decode(packed["values"])), np.float64)
    metadata = Metadata.of(packed["name"], **packed["metadata"]) if packed["metadata"] else None
    return Stream(packed["name"], times, values, Clock(**packed["clock"]), metadata)
