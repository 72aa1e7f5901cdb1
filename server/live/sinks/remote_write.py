"""`--remote-write`: forwards the confirmed view, in order and at least once.

Views wait in a log that is committed with their frames. A batch of it is deleted once the receiver has
answered for all of it. The batch's end is committed before it is sent. So after a crash the very same
requests are sent again, and none mixes samples that the receiver has with ones that it lacks: Prometheus
would refuse such a request whole.
"""

import asyncio
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator

import httpx
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from fedmon.core.errors import InputError
from fedmon.core.secrets import read_secret
from fedmon.core.selector import Selector
from fedmon.link.broker import trust
from fedmon.prometheus.http import client_options
from fedmon.prometheus.names import parse_labels
from server.live.core.coordinator import Coordinator
from server.live.core.extension import Change, Extension, Update
from server.live.core.stream import LiveStream
from server.live.sinks.receiver import HEADERS, WriteTarget
from server.live.sinks.requests import RequestBuilder
from server.live.storage.view_log import Chunk, ViewLog

_BATCH_READINGS = 20_000
_BATCH_END = "remote write batch end"
_GATHER_SECONDS = 0.25
_TIMEOUT_SECONDS = 30.0
_REPORT_SECONDS = 300.0
_HEADER = re.compile(r"([\w-]+): *([!-~][ -~]*?) *", re.ASCII)
_REASONS = {
    "rejected": "the receiver rejected them",
    "no_clock": "their streams count steps, not time",
    "same_millisecond": "they share a millisecond with the reading before",
    "expired": "they waited for longer than --retention",
}


def remote_write(coordinator: Coordinator) -> "RemoteWrite | None":
    """Make the extension, if the coordinator has a receiver."""
    return RemoteWrite(coordinator) if coordinator.options.remote_write else None


class RemoteWrite(Extension):
    """Sends every confirmed reading to the receiver of `ServeOptions.remote_write`."""

    def __init__(self, coordinator: Coordinator) -> None:
        super().__init__(coordinator)
        options, url = coordinator.options, coordinator.options.remote_write or ""
        token = read_secret(options.remote_write_token_file, "FEDMON_REMOTE_WRITE_TOKEN")
        self._client_options = client_options(url, token, trust(options.remote_write_ca))
        self._client_options["headers"] |= _parse_headers(options.remote_write_headers) | HEADERS
        self._builder = RequestBuilder(
            parse_labels(options.remote_write_labels, "--remote-write-label"),
            [Selector.parse(text) for text in options.remote_write_match],
        )
        self._log, self._receiver = ViewLog(coordinator), WriteTarget(url, coordinator.report)
        self._unsent: Counter[str] = Counter()
        self._reported: dict[str, tuple[int, float]] = {}

    def on_views(self, update: Update) -> None:
        self._log.on_views(update)

    def before_commit(self) -> None:
        self._log.before_commit()

    def on_stream(self, stream: LiveStream, change: Change) -> None:
        if change in ("deleted", "archived"):
            self._builder.forget(stream)

    def maintain(self, now: float) -> None:
        if retention := self.coordinator.settings.retention:
            self._unsent["expired"] += self._log.expire(time.time() - retention)
        for reason, count in self._dropped().items():
            reported, at = self._reported.get(reason, (0, now - _REPORT_SECONDS))
            if count > reported and now - at >= _REPORT_SECONDS:
                self._reported[reason] = count, now
                answer = f" ({self._receiver.last_rejection})" if reason == "rejected" else ""
                self.coordinator.report(
                    f"--remote-write has dropped {count:,} samples: {_REASONS[reason]}{answer}"
                )

    async def run(self) -> None:
        batch = None
        async with httpx.AsyncClient(timeout=_TIMEOUT_SECONDS, **self._client_options) as client:
            while True:
                # The backlog also counts what is not yet committed, so there may be no batch in spite of it.
                is_behind = batch is not None and self._log.backlog().readings >= _BATCH_READINGS
                await asyncio.sleep(0 if is_behind else _GATHER_SECONDS)
                if (batch := self._begin_batch()) is None:
                    continue
                chunks, end = batch
                requests, unfit = await asyncio.to_thread(self._builder.build, chunks)
                for request in requests:
                    await self._receiver.deliver(client, request)
                self._unsent += unfit
                self._log.acknowledge(end)

    def metrics(self) -> Iterator[Metric]:
        backlog, counts, prefix = self._log.backlog(), self._receiver.counts, "fedmon_remote_write"
        lag = 0.0 if backlog.since is None else max(time.time() - backlog.since, 0.0)
        yield GaugeMetricFamily(f"{prefix}_lag_seconds", "How long the oldest unsent sample has waited.", lag)
        yield GaugeMetricFamily(
            f"{prefix}_pending_samples", "Samples that wait to be sent.", backlog.readings
        )
        yield CounterMetricFamily(f"{prefix}_samples", "Samples that the receiver has taken.", counts["sent"])
        yield CounterMetricFamily(
            f"{prefix}_retries", "Requests that had to be sent again.", counts["retries"]
        )
        dropped = CounterMetricFamily(f"{prefix}_dropped_samples", "Samples given up on.", labels=["reason"])
        for reason, count in self._dropped().items():
            dropped.add_metric([reason], count)
        yield dropped

    def troubles(self) -> list[str]:
        return [f"--remote-write is failing: {self._receiver.failure}"] if self._receiver.failure else []

    def _dropped(self) -> dict[str, int]:
        return {reason: self._unsent[reason] + self._receiver.counts[reason] for reason in _REASONS}

    def _begin_batch(self) -> tuple[list[Chunk], int] | None:
        """Read the batch that was under way, or else a new one. Returns None if there is nothing to send."""
        store, cursor = self.coordinator.store, self._log.cursor
        end = store.setting(_BATCH_END, 0)
        if end > cursor:
            chunks: list[Chunk] = []
            while cursor < end:
                entry, cursor = self._log.read(cursor, 1)
                chunks += entry
            return chunks, cursor
        chunks, end = self._log.read(cursor, _BATCH_READINGS)
        if end == cursor:
            return None
        store.save_setting(_BATCH_END, end)
        return (chunks, end) if self.coordinator.commit(time.monotonic()) else None


def _parse_headers(lines: Iterable[str]) -> dict[str, str]:
    found = [_HEADER.fullmatch(line) for line in lines]
    if None in found:
        raise InputError("--remote-write-header must be 'NAME: VALUE', such as 'X-Scope-OrgID: berlin'")
    return {header[1].lower(): header[2] for header in found if header}
