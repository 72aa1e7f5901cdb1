"""Getting back in step with a coordinator: after a restart, at each new session, and when it asks.

fedmon/link/session.py has the theory. Every cure here comes down to opening a wire anew.
"""

from collections.abc import Callable

from msgspec.structs import replace

from client.agent.groups.group import AgentGroup
from client.agent.session.commands import Commands
from client.agent.session.context import Context
from client.agent.session.shard import ShardSession
from client.agent.session.stream import AgentStream
from client.agent.session.streams import StreamTable
from client.permissions import NotPermittedError
from fedmon.core.errors import InputError
from fedmon.link.messages import Ack, Welcome
from fedmon.link.records import AGENT


class Recovery:
    """Decides which wires to open anew, and from where.

    Args:
        announce: Tells a coordinator what it must know of the agent itself.
        commit: Commits at once, and returns whether the disk took it.
    """

    def __init__(
        self,
        context: Context,
        streams: StreamTable,
        commands: Commands,
        announce: Callable[[ShardSession], None],
        commit: Callable[[float], bool],
    ) -> None:
        self._context, self._streams, self._commands = context, streams, commands
        self._announce, self._commit = announce, commit
        self.has_lost = self.is_ending = False

    def resume(self, keeps_groups: bool) -> None:
        """Go on after a restart. Without `keeps_groups`, their members get wires of their own."""
        for stream in list(self._streams.singles.values()):
            if not stream.state.ended:
                stream.rewind(stream.state.confirmed)
        for group in list(self._streams.groups):
            group.resume()
            if not keeps_groups:
                for stream in self._streams.dissolve(group, 0.0):
                    stream.rewind(stream.rows)

    def welcome(self, shard: ShardSession, welcome: Welcome, now: float) -> None:
        """Act on what a coordinator says of itself, before any frame is sent to it."""
        if not self._commit(now):
            return self._wait_for_disk(shard, welcome, now)
        is_first, took_groups, spool = not shard.has_met, shard.takes_groups, shard.session.spool
        shard.meet(welcome)
        if took_groups and not shard.takes_groups:
            self._announce(shard)
        wires = self._streams.of_shard(shard)
        has_unsent = spool.last > welcome.stored and any(each.rows for each in wires)
        # The spool was coded without these thresholds. Code it again, if the history reaches that far back.
        is_outdated = self._set_thresholds(shard, welcome, now) and has_unsent
        is_outdated = is_outdated and all(not each.earliest for each in wires)
        has_groups = bool(self._streams.groups.of_shard(shard))
        if not shard.takes_groups and (has_groups or self._context.options.is_compact):
            self._context.report(
                "the coordinator is too old for the policy compact, so each stream gets a wire of its own, "
                "which takes more bytes and memory; upgrade it, and then give --policy compact"
            )
            is_outdated |= has_groups
        if is_outdated:
            self.start_over(shard, welcome.stored, now, from_start=is_first)

    def start_over(self, shard: ShardSession, stored: int, now: float, from_start: bool = False) -> None:
        """Void the spool, and open every wire anew. The coordinator asks for the rows that it lacks."""
        if not self._commit(now):
            return shard.session.greet(now)
        events, groups = shard.start_over(stored, now), self._streams.groups
        dissolved = set()
        for group in () if shard.takes_groups else groups.of_shard(shard):
            events += group.events
            dissolved.update(self._streams.dissolve(group, now))
        shard.outbox.clear()
        shard.is_recovering = not from_start
        self._announce(shard)
        for each in self._streams.of_shard(shard):
            each.rewind(0 if from_start or each in dissolved else each.rows)
        for event in events:
            if (owner := groups.holding(event[0])) is not None:
                owner.events.append(event)
            elif event[0] == AGENT or event[0] in self._streams.numbered:
                shard.outbox.append(event)
        self._commit(now)

    def answer(self, shard: ShardSession, ack: Ack, now: float, can_write: bool) -> None:
        """Meet the requests in an acknowledgement, and note which of them are still to be waited for."""
        waiting = []
        for request in ack.resyncs:
            number, groups = request.stream, self._streams.groups.by_number
            target: AgentStream | AgentGroup | None = self._streams.numbered.get(number) or groups.get(number)
            if target is not None:
                if can_write:
                    self.has_lost |= shard.resync.answer(request, target, now, self.is_ending)
                # A request stays open until the wire is opened anew, which takes a reading that may be sent.
                if target.last_time is not None and (
                    request.after is None or target.last_time > request.after
                ):
                    waiting.append(request)
        shard.last_ack = replace(ack, resyncs=waiting)
        if shard.is_recovering and ack.stored > shard.session.spool.void:
            shard.is_recovering = any(request.stream in self._streams.groups.by_number for request in waiting)

    def _set_thresholds(self, shard: ShardSession, welcome: Welcome, now: float) -> bool:
        try:
            return self._commands.set_thresholds(shard, welcome.thresholds, now)
        except (NotPermittedError, InputError) as error:
            self._context.report(f"the coordinator's thresholds are not kept: {error}")
            return False

    def _wait_for_disk(self, shard: ShardSession, welcome: Welcome, now: float) -> None:
        """With no room to code anything anew, send what is spooled only if the coordinator can read it."""
        shard.meet(welcome)
        self._set_thresholds(shard, welcome, now)
        if not shard.takes_groups and self._streams.groups.of_shard(shard):
            shard.session.greet(now + self._commands.settings.heartbeat)
