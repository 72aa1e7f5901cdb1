"""The coordinator's half of each session: greeting agents, taking their frames in order, and answering."""

from typing import TYPE_CHECKING
from zlib import crc32

from fedmon.core.errors import InputError
from fedmon.link import messages, pieces, records
from fedmon.link.codec import LinkError, dump_array
from fedmon.link.messages import Again, AgentFault, Bye, Flags, Frame, Hello, Message, Refusal, Welcome
from server.live.core.access import Grant
from server.live.core.ingest import Ingest
from server.live.core.peers import BYTES_PER_ACK, Peer, RemoteAgent

if TYPE_CHECKING:
    from server.live.core.coordinator import Coordinator

_MAX_ID_LENGTH = 64
_MAX_TEXT = 200
_ASK, _BEHIND, _OLD = map(int, (Flags.ASK, Flags.BEHIND, Flags.OLD))
"""As plain numbers, since an enum's `&` takes a thirtieth of a frame's time."""
_READINGS_PER_MESSAGE = 100
"""A message counts against the rate as at least this many readings, and as one for each of its bytes."""
_MAX_WHOLE_COMMAND_BYTES = messages.MAX_MESSAGE_BYTES - BYTES_PER_ACK - 4096
"""With the requests, the topic and MQTT's headers, it makes a packet of under 128 KiB."""
_HELLOS_A_SECOND = 5
_RETRY_SECONDS = 2.0
_ABANDON_SECONDS = 60.0
_SAVE_TRAFFIC_SECONDS = 60.0


