"""Runs agents' sessions, and keeps the fleet and the store in step with their frames.

It has no network. Callers pass the monotonic time, `now`, by which sessions and liveness are judged.
The wall clock is read too: for retention, for commands' ids, and to notice wrong dates.

A frame is applied as soon as it is the next one in order, and acknowledged only after a commit.
"""

import math
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from zlib import crc32

from fedmon.core.errors import InputError
from fedmon.link import messages, records
from fedmon.link.codec import LinkError
from fedmon.link.messages import (
    Again,
    AgentFault,
    Bye,
    Command,
    Flags,
    Frame,
    Hello,
    Message,
    Refusal,
    Welcome,
)
from fedmon.link.settings import Changes, known_only, merged
from fedmon.storage.database import DiskError
from server.live.alerting.alerts import Alerts
from server.live.core.access import Grant, Tokens
from server.live.core.fleet import LiveFleet
from server.live.core.ingest import Ingest
from server.live.core.peers import Peer, RemoteAgent
from server.live.options import CoordinatorSettings, ServeOptions
from server.live.storage.store import Store

_MAX_ID_LENGTH = 64
_MAX_TEXT = 200
_READINGS_PER_MESSAGE = 100
"""A message counts against the rate as at least this many readings, and as one for each of its bytes."""
_HELLOS_A_SECOND = 5
_RETRY_SECONDS = 2.0
_ABANDON_SECONDS = 60.0
_SWEEP_SECONDS = 3600.0
_EXPIRE_AT_ONCE = 500
_BLOCKS_PER_RETENTION = 8


