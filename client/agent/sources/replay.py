"""Playing recorded streams. A replay that was stopped carries on where its state folder says."""

import math
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from hashlib import sha256

import numpy as np

from client.agent.groups.group import AgentGroup
from client.agent.groups.history import Readings, columns
from client.agent.groups.recordings import cohorts, table_of
from client.agent.options import Source
from client.agent.runner import Runner
from client.agent.session.core import AgentCore
from client.agent.session.stream import check_clocks
from fedmon.core.errors import InputError
from fedmon.core.markers import is_absent
from fedmon.core.stream import Stream
from fedmon.link.groups import MAX_FRAME_VALUES
from fedmon.link.records import CONFIRM_ROWS

_SHORTEST_PAUSE = 0.02
_CHECKED_ROWS = 4096


class Replay:
    """Gives each stream `rate` readings a second, or as many as the link takes. None is ever dropped.

    Make it before the agent connects, since a coordinator may ask for any reading.
    """

    def __init__(self, runner: Runner, recordings: Sequence[Stream], rate: float | None) -> None:
        self._runner, self._recordings, self._rate = runner, recordings, rate
        with runner.using() as core:
            self._players = self._load(core)
        self.played = sum(player.played for player in self._players)
        """Readings that this state had played before."""

    def play(self, stop: threading.Event) -> None:
        """Play until the recordings end, or `stop` is set."""
        start, played, rate = time.monotonic(), 0, self._rate
        while self._players and not stop.is_set():
            due = CONFIRM_ROWS if rate is None else math.floor((time.monotonic() - start) * rate) + 1 - played
            if due > 0:
                count = min(due, *(player.most_rows for player in self._players))
                self._advance(count, stop)
                played += count
            if rate is not None and self._players and (due <= 0 or count == due):
                stop.wait(max(start + played / rate - time.monotonic(), _SHORTEST_PAUSE))

    def _advance(self, count: int, stop: threading.Event) -> None:
        playing = []
        for player in self._players:
            with self._runner.using(wait=True) as core:
                if player.is_void(core):
                    self._players = self._load(core)
                    return
                if stop.is_set() or player.advance(core, count):
                    playing.append(player)
        self._players = playing

    def _load(self, core: AgentCore) -> list["_SinglePlayer | _GroupPlayer"]:
        pace, members = 1 / self._rate if self._rate else 0.0, core.table.roster.by_name
        for cohort in _new_groups(core, self._recordings):
            _make_group(core, cohort)
        grouped: dict[int, dict[int, Stream]] = {}
        players: list[_SinglePlayer | _GroupPlayer] = []
        for recorded in self._recordings:
            if member := members.get(recorded.name):
                grouped.setdefault(member.group, {})[member.number] = recorded
            else:
                players.append(_SinglePlayer(core, recorded, pace))
        groups = core.table.groups.by_number
        return players + [_GroupPlayer(groups[number], own, pace) for number, own in grouped.items()]


class _SinglePlayer:
    most_rows = CONFIRM_ROWS

    def __init__(self, core: AgentCore, recorded: Stream, pace: float) -> None:
        source = Source(
            recorded.clock, pace, origin=_fingerprint(core, core.options.single_policy, [recorded])
        )
        self._recorded = recorded
        self._stream = stream = core.stream(recorded.name, source, recorded.metadata)
        self.played = _played(
            recorded, stream.history.read(stream.rows - _CHECKED_ROWS, stream.rows), stream.rows
        )
        stream.attach(replace(source, recording=recorded, first_row=stream.rows - self.played))
        if stream.state.ended:
            stream.rewind(stream.rows)  # Has the coordinator still got it? If not, it will ask.

    def is_void(self, core: AgentCore) -> bool:
        return False

    def advance(self, core: AgentCore, count: int) -> bool:
        """Play the next readings. Returns whether there are more."""
        stream, part = self._stream, self._recorded[self.played : self.played + count]
        if len(part):
            core.take(stream, part.times, part.values, time.monotonic())
        self.played += len(part)
        if self.played == len(self._recorded) and not stream.state.ended:
            stream.end()
        return self.played < len(self._recorded)


