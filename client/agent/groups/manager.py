"""All of an agent's groups: giving them their turns, and letting go of what is over."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from client.agent.groups.group import AgentGroup
from client.agent.groups.roster import Roster
from client.agent.options import Source
from client.agent.session.cadence import LEAST_UNPACED_WAIT
from client.agent.session.context import Context
from client.agent.session.placement import LiveColumns
from client.agent.session.shard import ShardSession
from client.agent.storage import journal
from client.agent.storage.journal import GroupEntry, GroupExtras, MemberEntry
from fedmon.core.arrays import Ints
from fedmon.core.markers import is_stale
from fedmon.link.clocks import AHEAD_SECONDS
from fedmon.link.messages import CONFIRM_HEARTBEATS, HEARTBEATS_UNTIL_STALE
from fedmon.link.records import Quiet

KEPT_THOUGH_GONE = 1000
"""Up to so many streams that seem gone stay, so that one which is only slow keeps what it has learned."""
_GROWTH_PER_SWEEP = 1.25
_RECALLED_BLOCKS = 16
"""A member with no reading in so many blocks has gone, and a restart does not search further for its last."""


class Groups:
    def __init__(self, context: Context) -> None:
        self._context, self.roster = context, Roster()
        self.roster.add(journal.load_members(context.journal))
        self.by_number: dict[int, AgentGroup] = {}
        self._emptied: dict[int, int] = {}
        """For each group with no member left, a frame by which the coordinator has heard of that."""
        self._sweep_at_size = KEPT_THOUGH_GONE
        for state, extras in journal.load_groups(context.journal):
            group = self.by_number[state.number] = AgentGroup(state, extras, self.roster, context)
            group.numbers = self.roster.numbers[self.roster.table["group"] == state.number]
            blocks = islice(group.history.backwards(), _RECALLED_BLOCKS)
            self.roster.recall(group.numbers, group.assembler.waiting, blocks)

    def __iter__(self) -> Iterator[AgentGroup]:
        return iter(self.by_number.values())

    @property
    def is_busy(self) -> bool:
        """Whether some group has yet to catch up."""
        return any(group.is_behind for group in self)

    def of_shard(self, shard: ShardSession) -> list[AgentGroup]:
        return [group for group in self if group.shard is shard]

    def holding(self, number: int) -> AgentGroup | None:
        """Find the group that has this number, or whose member has."""
        member = self.roster.by_number.get(number)
        return self.by_number.get(member.group if member else number)

    def create(self, key: str, source: Source, shard: int, target: str = "") -> AgentGroup:
        (number,), origin = self._context.new_numbers(1), source.origin or self._context.agent
        state = GroupEntry(number, shard, key, origin, source.clock, source.adaptive, target)
        group = self.by_number[number] = AgentGroup(state, GroupExtras(), self.roster, self._context)
        return group

    def enrol(self, members: Sequence[MemberEntry]) -> None:
        """Add streams, whose numbers ascend and are above all others, to their groups."""
        self.roster.add(members)
        joining: dict[int, list[int]] = {}
        for member in members:
            journal.save_member(self._context.journal, member)
            joining.setdefault(member.group, []).append(member.number)
        for number, numbers in joining.items():
            group = self.by_number[number]
            group.numbers = np.concatenate([group.numbers, numbers])
            group.state.ended &= group.wire is None
            self._emptied.pop(number, None)

    def split(self, samples: LiveColumns) -> Iterator[tuple[AgentGroup, LiveColumns]]:
        """Sort members' readings by their groups."""
        owners = self.roster.table["group"][self.roster.rows_of(samples.streams)]
        return ((self.by_number[number], own) for number, own in samples.by(owners))

    def step(self, now: float) -> None:
        for group in self:
            was_behind = group.is_behind
            group.step(now)
            if was_behind and not group.is_behind:
                self._reclaim(group.former_names)

    def beat(self, now: float, heartbeat: float, is_offline_turn: bool) -> None:
        """Confirm the ticks that are held where that costs no packet of its own, and keep the pace true."""
        ages = [_age_to_confirm(shard, now, heartbeat, is_offline_turn) for shard in self._context.shards]
        for group in self:
            if group.wire is None or group.is_behind or not group.rows:
                continue
            age, held = ages[group.state.shard], group.rows - group.wire.confirmed
            if held <= self._context.options.max_delay and not group.events:
                age = math.inf
            elif group.cadence.is_predicted and not group.events:
                age += (CONFIRM_HEARTBEATS - 1) * heartbeat
            if now - group.confirmed_at >= age:
                group.confirm(now)
            if note := group.cadence.check(now, heartbeat):
                if not group.cadence.is_predicted:
                    group.confirm(now)
                group.note(note)

    def sweep(self, now: float, heartbeat: float, is_due: bool) -> None:
        """Tell of members that have fallen silent, and forget those that have gone."""
        roster = self.roster
        if not self.by_number or (not is_due and len(roster.numbers) < self._sweep_at_size):
            return
        roster.start_waiting(now)
        self._report_silent(now, heartbeat)
        live = [group.state.number for group in self if not group.is_recorded and not group.is_behind]
        latest = round((time.time() + AHEAD_SECONDS) * 1000)
        gone = roster.gone(now, latest) & np.isin(roster.table["group"], live)
        if np.count_nonzero(gone) > KEPT_THOUGH_GONE:
            self.remove(self._dispensable(roster.numbers[gone]), now)
        self._sweep_at_size = max(round(len(roster.numbers) * _GROWTH_PER_SWEEP), KEPT_THOUGH_GONE)
        self._delete_emptied()

    def remove(self, numbers: Ints, now: float) -> None:
        """Take streams out of their groups, and forget them."""
        for owner in np.unique(self.roster.table["group"][self.roster.rows_of(numbers)]).tolist():
            self.by_number[owner].dismiss(numbers, now)
        for member in self.roster.remove(numbers):
            self.by_number[member.group].remember(member)
            journal.delete_detector(self._context.journal, member.number)

    def delete(self, group: AgentGroup) -> None:
        """Forget a group, with its members and its history."""
        self.roster.remove(group.numbers)
        group.history.delete()
        journal.delete_group(self._context.journal, group.state.number)
        del self.by_number[group.state.number]
        self._emptied.pop(group.state.number, None)

    def _reclaim(self, names: Iterable[str]) -> None:
        """Have streams join again whose names another group has used, in sending its past again."""
        for member in filter(None, map(self.roster.by_name.get, names)):
            if wire := self.by_number[member.group].wire:
                wire.rejoin(member.number)

    def _report_silent(self, now: float, heartbeat: float) -> None:
        """Tell of the members that are silent while their group goes on. A group speaks for itself."""
        roster, groups = self.roster, list(self)
        places = np.searchsorted(list(self.by_number), roster.table["group"])
        paced = HEARTBEATS_UNTIL_STALE * heartbeat
        least = np.array([paced if group.cadence.pace else LEAST_UNPACED_WAIT for group in groups])
        heard_at = np.array([now - group.cadence.silent_for(now) for group in groups])
        is_told = roster.table["is_quiet"] | is_stale(roster.table["last_value"].copy())
        silent = roster.silent(least[places], heard_at[places]) & ~is_told
        roster.table["is_quiet"] |= silent
        for number, place in zip(roster.numbers[silent].tolist(), places[silent].tolist(), strict=True):
            if (group := groups[place]).wire is not None and not group.cadence.is_quiet:
                group.events.append((number, Quiet()))

    def _dispensable(self, numbers: Ints) -> Ints:
        """Leave out the streams with which an operator's settings or a tuned plan would be lost."""
        tuned, members = self._context.profiles.tuned, self.roster.by_number
        return numbers[[not members[number].changes and number not in tuned for number in numbers.tolist()]]

    def _delete_emptied(self) -> None:
        for group in [each for each in self if not len(each.numbers) and each.wire is None]:
            shard, spool = group.shard, group.shard.session.spool
            if not shard.outbox:
                heard_by = self._emptied.setdefault(group.state.number, spool.last)
                if shard.has_caught_up and spool.released >= heard_by:
                    self.delete(group)


def _age_to_confirm(shard: ShardSession, now: float, heartbeat: float, is_offline_turn: bool) -> float:
    """Say how long ago a group must have been confirmed, to be confirmed again now."""
    if not shard.session.welcomed:
        return -math.inf if is_offline_turn else math.inf
    if shard.session.is_heartbeat_due(now):
        return 0.0
    return heartbeat if shard.outbox else math.inf
