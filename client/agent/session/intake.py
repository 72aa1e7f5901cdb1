"""Turning single live `Reading`s into batches."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from client.agent.batch import UNDATED, Batch
from client.agent.session.core import AgentCore
from client.agent.session.dispatch import take_batch
from fedmon.core.errors import InputError
from fedmon.core.metadata import Metadata
from fedmon.core.stream import Reading

_LINGER_SECONDS = 0.1
"""The lines of one tick may come in several reads."""
_LATEST = 2**63 - 1


class Intake:
    """Turns `Reading`s into batches. With an `interval` in seconds, their times are snapped to that grid."""

    def __init__(
        self, interval: float | None = None, adaptive: bool = False, prefix: str = "", together: bool = False
    ) -> None:
        if interval is not None and not 0.001 <= interval <= 10**8:
            raise InputError(f"the interval must be from 0.001 to 100,000,000 seconds, not {interval}")
        self._prefix = prefix
        self._batch = partial(
            Batch,
            f"{'metrics' if together else 'readings'} {prefix}",
            linger=_LINGER_SECONDS,
            together=together,
            interval=interval,
            adaptive=adaptive,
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
