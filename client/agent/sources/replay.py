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


def load(runner: Runner, streams: Sequence[Stream], rate: float | None) -> list[AgentStream]:
    """Find each recording's place. Do it before the agent connects: a coordinator may ask for any reading."""
    tracks = []
    with runner.using() as node:
        for stream in streams:
            source = Source(stream.clock, 1 / rate if rate else 0.0, origin=_fingerprint(node, stream))
            track = node.track(stream.name, source)
            first_row = track.rows - _played(track, stream)
            track.attach(replace(source, recording=stream, first_row=first_row))
            if track.state.ended:
                track.rewind(track.rows)  # Has the coordinator still got it? If not, it will ask.
            tracks.append(track)
    return tracks


def play(runner: Runner, tracks: Sequence[AgentStream], rate: float | None, stop: threading.Event) -> None:
    """Each stream gets `rate` readings a second, or as many as the link takes. None is ever dropped."""
    playing = list(tracks)
    start, played = time.monotonic(), 0
    while playing and not stop.is_set():
        due = CONFIRM_ROWS if rate is None else math.floor((time.monotonic() - start) * rate) + 1 - played
        if due > 0:
            count = min(due, CONFIRM_ROWS)
            playing = [track for track in playing if not stop.is_set() and _advance(runner, track, count)]
            played += count
        if rate is not None and playing and due <= CONFIRM_ROWS:
            stop.wait(max(start + played / rate - time.monotonic(), _SHORTEST_PAUSE))


def _advance(runner: Runner, track: AgentStream, count: int) -> bool:
    """Play the next readings. Returns whether there are more."""
    recording = track.source.recording
    assert recording is not None
    with runner.using(wait=True) as node:
        at = track.rows - track.source.first_row
        if at < len(recording):
            part = recording[at : at + count]
            node.take(track, part.times, part.values, time.monotonic())
        if at + count >= len(recording) and not track.state.ended:
            track.end()
        return at + count < len(recording)


def _fingerprint(node: AgentCore, stream: Stream) -> str:
    """The same readings to the same bound give the same view, whichever agent plays them."""
    settings = node.options.settings.streams
    digest = sha256(f"{settings.error_bound!r} {node.options.policy} {stream.clock}".encode())
    digest.update(stream.times.tobytes())
    digest.update(stream.values.tobytes())
    return digest.hexdigest()[:16]


def _played(track: AgentStream, stream: Stream) -> int:
    """How many of the recording's readings the track has. None, if the recording starts after its last."""
    if track.last_time is None or stream.times[0] > track.last_time:
        return 0
    times, values = track.history.read(track.rows - _CHECKED_ROWS, track.rows)
    repeats = int((times == track.last_time).sum())
    for played in (track.rows, int(np.searchsorted(stream.times, track.last_time)) + repeats):
        count = min(played, len(times))
        same = stream[played - count : played]
        if np.array_equal(same.times, times[-count:]) and np.array_equal(same.values, values[-count:], True):
            return played
    raise InputError(
        f"{stream.name}: this state folder has played other readings under this name; "
        "use another --state, and --prefix if the coordinator is the same"
    )
