"""Playing recorded streams. A replay that was stopped carries on where its state folder says."""

import math
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha256

import numpy as np

from client.agent.options import Source
from client.agent.runner import Runner
from client.agent.session.core import AgentCore
from client.agent.session.stream import AgentStream
from fedmon.core.errors import InputError
from fedmon.core.stream import Stream
from fedmon.link.records import CONFIRM_ROWS

_SHORTEST_PAUSE = 0.02
_CHECKED_ROWS = 4096


def load(runner: Runner, recordings: Sequence[Stream], rate: float | None) -> list[AgentStream]:
    """Find each recording's place. Do it before the agent connects: a coordinator may ask for any reading."""
    streams = []
    with runner.using() as core:
        for recorded in recordings:
            source = Source(recorded.clock, 1 / rate if rate else 0.0, origin=_fingerprint(core, recorded))
            stream = core.stream(recorded.name, source)
            first_row = stream.rows - _played(stream, recorded)
            stream.attach(replace(source, recording=recorded, first_row=first_row))
            if stream.state.ended:
                stream.rewind(stream.rows)  # Has the coordinator still got it? If not, it will ask.
            streams.append(stream)
    return streams


def play(runner: Runner, streams: Sequence[AgentStream], rate: float | None, stop: threading.Event) -> None:
    """Give each stream `rate` readings a second, or as many as the link takes. None is ever dropped."""
    playing = list(streams)
    start, played = time.monotonic(), 0
    while playing and not stop.is_set():
        due = CONFIRM_ROWS if rate is None else math.floor((time.monotonic() - start) * rate) + 1 - played
        if due > 0:
            count = min(due, CONFIRM_ROWS)
            playing = [stream for stream in playing if not stop.is_set() and _advance(runner, stream, count)]
            played += count
        if rate is not None and playing and due <= CONFIRM_ROWS:
            stop.wait(max(start + played / rate - time.monotonic(), _SHORTEST_PAUSE))


def _advance(runner: Runner, stream: AgentStream, count: int) -> bool:
    """Play the next readings. Returns whether there are more."""
    recording = stream.source.recording
    assert recording is not None
    with runner.using(wait=True) as core:
        at = stream.rows - stream.source.first_row
        if at < len(recording):
            part = recording[at : at + count]
            core.take(stream, part.times, part.values, time.monotonic())
        if at + count >= len(recording) and not stream.state.ended:
            stream.end()
        return at + count < len(recording)


def _fingerprint(core: AgentCore, recorded: Stream) -> str:
    """Identify a recording: the same readings to the same bound give the same view from any agent."""
    settings = core.options.settings.streams
    digest = sha256(f"{settings.error_bound!r} {core.options.policy} {recorded.clock}".encode())
    digest.update(recorded.times.tobytes())
    digest.update(recorded.values.tobytes())
    return digest.hexdigest()[:16]


def _played(stream: AgentStream, recorded: Stream) -> int:
    """Count the recording's readings that the stream has: none, if the recording starts after its last."""
    if stream.last_time is None or recorded.times[0] > stream.last_time:
        return 0
    times, values = stream.history.read(stream.rows - _CHECKED_ROWS, stream.rows)
    repeats = int((times == stream.last_time).sum())
    for played in (stream.rows, int(np.searchsorted(recorded.times, stream.last_time)) + repeats):
        count = min(played, len(times))
        same = recorded[played - count : played]
        if np.array_equal(same.times, times[-count:]) and np.array_equal(same.values, values[-count:], True):
            return played
    raise InputError(
        f"{recorded.name}: this state folder has played other readings under this name; "
        "use another --state, and --prefix if the coordinator is the same"
    )
