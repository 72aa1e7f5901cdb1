"""What `compact`'s frames take for the series in a running Prometheus: a group a job, and a frame a scrape.

uv run python -m scripts.benchmarks.compact_prometheus http://127.0.0.1:9090 [--last 30m]
"""

import argparse
from collections import defaultdict

import httpx
import numpy as np

from fedmon.core.markers import ABSENT
from fedmon.core.metadata import labelled_name
from fedmon.protocol import ErrorBound, GroupDecoder, GroupEncoder
from fedmon.protocol.bounds import coded_kind
from fedmon.protocol.bounds.tracker import GroupBounds
from fedmon.protocol.policies.compact.table import align
from fedmon.series import Stream
from scripts.benchmarks.policies import table


def read_jobs(url: str, last: str) -> list[list[Stream]]:
    query = {"query": f'{{job!=""}}[{last}]'}
    answer = httpx.get(f"{url}/api/v1/query", params=query, timeout=300, trust_env=False).raise_for_status()
    jobs = defaultdict(list)
    for series in answer.json()["data"]["result"]:
        labels, (seconds, values) = series["metric"], np.array(series["values"], float).T
        name = labelled_name(labels.pop("__name__"), labels)
        jobs[labels["job"]].append(Stream(name, np.round(seconds * 1000).astype(np.int64), values))
    return [sorted(streams, key=lambda stream: stream.name) for streams in jobs.values()]


def measure(streams: list[Stream], every: int, error: str, learned: bool) -> tuple[int, int]:
    """Count the bytes and the samples, of one scrape in `every`."""
    times, ticks = align(streams)
    values = np.full((len(times), len(streams)), ABSENT)
    encoder, decoder, tracker, size = GroupEncoder(learned=learned), GroupDecoder(), GroupBounds(), 0
    for stream, own in zip(streams, ticks, strict=True):
        slot = encoder.join(stream.described.kind)
        tracker.join(slot, ErrorBound.parse(error), coded_kind(stream.described))
        values[own, slot] = stream.values
    for time, row in zip(times[::every], values[::every, np.newaxis], strict=True):
        frame = encoder.encode([time], row, tracker.bounds(row)).frame
        decoded, size = decoder.decode(frame), size + len(frame)
        if (abs(decoded.views - row) > decoded.bounds).any():
            raise SystemExit(f"a view breaks its bound at {time}")
    return size, sum(np.count_nonzero(own % every == 0) for own in ticks)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("url")
    parser.add_argument("--last", default="30m")
    arguments = parser.parse_args()
    jobs, rows = read_jobs(arguments.url, arguments.last), []
    for every in (1, 5, 15):
        ways = [(error, learned) for error in ("0", "1%") for learned in (True, False)]
        totals = [np.sum([measure(job, every, *way) for job in jobs], axis=0) for way in ways]
        rows.append([every, *(f"{size / samples:.3f}" for size, samples in totals)])
    header = ["One scrape in", "`--error 0`", "With counts alone", "`--error 1%`", "With counts alone"]
    print(table(f"Bytes a sample, of {sum(map(len, jobs))} series", header, rows))


if __name__ == "__main__":
    main()