class _GroupPlayer:
    def __init__(self, group: AgentGroup, recordings: Mapping[int, Stream], pace: float) -> None:
        self._group, self._at = group, 0
        for recorded in recordings.values():
            check_clocks(recorded.name, group.clock, recorded.clock)
        played = self._count_played(recordings)
        self.played, self._ticks = sum(played), table_of(recordings)
        self.most_rows = min(max(MAX_FRAME_VALUES // len(recordings), 1), CONFIRM_ROWS)
        is_there = ~is_absent(self._ticks.values)
        row = int(np.searchsorted(np.cumsum(is_there.sum(axis=1)), self.played, "right"))
        if is_there[:row].sum(axis=0).tolist() == played and row <= group.rows:
            self._at = row
            if len(recordings) == len(group.numbers):
                group.recording = group.rows - row, self._ticks
        else:
            counts = zip(sorted(recordings), played, strict=True)
            self._ticks = table_of({number: recordings[number][count:] for number, count in counts})
        group.attach(Source(next(iter(recordings.values())).clock, pace), time.monotonic())
        if group.state.ended:
            group.rewind(group.state.confirmed)  # Has the coordinator still got it? If not, it will ask.

    def is_void(self, core: AgentCore) -> bool:
        """Say whether the group has been given up, because its coordinator takes none."""
        return self._group.state.number not in core.table.groups.by_number

    def advance(self, core: AgentCore, count: int) -> bool:
        """Play the next ticks. Returns whether there are more."""
        ticks, now = self._ticks.rows(self._at, self._at + count), time.monotonic()
        if len(ticks.times):
            core.table.roster.note_ticks(ticks, now)
            self._group.take_ticks(ticks, now)
        self._at += len(ticks.times)
        if self._at == len(self._ticks.times):
            self._group.finish(True, now)
        return self._at < len(self._ticks.times)

    def _count_played(self, recordings: Mapping[int, Stream]) -> list[int]:
        """Count for each member, in the order of their numbers, the readings that it has."""
        group = self._group
        if group.last_time is None:
            return [0] * len(recordings)
        tails = dict(columns(group, group.rows - _CHECKED_ROWS, recordings))
        return [
            _played(recorded, tails[number], len(tails[number][0]))
            if number in tails
            else int(np.searchsorted(recorded.times, group.last_time, "right"))
            for number, recorded in sorted(recordings.items())
        ]


def _new_groups(core: AgentCore, recordings: Sequence[Stream]) -> Iterator[list[Stream]]:
    """Choose the new recordings that make a group: those that were read together, shard by shard."""
    new = [each for each in recordings if core.makes_groups and len(each) and not core.table.named(each.name)]
    for cohort in cohorts(new):
        if len(cohort) > 1 or core.options.is_compact:
            for shard in (shard for shard in core.shards if shard.takes_groups):
                if own := [each for each in cohort if core.context.shard_of(each.name) is shard]:
                    yield own


def _make_group(core: AgentCore, cohort: Sequence[Stream]) -> None:
    table, first = core.table, cohort[0]
    described = [table.admit(each.name, each.metadata, ahead) for ahead, each in enumerate(cohort)]
    source = Source(first.clock, origin=_fingerprint(core, "compact", cohort))
    group = table.groups.create("replay", source, core.context.shard_of(first.name).number)
    table.enrol(
        ((each.name, group, own) for each, own in zip(cohort, described, strict=True)), time.monotonic()
    )


def _fingerprint(core: AgentCore, policy: str, recordings: Sequence[Stream]) -> str:
    """Identify recordings: the same readings to the same bound give the same view from any agent."""
    settings = core.options.settings.streams
    digest = sha256(f"{settings.error_bound!r} {policy} {recordings[0].clock}".encode())
    for recorded in recordings:
        digest.update(recorded.times.tobytes())
        digest.update(recorded.values.tobytes())
    return digest.hexdigest()[:16]


def _played(recorded: Stream, tail: Readings, rows: int) -> int:
    """Count the recording's readings that a stream has, of which `tail` are the last and `rows` all.

    It has none if the recording starts after its last.
    """
    times, values = tail
    if not len(times) or recorded.times[0] > times[-1]:
        return 0
    repeats = int((times == times[-1]).sum())
    for played in (rows, int(np.searchsorted(recorded.times, times[-1])) + repeats):
        count = min(played, len(times))
        same = recorded[played - count : played]
        if np.array_equal(same.times, times[-count:]) and np.array_equal(same.values, values[-count:], True):
            return played
    raise InputError(
        f"{recorded.name}: this state folder has played other readings under this name; "
        "use another --state, and --prefix if the coordinator is the same"
    )
