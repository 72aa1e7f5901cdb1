"""Hands decoded samples to the agent, and keeps the count of what could not be carried."""

import math
import time
from collections import Counter
from typing import Self

import numpy as np

from client.agent.batch import Batch, SpoolFullError
from client.agent.runner import Runner
from client.agent.session.core import AgentCore
from client.agent.sources.formats.samples import Samples
from fedmon.core.markers import NOT_A_NUMBER, is_stale
from fedmon.series.infer.missing import MissingCodes

_REFUSED = "malformed or refused samples"
_REPEATED = "samples that were repeated or out of order"
_DROPPED = "samples that came while the spool was full"
_REPORT_SECONDS = 3600.0
_NANOSECONDS_PER_MILLISECOND = 10**6


class Inlet:
    """Serves one thread. Leaving its `with` block reports the final counts.

    `place` names it in warnings, and `missing` is the flag. With `resent`, its senders repeat requests, so
    old samples are no loss.
    """

    def __init__(self, runner: Runner, place: str, missing: str = "", resent: bool = False) -> None:
        self._runner, self._place, self._resent = runner, place, resent
        self._codes = list(MissingCodes.parse(missing).numbers)
        self._left_out: Counter[str] = Counter()
        self._reported: Counter[str] = Counter()
        self._reported_at = -math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._report()

    def take(self, samples: Samples, source: str, linger: float = 0.0) -> list[str]:
        """Give the agent the samples, which are not yet on disk. Returns why each refused one was.

        With a full spool this raises `SpoolFullError`, and takes nothing.
        """
        if samples.described_again or samples.increments:
            with self._runner.using() as core:
                for name, metadata in samples.described_again.items():
                    core.describe(name, metadata)
                _add_increments(samples, core)
        receipt = self._runner.take_batch(self._batch(samples, source, linger), sync=False)
        problems = samples.errors + receipt.problems
        if problems:
            self._runner.report(f"{self._place}: {problems[0]}; skipped")
        self._count(samples.left_out + Counter({_REFUSED: len(problems), _REPEATED: receipt.repeated}))
        return problems

    def take_or_drop(self, samples: Samples) -> None:
        """Like `take`, for a source that cannot be asked again."""
        try:
            self.take(samples, self._place)
        except SpoolFullError:
            self._count(Counter({_DROPPED: len(samples.values)}))

    def _batch(self, samples: Samples, source: str, linger: float) -> Batch:
        metadata = dict(samples.series)
        times = np.array(samples.times, np.int64) * _NANOSECONDS_PER_MILLISECOND
        values = np.array(samples.values, np.float64)
        values[np.isnan(values) & ~is_stale(values)] = NOT_A_NUMBER
        values[np.isin(values, self._codes)] = np.nan
        places = None
        if len(metadata) < len(values):
            place_of = {name: place for place, name in enumerate(metadata)}
            order = np.argsort(times, kind="stable")  # Influx and OTLP allow any order within a request.
            places = np.array([place_of[name] for name, _ in samples.series], np.int64)[order]
            times, values = times[order], values[order]
        return Batch(source, list(metadata), times, values, places, metadata.get, linger, self._resent)

    def _count(self, left_out: Counter[str]) -> None:
        self._left_out += left_out
        is_news = self._left_out.keys() != self._reported.keys()
        if is_news or time.monotonic() - self._reported_at > _REPORT_SECONDS:
            self._report()

    def _report(self) -> None:
        if self._left_out != self._reported:
            counts = ", ".join(f"{what}: {count:,}" for what, count in self._left_out.items())
            self._runner.report(f"{self._place}: not carried so far: {counts}")
            self._reported, self._reported_at = self._left_out.copy(), time.monotonic()


def _add_increments(samples: Samples, core: AgentCore) -> None:
    """Turn deltas into totals. They go on from each stream's last reading, so a repeat adds nothing."""
    latest: dict[str, tuple[int, float]] = {}
    for place in sorted(samples.increments, key=samples.times.__getitem__):
        name, moment = samples.series[place].name, samples.times[place] * _NANOSECONDS_PER_MILLISECOND
        last_time, total = latest.get(name) or core.last_reading(name) or (0, 0.0)
        if moment > last_time:
            samples.values[place] += total if math.isfinite(total) else 0.0
            latest[name] = moment, samples.values[place]
