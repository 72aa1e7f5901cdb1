"""Decodes InfluxDB's writes. Streams get the names that they have in piped line protocol."""

from client.agent.sources.formats.samples import Cache, Naming, Samples, Series
from fedmon.core.errors import InputError
from fedmon.core.metadata import Metadata
from fedmon.series.lines.influx import parse_body

_NANOSECONDS_PER_MILLISECOND = 10**6


class InfluxDecoder:
    """Remembers the series that it has seen."""

    def __init__(self, naming: Naming) -> None:
        self._naming = naming
        self._series: Cache[tuple[str, Metadata | None], Series] = Cache(self._describe)

    def decode(self, body: bytes, precision: str, now: int) -> Samples:
        """Read a decompressed body. Lines with no time get `now`, in milliseconds."""
        self._series.age()
        parsed, samples = parse_body(body, precision), Samples()
        samples.errors += parsed.problems
        samples.left_out["text fields"] = parsed.text_fields
        samples.left_out["last digits of integers above 2^53"] = parsed.rounded
        for reading in parsed.readings:
            try:
                series = self._series[reading.name, reading.metadata]
            except InputError as error:
                samples.refuse(str(error))
            else:
                time = now if reading.time is None else reading.time // _NANOSECONDS_PER_MILLISECOND
                samples.add(series, time, reading.value)
        return samples

    def _describe(self, key: tuple[str, Metadata | None]) -> Series:
        name, given = key[0], key[1] or Metadata.of(key[0])
        labels = self._naming.relabelled(dict(given.labels))
        series, _, field = name.rpartition("/")
        added = sorted(labels.items() - set(given.labels))  # They tell two agents' streams apart.
        name = "".join([series, *(f",{label}={value}" for label, value in added), f"/{field}"])
        metadata = Metadata.of(name, metric=given.metric, labels=labels, kind=given.kind)
        return Series(self._naming.stream_name(name), metadata)
