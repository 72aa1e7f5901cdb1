"""Every stream that a coordinator holds, and what it can say of each right now."""

import math
import re
from collections.abc import Iterator
from fnmatch import translate
from typing import Literal, NamedTuple

from fedmon.core.convert import from_plain
from fedmon.link.messages import PREDICTION_DELAY
from fedmon.link.records import CONFIRM_ROWS
from server.live.core.peers import RemoteAgent
from server.live.core.stream import LiveStream, StreamState
from server.live.storage.store import Store

Status = Literal["live", "stale", "ended"]


class Current(NamedTuple):
    """The view of a stream's latest reading."""

    time: int
    value: float
    """NaN in a gap."""
    bound: float
    status: Status
    predicted: bool
    """The reading is known only by the agent's silence, which its next heartbeat will confirm."""


class LiveFleet:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.agents = {row[0]: RemoteAgent.from_state(*row) for row in store.agents()}
        self.streams: dict[str, LiveStream] = {}
        self.changed: set[LiveStream] = set()
        """Streams with news, until someone collects them."""
        self._in_order: list[LiveStream] | None = None
        for agent in self.agents.values():
            agent.commands = store.commands(agent.id)
        for state in store.streams():
            stream = self.add(from_plain(StreamState, state, "a stream's stored state"))
            stream.resume()
            if stream.state.number:
                self.agents[stream.state.agent].streams[stream.state.number] = stream

    def add(self, state: StreamState) -> LiveStream:
        stream = self.streams[state.name] = LiveStream(state, self._store)
        self._in_order = None
        return stream

    def release(self, stream: LiveStream) -> None:
        """Take a stream from its agent, which no longer writes it."""
        self.agents[stream.state.agent].streams.pop(stream.state.number, None)
        stream.state.number = 0

    def delete(self, stream: LiveStream) -> None:
        self.release(stream)
        stream.delete()
        del self.streams[stream.state.name]
        self.changed.discard(stream)
        self._in_order = None

    def forget_unused_agents(self) -> None:
        """Forget agents that are away and have no stream. One that comes back starts its session over."""
        used = {stream.state.agent for stream in self.streams.values()}
        for agent in [each for each in self.agents.values() if each.id not in used and each.peer is None]:
            del self.agents[agent.id]
            self._store.delete_agent(agent.id)

    def matching(self, pattern: str = "*", node: str | None = None) -> Iterator[LiveStream]:
        """Those with a reading, by name: the one called `node`, or all that match a shell pattern."""
        if self._in_order is None:
            self._in_order = sorted(self.streams.values(), key=lambda stream: stream.state.name)
        chosen = self._in_order if node is None else [self.streams[node]] if node in self.streams else []
        matches = re.compile(translate(pattern)).match
        return (each for each in chosen if each.progress.time is not None and matches(each.state.name))

    def status(self, stream: LiveStream, now: float) -> Status:
        state = stream.state
        if state.ended:
            return "ended"
        writing = state.number and stream.decoder is not None and not state.quiet
        return "live" if writing and self.agents[state.agent].is_live(now) else "stale"

    def current(self, stream: LiveStream, now: float) -> Current:
        """A live stream that keeps its pace is predicted up to the present. Others are as last confirmed."""
        state, last, status = stream.state, stream.progress, self.status(stream, now)
        assert last.time is not None
        steady = status == "live" and state.pace and not self.agents[state.agent].behind
        if steady and stream.heard_at is not None and stream.decoder and last.position == last.row:
            silent = math.floor(
                min(max(now - stream.heard_at - PREDICTION_DELAY, 0) / state.pace, CONFIRM_ROWS)
            )
            if silent > 0 and len(view := stream.decoder.peek(silent)):
                return Current(
                    int(view.times[-1]), float(view.values[-1]), float(view.bounds[-1]), status, True
                )
        return Current(last.time, last.value, last.bound, status, False)