class Coordinator:
    """The state of one coordinator. `report` is called with each thing that the operator should hear of."""

    def __init__(self, options: ServeOptions, tokens: Tokens, report: Callable[[str], None]) -> None:
        self.options, self.tokens, self.report = options, tokens, report
        self.store = Store(Path(options.state))
        try:
            self._load()
        except BaseException:
            self.store.database.close()
            raise
        self.on_answer: Callable[[RemoteAgent, records.TaskReply], None] = lambda *_: None
        self.counts: Counter[str] = Counter()
        self.disk_failure = ""
        self._swept_at = -math.inf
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
        self.counts["bytes_in"] += len(data)
        try:
            if len(data) > messages.MAX_MESSAGE_BYTES:
                raise LinkError(f"a message may have at most {messages.MAX_MESSAGE_BYTES:,} bytes")
            message = messages.decode(data)
            if isinstance(message, Bye):
                self.drop(peer)
            elif self.disk_failure:
                self._refuse(peer, "its disk is full or failing", _RETRY_SECONDS)
            elif isinstance(message, Hello):
                self._greet(peer, message, now)
            elif isinstance(message, Frame | AgentFault):
                self._take(peer, message, len(data), now)
        except InputError as error:
            self._refuse(peer, str(error), 0)

    def drop(self, peer: Peer) -> None:
        """End a session. Its streams are stale at once."""
        self._to_answer.pop(peer, None)
        if peer.agent is not None and peer.agent.peer is peer:
            peer.agent.peer = None
        peer.agent = None

    def commit(self, now: float) -> bool:
        """Write everything to disk, and only then answer. Returns whether the disk took it."""
        for moved in self._moved:
            self.store.save_position(moved.id, moved.stored, moved.checksum)
        for changed in self._changed:
            self.store.save_agent(changed.id, changed.to_state())
        self._moved, self._changed = set(), set()
        try:
            self.store.commit(now)
        except DiskError as error:
            if not self.disk_failure:
                self.report(f"{error}: nothing is acknowledged until there is room, so agents spool")
            self.disk_failure = str(error.__context__)
            return False
        self.disk_failure = ""
        owed, self._to_answer = self._to_answer, {}
        for peer, nonce in owed.items():
            if (agent := peer.agent) is not None:
                welcome = None if nonce is None else Welcome(nonce, agent.stored, agent.checksum)
                self._send(peer, welcome or agent.acknowledgement(now))
        return True

    def maintain(self, now: float) -> None:
        """Notice silent agents and expire old history. Call it about once a second."""
        for agent in self.fleet.agents.values():
            if agent.was_live != agent.is_live(now):
                agent.was_live = not agent.was_live
                self.fleet.changed.update(agent.streams.values())
            overdue = _ABANDON_SECONDS + messages.HEARTBEATS_UNTIL_STALE * agent.settings.heartbeat
            if (peer := agent.peer) is not None and now - peer.heard_at > overdue:
                self.drop(peer)
                peer.close()
        if now - self._swept_at > _SWEEP_SECONDS:
            self._swept_at = now
            self.fleet.forget_unused_agents()
        if self.settings.retention and self.commit(now):
            self._expire(self.settings.retention)

    def command(self, agent: RemoteAgent, kind: str, body: dict[str, Any], durable: bool = True) -> int:
        """Have an agent do something, now or when it is back. Returns the command's id."""
        # From the clock, so that ids still grow after a restore from a backup.
        agent.last_command = max(agent.last_command + 1, time.time_ns() // 1000)
        command = Command(agent.last_command, kind, body)
        agent.commands.append(command)
        if durable:
            self.store.save_command(agent.id, command)
        self._changed.add(agent)
        if agent.peer is not None:
            self._to_answer.setdefault(agent.peer, None)
        return command.id

    def configure(self, changes: Changes) -> None:
        """Change some of the coordinator's settings, and store the change."""
        self.settings: CoordinatorSettings = self.settings.changed(changes)
        self.alerts.correlator.settings = self.settings.scope
        self._own_changes: Changes = merged(self._own_changes, changes)
        self.store.save_setting("settings", self._own_changes)

    def _load(self) -> None:
        options, store = self.options, self.store
        share = [options.shard, options.shards]
        if (kept := store.setting("shard", share)) != share:
            raise InputError(f"{options.state}: this state is that of shard {kept[0]} of {kept[1]}")
        store.save_setting("shard", share)
        self.fleet, self.alerts = LiveFleet(store), Alerts(store, options)
        self.settings, self._own_changes = CoordinatorSettings(), {}
        self.configure(known_only(store.setting("settings", {}), self.settings.to_dict()))
        if options.retention is not None:
            self.configure({"retention": options.retention})
        if options.retune is not None:
            self.configure({"drift": {"retune": options.retune}})

    def _greet(self, peer: Peer, hello: Hello, now: float) -> None:
        grant, options = self._admit(peer, hello), self.options
        agent = self.fleet.agents.get(hello.agent)
        if agent is None:
            if len(self.fleet.agents) >= options.max_streams + records.MAX_STREAMS:
                raise InputError("this coordinator knows too many agents")
            agent = self.fleet.agents[hello.agent] = RemoteAgent(hello.agent, owner=grant.name)
        elif agent.owner not in ("", grant.name) and self.tokens.has(agent.owner):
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
        agent.greet(peer)
        agent.label, agent.owner = hello.label[:_MAX_TEXT], grant.name
        # The token may be narrower than when these were opened, and its heartbeats must not keep them live.
        for stream in [each for each in agent.streams.values() if not grant.may_write(each.state.name)]:
            self.fleet.release(stream)
            stream.save()
        if hello.void > agent.stored:
            agent.stored, agent.checksum = hello.void, 0
        self._moved.add(agent)
        self._changed.add(agent)
        self._to_answer[peer] = hello.nonce

    def _admit(self, peer: Peer, hello: Hello) -> Grant:
        options = self.options
        if hello.version != messages.VERSION:
            raise InputError(f"it speaks link version {messages.VERSION}, not {hello.version}")
        grant = self.tokens.grant(hello.token)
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
        if wait := agent.rate.wait_time(self.options.max_rate, now):
            limit = f"{self.options.max_rate:,} readings a second"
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
            agent.behind, agent.fault = bool(message.flags & Flags.BEHIND), ""
            if not message.flags & Flags.OLD:
                agent.heard_at = now
        if message.flags & Flags.ASK:
            self._to_answer.setdefault(peer, None)

    def _apply(self, peer: Peer, agent: RemoteAgent, frame: Frame, now: float) -> None:
        assert peer.grant is not None
        ingest = Ingest(
            self.fleet,
            self.store,
            self.alerts,
            self.options,
            self.settings.drift,
            self.on_answer,
            agent,
            peer.grant,
            frame.number,
            now,
        )
        for record in records.unpack(frame.payload):
            ingest.apply(record)
        agent.stored, agent.checksum = frame.number, crc32(frame.payload)
        agent.rate.charge(ingest.readings)
        self.counts.update(frames=1, resyncs=ingest.resyncs)
        self._moved.add(agent)
        if ingest.agent_changed:
            self._changed.add(agent)
            if agent.resyncs or agent.commands:
                self._to_answer.setdefault(peer, None)

    def _refuse(self, peer: Peer, reason: str, retry: float) -> None:
        self.counts["refusals"] += 1
        self.drop(peer)
        self._send(peer, Refusal(reason, retry))
        if not retry:
            peer.close()

    def _send(self, peer: Peer, message: Message) -> None:
        data = messages.encode(message)
        self.counts["bytes_out"] += len(data)
        peer.send(data)

    def _expire(self, retention: float) -> None:
        moment = time.time()
        self.store.expire(moment - retention, _EXPIRE_AT_ONCE)
        # A slow stream's block would never fill, and so never expire.
        cut_before = moment - retention / _BLOCKS_PER_RETENTION
        aged = (each for each in self.fleet.streams.values() if each.state.block_opened_at < cut_before)
        for stream, _ in zip(
            (each for each in aged if each.open_block()), range(_EXPIRE_AT_ONCE), strict=False
        ):
            stream.cut_block()
