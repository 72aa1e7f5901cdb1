"""One group's wire, from its `OpenGroup` on: ticks in, parts out."""

from collections.abc import Callable, Mapping

import numpy as np

from client.agent.groups.silence import SilenceTest
from client.agent.groups.slots import SlotMap
from client.agent.options import Profile
from client.agent.session.profiles import Profiles
from client.agent.storage.journal import MemberEntry
from client.agent.storage.ticks import Ticks
from fedmon.core.arrays import Floats, Ints
from fedmon.link.groups import (
    MAX_FRAME_VALUES,
    MAX_JOINS,
    GroupFrame,
    GroupPart,
    Member,
    Members,
    view_checksum,
)
from fedmon.link.records import CONFIRM_ROWS
from fedmon.protocol.bounds.tracker import GroupBounds
from fedmon.protocol.policies.compact.group import GroupEncoder


class OutgoingWire:
    """Holds ticks back until `flush`, or until a frame is full.

    Args:
        row: The number of the first tick.
        spacing: Ticks of the clock between readings, or 0.
        member: Looks a stream up by its number.
        send: Takes each part.
        floors: For counters, by number, the last view that an earlier wire gave them.
    """

    def __init__(
        self,
        row: int,
        spacing: int,
        profiles: Profiles,
        member: Callable[[int], MemberEntry],
        send: Callable[[GroupPart], None],
        floors: Mapping[int, float],
    ) -> None:
        self.rows = self.confirmed = row
        """Ticks that it has taken, and those that are in frames."""
        self.has_news = False
        """The view that the coordinator has is not true of every tick that is held."""
        self._spacing, self._profiles, self._member, self._send = spacing, profiles, member, send
        self._floors = dict(floors)
        self._encoder, self._silence, self._tracker = GroupEncoder(), SilenceTest(), GroupBounds()
        self._coded = SlotMap(self._join, self._leave)
        self._tracked = SlotMap(self._track, self._tracker.leave)
        self._left: list[int] = []
        self._joined: list[Member] = []
        self._held: list[tuple[Ints, Floats, Floats]] = []
        self._counter_views = np.empty(0)
        """By slot, the latest view of each counter that is not exact. Others have NaN."""
        self._inexact_counters: set[int] = set()
        self._last_time = self._checksum = 0

    def learn(self, ticks: Ticks) -> None:
        """Let the bounds learn from ticks before the first."""
        self._bounds(ticks)

    def seat(self, numbers: Ints) -> None:
        """Change the members to these, if they differ, and tell the coordinator."""
        if not self._coded.fits(numbers):
            self.flush()
            self._seat(numbers)

    def push(self, ticks: Ticks) -> int:
        """Take ticks. Returns how many messages a deadband would have sent for them."""
        self.seat(ticks.numbers)
        deadband = 0
        most = min(max(MAX_FRAME_VALUES // self._coded.width, 1), CONFIRM_ROWS)
        while len(ticks.times):
            room = most - (self.rows - self.confirmed)
            deadband += self._hold(ticks.rows(0, room))
            ticks = ticks.rows(room)
            if self.rows - self.confirmed == most:
                self.flush()
        return deadband

    def take_wild(self) -> list[tuple[int, float]]:
        """List the members whose range has just left out a wild reading for the first time, with it."""
        tracked = self._tracked
        wild = self._tracker.take_wild()
        return [(int(tracked.numbers[tracked.slots == slot][0]), reading) for slot, reading in wild]

    def flush(self) -> None:
        """Put the ticks that are held into a frame."""
        if not self._held:
            return
        times, values, bounds = (np.concatenate(column) for column in zip(*self._held, strict=True))
        encoded = self._encoder.encode(times, values, bounds)
        self._checksum = view_checksum(self._checksum, times, encoded.views)
        self._silence.sent(encoded.views[-1], encoded.bounds[-1])
        self._note_floors(encoded.views)
        self._held, self.confirmed, self.has_news = [], self.rows, False
        self._send(GroupFrame(encoded.frame, self._checksum))

    def floors(self) -> dict[int, float]:
        """List what the next wire needs, so that no counter's view falls where that one starts."""
        if not self._inexact_counters:
            return self._floors
        views = self._counter_views[self._coded.slots]
        known = np.isfinite(views)
        return self._floors | dict(
            zip(self._coded.numbers[known].tolist(), views[known].tolist(), strict=True)
        )

    def update(self, number: int, old: Profile, new: Profile) -> None:
        """Take up a member's new profile from the next tick on."""
        if (slot := self._coded.slot_of(number)) is None:
            return
        self.flush()
        if (tracked := self._tracked.slot_of(number)) is not None:
            self._tracker.change(tracked, new.bound, new.coded_kind)
        if old.kind != new.kind or old.bound.of_reading != new.bound.of_reading:
            self.rejoin(number)
        if old.thresholds != new.thresholds:
            self._set_thresholds(slot, new)
        self._note_kind(slot, new)
        self.has_news = True

    def set_plan(self, number: int) -> None:
        """Take up a member's new plan."""
        if (slot := self._coded.slot_of(number)) is not None:
            self.flush()
            self._encoder.set_plan(slot, self._profiles.tuned[number], self.rows)

    def rejoin(self, number: int) -> None:
        """Tell the coordinator of a member again, at the next tick."""
        self._coded.renew(number)

    def _hold(self, ticks: Ticks) -> int:
        values, bounds = self._coded.spread(ticks.values), self._coded.spread(self._bounds(ticks), 0.0)
        holds, deadband = self._silence.scan(values, bounds)
        steps = np.diff(ticks.times, prepend=self._last_time)
        self.has_news |= not holds or bool(self._spacing and (steps != self._spacing).any())
        self._held.append((ticks.times, values, bounds))
        self.rows, self._last_time = self.rows + len(steps), int(ticks.times[-1])
        return deadband

    def _bounds(self, ticks: Ticks) -> Floats:
        self._tracked.follow(ticks.numbers)
        return self._tracker.bounds(self._tracked.spread(ticks.values))[:, self._tracked.slots]

    def _seat(self, numbers: Ints) -> None:
        staying = set(numbers.tolist())
        self._floors = {number: view for number, view in self.floors().items() if number in staying}
        self._coded.follow(numbers)
        left, joined, self._left, self._joined = self._left, self._joined, [], []
        for start in range(0, max(len(joined), 1), MAX_JOINS):
            if left or joined:
                self._send(Members(() if start else left, joined[start : start + MAX_JOINS]))
        more = self._coded.width - len(self._counter_views)
        self._counter_views = np.pad(self._counter_views, (0, more), constant_values=np.nan)
        self._counter_views[[member.slot for member in joined]] = np.nan
        self.has_news = True

    def _join(self, number: int, slot: int) -> None:
        member = self._member(number)
        profile, floor = self._profiles.of(member), self._floors.get(number, -np.inf)
        taken = self._encoder.join(profile.kind, profile.bound.of_reading, floor=floor)
        assert taken == slot, "the coder and the slot map both take the lowest free slot"
        if (plan := self._profiles.plan(member)) is not None:
            self._encoder.set_plan(slot, plan, self.rows)
        self._silence.join(slot, profile.bound.of_reading, profile.kind == "counter")
        self._set_thresholds(slot, profile, is_new=True)
        self._note_kind(slot, profile)
        self._joined.append(Member(slot, number, member.name, *self._profiles.announcement(member)))

    def _leave(self, slot: int) -> None:
        self._encoder.leave(slot)
        self._inexact_counters.discard(slot)
        self._left.append(slot)

    def _track(self, number: int, slot: int) -> None:
        profile = self._profiles.of(self._member(number))
        self._tracker.join(slot, profile.bound, profile.coded_kind)

    def _set_thresholds(self, slot: int, profile: Profile, is_new: bool = False) -> None:
        self._silence.set_thresholds(slot, profile.thresholds)
        if profile.thresholds or not is_new:
            self._encoder.set_thresholds(slot, profile.thresholds)

    def _note_kind(self, slot: int, profile: Profile) -> None:
        if profile.kind == "counter" and (profile.bound.amount or profile.bound.of_reading):
            self._inexact_counters.add(slot)

    def _note_floors(self, views: Floats) -> None:
        if self._inexact_counters:
            slots = np.fromiter(self._inexact_counters, np.int64)
            own = np.vstack([self._counter_views[slots], views[:, slots]])
            latest = len(own) - 1 - np.isfinite(own)[::-1].argmax(axis=0)
            self._counter_views[slots] = own[latest, np.arange(len(slots))]
