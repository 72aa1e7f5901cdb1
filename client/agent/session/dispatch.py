"""Taking a batch of live readings: each finds its stream, and its time on that stream's clock."""

import time
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from client.agent.batch import UNDATED, Batch, Receipt
from client.agent.groups.forming import choose_groups
from client.agent.groups.group import AgentGroup
from client.agent.options import Source
from client.agent.session.core import AgentCore
from client.agent.session.placement import (
    NANOSECONDS_PER_TICK,
    NO_TIME,
    NOT_LATER,
    REASONS,
    TAKEN,
    LiveColumns,
    Placed,
    place,
    with_gaps,
)
from client.agent.session.stream import AgentStream, check_clocks
from fedmon.core.arrays import Ints
from fedmon.core.errors import InputError
from fedmon.core.markers import is_not_a_number, is_stale
from fedmon.core.stream import Clock

_NOWHERE = 0
"""In place of a member's number: the stream is in no group."""


def take_batch(core: AgentCore, batch: Batch, now: float) -> Receipt:
    """Give the agent a batch's readings. They are safe once it has committed."""
    receipt = _Dispatch(core, batch, now).run()
    core.skipped += receipt.skipped
    return receipt


class _Dispatch:
    """One batch on its way. A stream's *key* is its place among the batch's distinct names."""

    def __init__(self, core: AgentCore, batch: Batch, now: float) -> None:
        self._core, self._batch, self._now = core, batch, now
        self._table, self._groups, self._roster = core.table, core.table.groups, core.table.roster
        self._source = _source(batch.interval, batch.adaptive, batch.is_step, batch.together)
        self._wall = time.time_ns() // NANOSECONDS_PER_TICK
        self._names, self._samples = _columns(batch)
        self._numbers = self._roster.numbers_of(self._names)
        self._singles: dict[int, AgentStream] = {}
        self._refused: dict[int, str] = {}
        self._last = np.full(len(self._names), NO_TIME)
        self._rows = np.zeros(len(self._names), np.int64)

    def run(self) -> Receipt:
        self._look_up_members()
        if not self._numbers.all():
            self._settle_others()
        receipt, samples = Receipt(), self._samples
        if self._refused:
            is_refused = np.isin(samples.streams, list(self._refused))
            receipt.problems += map(self._refused.__getitem__, samples.streams[is_refused].tolist())
            samples = samples.only(~is_refused)
        batch, spacing = self._batch, self._source.clock.spacing
        placed = place(samples, self._last, self._rows, spacing, self._wall, batch.is_step, batch.resent)
        self._account(receipt, samples, placed)
        if placed.went_back.any():
            self._go_back(np.flatnonzero(placed.went_back).tolist())
        self._hand_over(with_gaps(samples, placed, spacing, fill=not self._core.fault))
        return receipt

    def _look_up_members(self) -> None:
        keys = np.flatnonzero(self._numbers)
        known = self._roster.table[self._roster.rows_of(self._numbers[keys])]
        owners, places = np.unique(known["group"], return_inverse=True)
        groups = [self._groups.by_number[owner] for owner in owners.tolist()]
        self._last[keys] = known["last_time"]
        self._rows[keys] = np.array([group.rows for group in groups], np.int64)[places]
        for at, group in enumerate(groups):
            if group.clock == self._source.clock or self._accepts_clock(group, keys[places == at]):
                group.attach(self._source, self._now)

    def _accepts_clock(self, group: AgentGroup, keys: Ints) -> bool:
        for key in keys.tolist():
            try:
                check_clocks(self._names[key], group.clock, self._source.clock)
            except InputError as error:
                self._refused[key] = str(error)
        return int(keys[0]) not in self._refused

    def _settle_others(self) -> None:
        """Find each stream that is in no group a group, or else a wire of its own."""
        samples, core = self._samples, self._core
        keys, firsts = np.unique(samples.streams, return_index=True)
        is_other = self._numbers[keys] == _NOWHERE
        first_at = dict(zip(keys[is_other].tolist(), firsts[is_other].tolist(), strict=True))
        # Only a group's wire keeps infinities, a source's own NaN, and staleness markers.
        has_meaning = np.isinf(samples.values) | is_stale(samples.values) | is_not_a_number(samples.values)
        needs_group = set(samples.streams[has_meaning].tolist())
        described: dict[int, dict[str, Any]] = {}
        for key in first_at:
            try:
                self._admit(key, key in needs_group, described)
            except InputError as error:
                self._refused[key] = str(error)
        is_eager = self._batch.together or core.options.is_compact or not core.makes_groups
        first_times = {self._names[key]: int(samples.times[first_at[key]]) for key in described}
        chosen = (
            choose_groups(
                self._groups,
                core.context,
                self._batch.source,
                self._source,
                first_times,
                self._companions(),
                is_eager,
            )
            if described
            else {}
        )
        joining = {key: chosen[self._names[key]] for key in described if self._names[key] in chosen}
        self._enrol(joining, described, first_at)
        for key in first_at:
            if key not in joining and key not in self._refused:
                self._keep_single(key)

    def _admit(self, key: int, needs_group: bool, described: dict[int, dict[str, Any]]) -> None:
        """Note in `described` the metadata of a stream that may join a group."""
        core, name = self._core, self._names[key]
        if (single := core.streams.get(name)) is None:
            if core.makes_groups or needs_group:
                metadata = self._batch.describe and self._batch.describe(name)
                described[key] = self._table.admit(name, metadata, len(described))
            return
        check_clocks(name, single.clock, self._source.clock)
        self._last[key] = NO_TIME if single.last_time is None else single.last_time
        # Its history is given up, so it moves only once no coordinator seems to need that.
        may_move = (
            single.shard.has_met if needs_group else core.options.is_compact and single.shard.has_caught_up
        )
        if may_move and not single.is_recorded:
            described[key] = single.state.metadata

    def _companions(self) -> dict[tuple[int, int], AgentGroup]:
        """Find, by a time and a shard, the groups of this source that have a reading in the batch."""
        found: dict[tuple[int, int], AgentGroup] = {}
        for group, own in self._groups.split(self._of_members(self._samples)):
            if group.is_of(self._batch.source, self._source):
                found |= {(moment, group.state.shard): group for moment in np.unique(own.times).tolist()}
        return found

    def _enrol(
        self, joining: dict[int, AgentGroup], described: dict[int, dict[str, Any]], first_at: dict[int, int]
    ) -> None:
        if not joining:
            return
        self._table.enrol(
            ((self._names[key], group, described[key]) for key, group in joining.items()), self._now
        )
        self._numbers = self._roster.numbers_of(self._names)
        for group in set(joining.values()):
            group.attach(self._source, self._now)
        if spacing := self._source.clock.spacing:
            # A newcomer takes its group's grid. With one of its own, it would never share a tick.
            times = self._samples.times
            for key, group in joining.items():
                if (last := group.last_time) is not None and self._last[key] == NO_TIME:
                    moment = self._wall if times[first_at[key]] == UNDATED else int(times[first_at[key]])
                    times[first_at[key]] = last + (moment - last + spacing // 2) // spacing * spacing

    def _keep_single(self, key: int) -> None:
        name, describe = self._names[key], self._batch.describe
        try:
            metadata = describe(name) if describe and name not in self._core.streams else None
            stream = self._singles[key] = self._core.stream(name, self._source, metadata)
        except InputError as error:
            self._refused[key] = str(error)
        else:
            self._last[key] = NO_TIME if stream.last_time is None else stream.last_time
            self._rows[key] = stream.rows

    def _account(self, receipt: Receipt, samples: LiveColumns, placed: Placed) -> None:
        receipt.taken = int(np.count_nonzero(placed.verdicts == TAKEN))
        is_repeat = (placed.verdicts == NOT_LATER) & self._batch.resent
        receipt.repeated = int(np.count_nonzero(is_repeat))
        for at in np.flatnonzero((placed.verdicts != TAKEN) & ~is_repeat).tolist():
            receipt.problems.append(f"{self._names[samples.streams[at]]}: {REASONS[placed.verdicts[at]]}")

    def _go_back(self, keys: list[int]) -> None:
        """Let streams whose clock was ahead go on from the right time. A member does so by joining anew."""
        for key in self._singles.keys() & keys:
            self._singles[key].go_back()
        members = [self._roster.by_number[number] for number in self._numbers[keys].tolist() if number]
        groups = self._groups.by_number
        self._table.enrol(((each.name, groups[each.group], each.metadata) for each in members), self._now)
        self._numbers = self._roster.numbers_of(self._names)

    def _hand_over(self, taken: LiveColumns) -> None:
        core, grouped = self._core, self._of_members(taken)
        if not core.fault:
            self._roster.note(grouped, self._now)
        for group, own in self._groups.split(grouped):
            if core.accepts():
                group.take(own, self._now, self._batch.linger)
            else:
                group.drop(own, core.fault, self._now)
        if not self._singles:
            return
        alone = taken.only(self._numbers[taken.streams] == _NOWHERE)
        for key, own in alone.by(alone.streams):
            values = np.where(np.isfinite(own.values), own.values, np.nan)
            core.take(self._singles[key], own.times, values, self._now)

    def _of_members(self, samples: LiveColumns) -> LiveColumns:
        """Choose the readings of the groups' members, and name those by their numbers."""
        numbers = self._numbers[samples.streams]
        return samples._replace(streams=numbers).only(numbers != _NOWHERE)


@lru_cache(maxsize=64)
def _source(interval: float | None, adaptive: bool, is_step: bool, together: bool) -> Source:
    if is_step:
        return Source(Clock("step", 0), 0.0, adaptive)
    spacing = 0 if adaptive or interval is None else round(interval * 1000)
    return Source(Clock("ms", spacing, utc=True), spacing / 1000, adaptive, may_have_codes=not together)


def _columns(batch: Batch) -> tuple[list[str], LiveColumns]:
    """List a batch's distinct names, and its readings by their places in that list and in ticks."""
    places = dict(zip(dict.fromkeys(batch.names), count(), strict=False))
    keys = np.fromiter(map(places.__getitem__, batch.names), np.int64, len(batch.names))
    times, values = np.array(batch.times, np.int64), np.ascontiguousarray(batch.values, np.float64)
    streams = keys if batch.series is None else keys[batch.series]
    if not streams.shape == times.shape == values.shape:
        raise InputError("a batch needs one name, one time and one value for each reading")
    if not batch.is_step:
        times = np.where(times == UNDATED, UNDATED, times // NANOSECONDS_PER_TICK)
    return list(places), LiveColumns(streams, times, values)
