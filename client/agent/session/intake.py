"""Taking live readings in: each finds its stream, and its time on that stream's clock."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from client.agent.batch import UNDATED, Batch, Receipt
from client.agent.options import Source
from client.agent.session.core import AgentCore
from client.agent.session.placement import NO_TIME, NOT_LATER, REASONS, Samples, place, with_gaps
from fedmon.core.errors import InputError
from fedmon.core.metadata import Metadata
from fedmon.core.stream import Clock, Reading

NANOSECONDS_PER_TICK = 10**6
_LATEST = 2**63 - 1


class Intake:
    """Turns `Reading`s into batches. With an `interval` in seconds, their times are snapped to that grid."""

    def __init__(self, interval: float | None = None, adaptive: bool = False, prefix: str = "") -> None:
        if interval is not None and not 0.001 <= interval <= 10**8:
            raise InputError(f"the interval must be from 0.001 to 100,000,000 seconds, not {interval}")
        self._prefix = prefix
        self._batch = partial(
            Batch, f"readings {prefix}", together=False, interval=interval, adaptive=adaptive
        )

    def take(self, core: AgentCore, readings: Iterable[Reading]) -> list[str]:
        """Give the agent all of the readings that fit. Returns why each of the others does not."""
        kinds: dict[bool, list[Reading]] = {}
        for reading in readings:
            kinds.setdefault(reading.is_step, []).append(reading)
        receipts = [take_batch(core, self._gather(own), time.monotonic()) for own in kinds.values()]
        return [problem for receipt in receipts for problem in receipt.problems]

    def _gather(self, readings: list[Reading]) -> Batch:
        names = [self._prefix + reading.name for reading in readings]
        times = [
            UNDATED if each.time is None else min(max(each.time, -_LATEST), _LATEST) for each in readings
        ]
        values = [each.value if math.isfinite(each.value) else math.nan for each in readings]
        describe = partial(self._describe, dict(zip(names, readings, strict=True)))
        columns = np.array(times, np.int64), np.array(values, np.float64)
        return self._batch(names, *columns, describe=describe, is_step=readings[0].is_step)

    def _describe(self, readings: dict[str, Reading], name: str) -> Metadata | None:
        """Carry the prefix into a reading's metadata, since it is what tells two agents' streams apart."""
        given = readings[name].metadata
        if given is None or not self._prefix:
            return given
        if self._prefix.endswith("/") and "host" not in dict(given.labels):
            host = self._prefix[:-1]
            return replace(given, labels=tuple(sorted([*given.labels, ("host", host)])), host=host)
        return replace(given, metric=self._prefix + given.metric)


def take_batch(core: AgentCore, batch: Batch, now: float) -> Receipt:
    """Give the agent a batch's readings. They are safe once it has committed."""
    source, receipt = _source(batch.interval, batch.adaptive, batch.is_step), Receipt()
    names, samples = _columns(batch)
    streams = {}
    for key in np.unique(samples.streams).tolist():
        try:
            describe = batch.describe if names[key] not in core.streams else None
            streams[key] = core.stream(names[key], source, describe and describe(names[key]))
        except InputError as error:
            receipt.problems += [str(error)] * int(np.count_nonzero(samples.streams == key))
    samples = samples.only(np.isin(samples.streams, list(streams)))
    last, rows = np.full(len(names), NO_TIME), np.zeros(len(names), np.int64)
    for key, stream in streams.items():
        last[key], rows[key] = NO_TIME if stream.last_time is None else stream.last_time, stream.rows
    spacing, wall = source.clock.spacing, time.time_ns() // NANOSECONDS_PER_TICK
    placed = place(samples, last, rows, spacing, wall, batch.is_step, batch.resent)
    for at in np.flatnonzero(placed.verdicts).tolist():
        if batch.resent and placed.verdicts[at] == NOT_LATER:
            receipt.repeated += 1
        else:
            receipt.problems.append(f"{names[samples.streams[at]]}: {REASONS[placed.verdicts[at]]}")
    receipt.taken = int(np.count_nonzero(placed.verdicts == 0))
    taken = with_gaps(samples, placed, spacing, fill=not core.fault)
    for key, stream in streams.items():
        if len((own := taken.only(taken.streams == key)).times):
            if placed.went_back[key]:
                stream.go_back()
            core.take(stream, own.times, np.where(np.isinf(own.values), np.nan, own.values), now)
    core.skipped += receipt.skipped
    core.has_lost |= bool(receipt.skipped)
    return receipt


@lru_cache(maxsize=64)
def _source(interval: float | None, adaptive: bool, is_step: bool) -> Source:
    if is_step:
        return Source(Clock("step", 0), 0.0, adaptive)
    spacing = 0 if adaptive or interval is None else round(interval * 1000)
    return Source(Clock("ms", spacing, utc=True), spacing / 1000, adaptive)


def _columns(batch: Batch) -> tuple[list[str], Samples]:
    """List a batch's distinct names, and its readings by their places in that list and in ticks."""
    places: dict[str, int] = {}
    keys = np.array([places.setdefault(name, len(places)) for name in batch.names], np.int64)
    times, values = np.asarray(batch.times, np.int64), np.asarray(batch.values, np.float64)
    streams = keys if batch.series is None else keys[batch.series]
    if not streams.shape == times.shape == values.shape:
        raise InputError("a batch needs one name, one time and one value for each reading")
    if not batch.is_step:
        times = np.where(times == UNDATED, UNDATED, times // NANOSECONDS_PER_TICK)
    return list(places), Samples(streams, times, values)
