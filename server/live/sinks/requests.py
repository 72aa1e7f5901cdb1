"""Cutting confirmed views into the requests of remote write."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import cramjam
import numpy as np

from fedmon.core.markers import is_not_a_number, is_stale
from fedmon.core.metadata import Metadata
from fedmon.core.selector import Selector
from fedmon.prometheus.messages import Label, TimeSeries, WriteRequest
from server.live.core.stream import LiveStream
from server.live.sinks.labels import milliseconds, series_labels
from server.live.storage.view_log import Chunk

MAX_SAMPLES = 5000
"""In one request."""
_LATE_MILLISECONDS = 30 * 60_000


class SeriesPart(NamedTuple):
    """One stream's part of a request."""

    labels: bytes
    """An encoded `TimeSeries` that has nothing else."""
    samples: list[tuple[int, float]]


Request = Sequence[SeriesPart]


class RequestBuilder:
    """Makes the same requests of the same chunks, so one that is sent again holds nothing new.

    `added` are labels to set on every series. With `selectors`, only the streams that match one are sent.
    """

    def __init__(self, added: Mapping[str, str], selectors: Sequence[Selector]) -> None:
        self._added, self._selectors = added, selectors
        self._labels: dict[int, tuple[Metadata, bytes]] = {}

    def build(self, chunks: Iterable[Chunk]) -> tuple[list[Request], Counter[str]]:
        """Give the requests, in order, and count by their reason the readings that cannot be sent."""
        streams: dict[int, SeriesPart] = {}
        unfit: Counter[str] = Counter()
        for chunk in chunks:
            for stream, labels, time, value in self._readings(chunk):
                series = streams.get(stream) or streams.setdefault(stream, SeriesPart(labels, []))
                if time is None:
                    unfit["no_clock"] += 1
                elif series.samples and series.samples[-1][0] >= time:
                    unfit["same_millisecond"] += 1
                else:
                    series.samples.append((time, value))
        return [request for part in _late_apart(streams.values()) for request in _cut(part)], unfit

    def forget(self, stream: LiveStream) -> None:
        """Drop what is remembered of a stream that has left the fleet."""
        self._labels.pop(stream.state.id, None)

    def _readings(self, chunk: Chunk) -> Iterator[tuple[int, bytes, int | None, float]]:
        """A gap is no sample, but a staleness marker and a source's own NaN are."""
        views = chunk.views
        ticks, columns = np.nonzero(~np.isnan(views) | is_stale(views) | is_not_a_number(views))
        times = [milliseconds(time, chunk.clock) for time in chunk.times.tolist()]
        labels = [self._labels_of(stream) if stream else b"" for stream in chunk.streams]
        ids = [stream.state.id if stream else 0 for stream in chunk.streams]
        for tick, column, value in zip(
            ticks.tolist(), columns.tolist(), views[ticks, columns].tolist(), strict=True
        ):
            if labels[column]:
                yield ids[column], labels[column], times[tick], value

    def _labels_of(self, stream: LiveStream) -> bytes:
        """Empty for a stream that is not to be sent."""
        known = self._labels.get(stream.state.id)
        if known is None or known[0] is not stream.metadata:
            known = stream.metadata, self._encode_labels(stream.name, stream.metadata)
            if stream.index >= 0:
                self._labels[stream.state.id] = known
        return known[1]

    def _encode_labels(self, name: str, metadata: Metadata) -> bytes:
        if self._selectors and not any(selector.matches(name, metadata) for selector in self._selectors):
            return b""
        pairs = sorted((series_labels(name, metadata) | dict(self._added)).items())
        labels = [Label(name=label, value=value).SerializeToString() for label, value in pairs if value]
        return TimeSeries(labels=labels).SerializeToString()


def encode(request: Request) -> bytes:
    """Give a request's body."""
    message = WriteRequest()
    for labels, samples in request:
        series = message.timeseries.add()
        series.MergeFromString(labels)
        for time, value in samples:
            series.samples.add(timestamp=time, value=value)
    return bytes(cramjam.snappy.compress_raw(message.SerializeToString()))


def count_samples(request: Request) -> int:
    """Count a request's samples."""
    return sum(len(series.samples) for series in request)


def _late_apart(streams: Iterable[SeriesPart]) -> tuple[list[SeriesPart], list[SeriesPart]]:
    """Prometheus refuses a whole request for one sample that is too old. So late ones go first, alone."""
    filled = [series for series in streams if series.samples]
    recent_from = max((series.samples[-1][0] for series in filled), default=0) - _LATE_MILLISECONDS
    late, recent = [], []
    for series in filled:
        if series.samples[0][0] >= recent_from:
            recent.append(series)
            continue
        count = sum(time < recent_from for time, _ in series.samples)
        late.append(SeriesPart(series.labels, series.samples[:count]))
        recent.append(SeriesPart(series.labels, series.samples[count:]))
    return late, recent


def _cut(streams: Iterable[SeriesPart]) -> Iterator[Request]:
    request: list[SeriesPart] = []
    count = 0
    for labels, samples in streams:
        for start in range(0, len(samples), MAX_SAMPLES):
            part = samples[start : start + MAX_SAMPLES]
            if count + len(part) > MAX_SAMPLES:
                yield request
                request, count = [], 0
            request.append(SeriesPart(labels, part))
            count += len(part)
    if request:
        yield request
