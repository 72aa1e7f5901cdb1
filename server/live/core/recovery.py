"""Bringing groups back after a restart, by replaying their logs from a checkpoint."""

from collections import defaultdict
from contextlib import suppress

from fedmon.core.convert import from_plain
from fedmon.core.errors import InputError
from server.live.core.dates import needs_check
from server.live.core.fleet import LiveFleet
from server.live.core.group import GroupState, LiveGroup
from server.live.core.group_wire import DecodedTicks, GroupWire, SegmentStart, log_entries
from server.live.core.stream import LiveStream
from server.live.storage import history
from server.live.storage.segments import Segment, ticks_per_segment


def recover_groups(fleet: LiveFleet) -> None:
    """Rebuild each open group, and the segments of closed ones that were not sealed yet."""
    members = defaultdict(list)
    for stream in fleet.streams.values():
        if stream.state.span is not None:
            members[stream.state.span.group].append(stream)
    # JSON has made text of the slots that key `refused`.
    states = (
        from_plain(GroupState, saved, "a group's stored state", from_text=True)
        for saved in fleet.store.groups()
    )
    groups = {state.id: LiveGroup(state, fleet) for state in states}
    for number in fleet.store.segments.logged_groups():
        group = groups.get(number)
        is_open = group is not None and group.state.closed_at is None
        _Replay(fleet, number, group if is_open else None, members[number]).run()


class _Replay:
    """Replays one group's log. With no `group`, only its history is wanted."""

    def __init__(
        self, fleet: LiveFleet, number: int, group: LiveGroup | None, members: list[LiveStream]
    ) -> None:
        self._fleet, self._store, self._group = fleet, fleet.store, group
        self._chain = fleet.store.segments.logged(number)
        self._unsealed = [segment for segment, sealed in self._chain if not sealed]
        self._members = members
        self._unseated = sorted(members, key=_first_tick, reverse=True)

    def run(self) -> None:
        group, segments = self._group, self._store.segments
        for segment in self._unsealed:
            segments.hold(segment)
        wire = self._replay()
        *earlier, last = self._unsealed
        for segment in earlier:
            segments.finish(segment, is_last=False)
        if group is None:
            return segments.finish(last, is_last=True)
        while self._unseated:
            group.seat(self._unseated.pop())
        group.wire, group.segment = wire, last
        if wire is None:
            return self._give_up(group)
        for stream in self._members:
            stream.show()
            if stream.state.span and needs_check(stream, group.state.origin):
                group.doubted.add(stream.state.span.slot)

    def _replay(self) -> GroupWire | None:
        """Replay from the latest sound checkpoint that will do. Returns the wire, if it came to the end."""
        chain = [segment for segment, _ in self._chain]
        for start in reversed(range(chain.index(self._unsealed[0]) + 1)):
            with suppress(InputError):
                checkpoint = SegmentStart.load(self._store.segments.checkpoint(chain[start]))
                break
        else:
            return None
        self._restore_members(checkpoint)
        try:
            for segment in chain[start:]:
                self._replay_segment(segment, checkpoint.wire)
        except InputError:
            return None
        return checkpoint.wire

    def _restore_members(self, checkpoint: SegmentStart) -> None:
        """Start those that joined before the checkpoint from there. The others start from their own state."""
        places = {stream: place for place, stream in enumerate(checkpoint.ids.tolist())}
        for stream in self._members:
            if _first_tick(stream) < checkpoint.wire.row:
                self._fleet.table.progress[stream.index] = checkpoint.progress[places[stream.state.id]]
        if self._group is not None:
            self._group.state.row, self._group.state.latest = checkpoint.wire.row, checkpoint.wire.latest

    def _replay_segment(self, segment: Segment, wire: GroupWire) -> None:
        log, ticks = self._store.database.read(segment.id), ticks_per_segment(len(self._fleet.streams))
        segment.log_size = len(log)
        for record in log_entries(log):
            if not isinstance(frame := wire.feed(record), DecodedTicks):
                continue
            if segment in self._unsealed:
                segment.table.append(*frame.decoded, ticks)
            if self._group is not None:
                while self._unseated and _first_tick(self._unseated[-1]) <= frame.row:
                    self._group.seat(self._unseated.pop())
                self._group.record(frame)

    def _give_up(self, group: LiveGroup) -> None:
        """Keep what could be read, and close the group. Its agent then sends the rest again."""
        held = [each.first + each.table.ticks for each in self._unsealed if each.table.ticks]
        group.state.row = max(held, default=self._unsealed[0].first)
        for stream in self._members:
            stream.progress = history.with_last_reading(self._store, stream)
        group.close()


def _first_tick(stream: LiveStream) -> int:
    assert stream.state.span is not None
    return stream.state.span.first