class Sessions:
    """Transports hand it each message, with the `Peer` that it came from."""

    def __init__(self, coordinator: "Coordinator") -> None:
        self._coordinator, self._fleet, self._options = coordinator, coordinator.fleet, coordinator.options
        self._to_answer: dict[Peer, int | None] = {}
        """Who is answered after the next commit: with a `Welcome` for this nonce, or else with an `Ack`."""
        self._moved: set[RemoteAgent] = set()
        self._changed: set[RemoteAgent] = set()

    @property
    def owes_answers(self) -> bool:
        return bool(self._to_answer)

    def receive(self, peer: Peer, data: bytes, now: float) -> None:
        """Handle one message from an agent."""
        peer.heard_at = now
        self._coordinator.counts["bytes_in"] += len(data)
        try:
            if len(data) > messages.MAX_MESSAGE_BYTES:
                raise LinkError(f"a message may have at most {messages.MAX_MESSAGE_BYTES:,} bytes")
            message = messages.decode(data)
            if isinstance(message, Bye):
                self.drop(peer)
            elif self._coordinator.disk_failure:
                self._refuse(peer, "its disk is full or failing", _RETRY_SECONDS)
            elif isinstance(message, Hello):
                self._greet(peer, message, now)
            elif isinstance(message, Frame | AgentFault):
                self._take(peer, message, len(data), now)
        except InputError as error:
            self._refuse(peer, str(error), 0)
        if peer.agent is not None:
            peer.agent.traffic.count(received=len(data))

    def drop(self, peer: Peer) -> None:
        """End a session. Its streams are stale at once."""
        self._to_answer.pop(peer, None)
        if peer.agent is not None and peer.agent.peer is peer:
            peer.agent.peer = None
            self._changed.add(peer.agent)
        peer.agent = None

    def prompt(self, agent: RemoteAgent) -> None:
        """Store an agent's state at the next commit, and then send it what is waiting."""
        self._changed.add(agent)
        if agent.peer is not None:
            self._to_answer.setdefault(agent.peer, None)

    def before_commit(self) -> None:
        """Write how far each agent has come."""
        store, known = self._fleet.store, self._fleet.agents
        for moved in self._moved:
            store.save_position(moved.id, moved.stored, moved.checksum)
        for changed in self._changed:
            if changed.id in known:
                store.save_agent(changed.id, changed.to_state())
        self._moved, self._changed = set(), set()

    def answer(self, now: float) -> None:
        """Send the answers that waited for a commit."""
        owed, self._to_answer = self._to_answer, {}
        for peer, nonce in owed.items():
            if (agent := peer.agent) is None:
                continue
            if nonce is None:
                if peer.is_brokered and messages.PIECES not in agent.features:
                    self._drop_long_commands(agent)
                self._send(peer, agent.acknowledgement(now))
            else:
                thresholds = self._coordinator.thresholds if messages.THRESHOLDS in agent.features else ()
                self._send(peer, Welcome(nonce, agent.stored, agent.checksum, agent.features, thresholds))

    def maintain(self, now: float) -> None:
        """Notice agents that have fallen silent or come back, and close connections that are long dead."""
        turned = [agent for agent in self._fleet.agents.values() if agent.was_live != agent.is_live(now)]
        for agent in turned:
            agent.was_live = not agent.was_live
        if turned:
            self._fleet.table.mark_changed([agent.serial for agent in turned])
        for agent in self._fleet.agents.values():
            if (peer := agent.peer) is None:
                continue
            if (
                now - peer.heard_at
                > _ABANDON_SECONDS + messages.HEARTBEATS_UNTIL_STALE * agent.settings.heartbeat
            ):
                self.drop(peer)
                peer.close()
            elif now - agent.saved_at > _SAVE_TRAFFIC_SECONDS:
                agent.saved_at = now
                self._changed.add(agent)

    def _greet(self, peer: Peer, hello: Hello, now: float) -> None:
        grant, fleet = self._admit(peer, hello), self._fleet
        agent = fleet.agents.get(hello.agent)
        if agent is None:
            if len(fleet.agents) >= self._options.max_streams + records.MAX_STREAMS:
                raise InputError("this coordinator knows too many agents")
            agent = fleet.add_agent(RemoteAgent(hello.agent, owner=grant.name))
        elif agent.owner not in ("", grant.name) and self._coordinator.tokens.has(agent.owner):
            raise InputError("this agent's state belongs to another token")
        peer.agent_id = agent.id
        if wait := agent.greetings.wait_time(_HELLOS_A_SECOND, now):
            limit = f"{_HELLOS_A_SECOND} new sessions a second"
            return self._refuse(peer, f"this agent is past the limit of {limit}", wait + _RETRY_SECONDS)
        agent.greetings.charge(1)
        if agent.peer not in (None, peer):
            # Mostly nobody hears this: an agent that reconnects has left its old connection.
            self._refuse(
                agent.peer, "another agent has connected with a copy of this state folder", _RETRY_SECONDS
            )
        self.drop(peer)
        peer.agent, peer.grant = agent, grant
        agent.greet(peer, hello, now)
        agent.owner, agent.wanted_thresholds = grant.name, self._coordinator.thresholds_checksum
        self._review_streams(agent, hello.label[:_MAX_TEXT], grant)
        if hello.void > agent.stored:
            agent.stored, agent.checksum = hello.void, 0
        self._moved.add(agent)
        self._changed.add(agent)
        self._to_answer[peer] = hello.nonce

    def _review_streams(self, agent: RemoteAgent, label: str, grant: Grant) -> None:
        """Bring an agent's streams into line with the host's name and the token that it now comes with."""
        if label != agent.label:
            agent.label = label
            for stream in agent.streams.values():
                self._fleet.describe(stream)
        if "*" in grant.streams:
            return
        # Its heartbeats must not keep live what it may no longer write.
        for stream in list(agent.streams.values()):
            if grant.may_write(stream.name, stream.state.metadata):
                continue
            if stream.group is not None:
                stream.group.close()
            self._fleet.release(stream)
            stream.save()

    def _admit(self, peer: Peer, hello: Hello) -> Grant:
        options = self._options
        if hello.version != messages.VERSION:
            raise InputError(f"it speaks link version {messages.VERSION}, not {hello.version}")
        grant = self._coordinator.tokens.grant(hello.token)
        if grant is None and hello.token:
            raise InputError(
                "it does not know this token; check FEDMON_TOKEN or --token-file against its --tokens"
            )
        if grant is None or not grant.streams:
            raise InputError("it needs an agent's token, in FEDMON_TOKEN or --token-file")
        if not 0 < len(hello.agent) <= _MAX_ID_LENGTH or peer.agent_id not in (None, hello.agent):
            raise InputError("the agent's id is not valid")
        if (hello.shard, hello.shards) != (options.shard, options.shards):
            raise InputError(
                f"it is shard {options.shard} of {options.shards}, not {hello.shard} of {hello.shards}"
            )
        return grant

    def _take(self, peer: Peer, message: Frame | AgentFault, size: int, now: float) -> None:
        agent = peer.agent
        if agent is None:
            return self._send(peer, Again())
        if wait := agent.rate.wait_time(self._options.max_rate, now):
            limit = f"{self._options.max_rate:,} readings a second"
            return self._refuse(peer, f"this agent is past the limit of {limit} (--max-rate)", wait + 0.5)
        agent.rate.charge(max(size, _READINGS_PER_MESSAGE))
        if isinstance(message, AgentFault):
            agent.fault, agent.behind = message.reason[:_MAX_TEXT], True
            self._to_answer.setdefault(peer, None)
            return
        is_new = bool(message.payload) and message.number == agent.stored + 1
        if is_new:
            self._apply(peer, agent, message, now)
        elif message.number > agent.stored:
            agent.behind = True
            return self._send(peer, Again())
        if is_new or (message.number == agent.stored and not message.payload):
            agent.behind, agent.fault = bool(message.flags & _BEHIND), ""
            if not message.flags & _OLD:
                agent.heard_at = now
        if message.flags & _ASK:
            self._to_answer.setdefault(peer, None)

    def _apply(self, peer: Peer, agent: RemoteAgent, frame: Frame, now: float) -> None:
        assert peer.grant is not None
        ingest = Ingest(self._coordinator, agent, peer.grant, frame.number, now)
        for record in records.unpack(frame.payload):
            ingest.apply(record)
        agent.stored, agent.checksum = frame.number, crc32(frame.payload)
        agent.rate.charge(ingest.readings)
        self._coordinator.counts["frames"] += 1
        self._coordinator.counts["resyncs"] += ingest.resyncs
        self._moved.add(agent)
        if ingest.agent_changed:
            self._changed.add(agent)
            if agent.resyncs or agent.commands:
                self._to_answer.setdefault(peer, None)

    def _drop_long_commands(self, agent: RemoteAgent) -> None:
        """Keep from a broker what may be past its limit, for an agent that cannot join pieces."""
        for command in [each for each in agent.commands if len(dump_array(each)) > _MAX_WHOLE_COMMAND_BYTES]:
            agent.commands.remove(command)
            self._fleet.store.delete_command(agent.id, command.id)
            agent.failure = f"a {command.kind} is too long for this agent through a broker; upgrade the agent"
            self._coordinator.report_once(f"{agent.label}: {agent.failure}", "since it is not sent")
            if command.kind == "task":
                self._coordinator.on_answer(
                    agent, records.TaskReply(command.body.get("task", ""), "", True, agent.failure)
                )

    def _refuse(self, peer: Peer, reason: str, retry: float) -> None:
        self._coordinator.counts["refusals"] += 1
        self.drop(peer)
        self._send(peer, Refusal(reason, retry))
        if not retry:
            peer.close()

    def _send(self, peer: Peer, message: Message) -> None:
        agent, whole = peer.agent, messages.encode(message)
        for data in pieces.split(whole) if agent and messages.PIECES in agent.features else [whole]:
            self._coordinator.counts["bytes_out"] += len(data)
            if agent is not None:
                agent.traffic.count(sent=len(data))
            peer.send(data)
