"""Whether an agent may write a stream, and handing the stream to it."""

from dataclasses import dataclass
from typing import Any

from fedmon.core.errors import InputError
from fedmon.core.metadata import Metadata
from fedmon.link import records
from fedmon.link.codec import dump_json
from server.live.core.access import Grant
from server.live.core.fleet import LiveFleet
from server.live.core.peers import RemoteAgent
from server.live.core.stream import LiveStream, StreamState
from server.live.options import ServeOptions


@dataclass(frozen=True)
class Admission:
    """Judges the streams that one agent opens."""

    fleet: LiveFleet
    options: ServeOptions
    agent: RemoteAgent
    grant: Grant
    now: float

    def refusal(self, name: str, clock_kind: str, metadata: dict[str, Any]) -> str:
        """Say why the agent cannot write this stream now, or nothing. It makes room if it can."""
        fleet, limit = self.fleet, self.options.max_streams
        try:
            _check(name, metadata)
        except InputError as error:
            return str(error)
        if not self.grant.may_write(name, metadata):
            return f"the token {self.grant.name!r} may write only {', '.join(self.grant.streams)}"
        if name not in fleet.streams and len(fleet.streams) >= limit and not fleet.archive_one():
            return f"the limit of {limit:,} streams is reached (--max-streams)"
        if (stream := fleet.find(name)) is None:
            return ""
        if stream.state.agent != self.agent.id and fleet.status(stream, self.now) == "live":
            return f"the agent on {fleet.agents[stream.state.agent].label} is writing a stream of this name"
        if stream.state.clock_kind != clock_kind and stream.progress.time is not None:
            return "a stream of this name has another kind of times; use --prefix, or delete that stream"
        return ""

    def admit(
        self, name: str, number: int, origin: str, clock_kind: str, metadata: dict[str, Any]
    ) -> LiveStream:
        """Give the agent a stream that has no `refusal`, under `number`. The caller saves it."""
        fleet, agent = self.fleet, self.agent
        if (stream := fleet.streams.get(name)) is None:
            state = StreamState(
                fleet.store.new_id(), name, agent.id, 0, origin, clock_kind, metadata=metadata or None
            )
            stream = fleet.add(state)
        elif stream.group is not None and stream.state.agent != agent.id:
            stream.group.close()  # If its agent comes back, it must ask for its streams again.
        self.vacate(number)
        fleet.claim(stream, agent, number, metadata)
        stream.state.clock_kind = clock_kind
        return stream

    def vacate(self, number: int) -> None:
        """Take a number from the stream that has it."""
        if (earlier := self.agent.streams.get(number)) is not None:
            self.fleet.release(earlier)
            earlier.save()


def _check(name: str, metadata: dict[str, Any]) -> None:
    records.check_name(name)
    if metadata:
        if len(dump_json(metadata)) > records.MAX_METADATA_BYTES:
            raise InputError(f"a stream's labels may have at most {records.MAX_METADATA_BYTES:,} bytes")
        Metadata.of(name, **metadata)
