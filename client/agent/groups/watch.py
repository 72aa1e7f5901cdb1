"""A group's detectors. A member whose detectors are all off has no state here."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from client.agent.groups.slots import SlotMap
from client.agent.options import Profile
from client.agent.session.profiles import Profiles
from client.agent.storage import journal
from client.agent.storage.journal import GroupEntry, MemberEntry
from client.agent.storage.ticks import Ticks
from fedmon.core.arrays import Ints
from fedmon.core.errors import InputError
from fedmon.detect.bank import DetectorBank
from fedmon.link.records import DetectedEvent
from fedmon.storage.database import Database


class GroupWatch:
    """Follows the members of the ticks that it is given. `member` looks one up by its number."""

    def __init__(
        self, state: GroupEntry, member: Callable[[int], MemberEntry], profiles: Profiles, database: Database
    ) -> None:
        self._state, self._member, self._profiles, self._database = state, member, profiles, database
        self._bank, self._slots = DetectorBank(state.clock), SlotMap(self._join, self._leave)
        self._watched: dict[int, int] = {}
        """The members that have a detector on, by their slots."""

    def update(self, ticks: Ticks) -> list[tuple[int, DetectedEvent]]:
        """Look at the next ticks. Returns the events, each with its stream's number."""
        self._slots.follow(ticks.numbers)
        if not self._watched:
            return []
        events = self._bank.update(ticks.times, self._slots.spread(ticks.values))
        return [(int(event.node), DetectedEvent.of(event)) for event in events]

    def configure(self, number: int, old: Profile, new: Profile) -> None:
        """Take up a member's new profile."""
        if (slot := self._slots.slot_of(number)) is None:
            return
        if old.kind == new.kind and slot in self._watched and new.is_watched:
            self._bank.configure(slot, new.detectors(self._state.adaptive))
        else:
            self._leave(slot)
            self._join(number, slot)

    def keep_only(self, numbers: Ints) -> None:
        """Forget the members that are not among these."""
        self._slots.follow(np.intersect1d(self._slots.numbers, numbers))

    def save(self, is_chosen: Callable[[int], bool]) -> None:
        """Save the detectors of the chosen members."""
        for slot, number in self._watched.items():
            if is_chosen(number):
                journal.save_detector(self._database, number, self._bank.snapshot(slot))

    def _join(self, number: int, slot: int) -> None:
        profile = self._profiles.of(self._member(number))
        if not profile.is_watched:
            return
        self._watched[slot] = number
        self._bank.join(slot, str(number), profile.kind, profile.detectors(self._state.adaptive))
        if snapshot := journal.load_detector(self._database, number):
            with suppress(InputError):  # From another version of fedmon. It only has to learn again.
                self._bank.restore(slot, snapshot)

    def _leave(self, slot: int) -> None:
        self._watched.pop(slot, None)
        self._bank.leave(slot)
