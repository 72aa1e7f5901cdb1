"""`--scrape`: fetching a target's metrics at an interval, as Prometheus does."""

import math
import re
import ssl
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import httpx

from client.agent.runner import Runner
from client.agent.sources.formats.compression import MAX_BODY_BYTES, TooLargeError, decompress
from client.agent.sources.formats.exposition import ExpositionDecoder
from client.agent.sources.formats.samples import Naming, Samples, Series
from client.agent.sources.inlet import Inlet
from fedmon.core.errors import InputError
from fedmon.core.markers import STALE
from fedmon.link.address import split_address
from fedmon.prometheus.http import client_options, why_failed

DEFAULT_INTERVAL_SECONDS = 15.0

_DEFAULT_JOB, _DEFAULT_PATH = "scrape", "/metrics"
_TIMEOUT_SECONDS = 10.0
_PUNCTUAL_SHARE = 0.01
"""A scrape that starts within this share of the interval gets its due time, which costs no bytes."""
_OWN_METRICS = (
    "up",
    "scrape_duration_seconds",
    "scrape_samples_scraped",
    "scrape_samples_post_metric_relabeling",
    "scrape_series_added",
)
_OPENMETRICS = "application/openmetrics-text"
_HEADERS = {
    "accept": f"{_OPENMETRICS};version=1.0.0,text/plain;version=0.0.4;q=0.5,*/*;q=0.1",
    "accept-encoding": "gzip",
}


@dataclass(frozen=True)
class Target:
    """An address to scrape, and the two labels that its series get."""

    url: str = field(repr=False)
    job: str
    instance: str

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `[JOB=]URL`. With no job, it is `scrape`, or the path if that is not `/metrics`.

        >>> Target.parse("node=http://web-1:9100")
        Target(job='node', instance='web-1:9100')
        """
        named = re.fullmatch(r"([^=/]+)=(.*)", text)
        parts = split_address(named[2] if named else text, "http", "https")
        if parts is None or not parts.hostname:
            raise InputError("--scrape must look like http://HOST:PORT/metrics, or JOB=http://HOST:PORT")
        parts = parts._replace(path=parts.path or _DEFAULT_PATH)
        page = f"{parts.path}?{parts.query}".removesuffix("?").removeprefix(_DEFAULT_PATH).strip("/?")
        host = f"[{parts.hostname}]" if ":" in str(parts.hostname) else parts.hostname
        port = parts.port or (443 if parts.scheme == "https" else 80)
        return cls(parts.geturl(), named[1] if named else page or _DEFAULT_JOB, f"{host}:{port}")

    def __str__(self) -> str:
        return f"{self.instance} (job {self.job})"


@dataclass(frozen=True)
class ScrapeOptions:
    """What all of an agent's targets share."""

    interval: float = DEFAULT_INTERVAL_SECONDS
    naming: Naming = field(default_factory=Naming)
    honor_labels: bool = False
    token: str = field(default="", repr=False)
    trust: ssl.SSLContext | None = None
    missing: str = ""


class Scraper:
    """Scrapes one target. It adds `up`, and a staleness marker for each series that has gone."""

    def __init__(self, target: Target, options: ScrapeOptions) -> None:
        self._target, self._options = target, options
        self._timeout = min(max(options.interval, 1.0), _TIMEOUT_SECONDS)
        labels = {"job": target.job, "instance": target.instance}
        self._decoder = ExpositionDecoder(options.naming, labels, options.honor_labels)
        self._own = [self._decoder.series(metric, {}) for metric in _OWN_METRICS]
        self.up = self._own[0]
        self._listed: set[str] = set()
        self._present: dict[str, Series] = {}

    def run(self, runner: Runner, stop: threading.Event) -> None:
        """Scrape now, and then every interval until `stop` is set."""
        options = client_options(self._target.url, self._options.token, self._options.trust)
        options["headers"] |= _HEADERS | {"x-prometheus-scrape-timeout-seconds": f"{self._timeout:g}"}
        interval, due = round(self._options.interval * 1000), _now()
        with (
            httpx.Client(timeout=self._timeout, follow_redirects=True, **options) as client,
            Inlet(runner, f"--scrape {self._target}", self._options.missing) as inlet,
        ):
            while not stop.wait(min(due - _now(), interval) / 1000):
                started = due if abs(_now() - due) <= _PUNCTUAL_SHARE * interval else _now()
                samples = self.scrape(client, started, runner.report)
                if not stop.is_set():
                    inlet.take_or_drop(samples)
                due += interval * max(math.ceil((_now() - due) / interval), 1)
                due = min(due, _now() + interval)  # The clock may have been set back.

    def scrape(self, client: httpx.Client, now: int, report: Callable[[str], None]) -> Samples:
        """Fetch the target's samples once. `now` is in milliseconds."""
        started, is_up = time.monotonic(), True
        try:
            samples = self._fetch(client, now, started + self._timeout)
        except (httpx.HTTPError, httpx.InvalidURL, InputError) as error:
            report(f"cannot scrape {self._target}: {why_failed(error)}")
            samples, is_up = Samples(), False
        count, seconds = len(samples.values), round(time.monotonic() - started, 3)
        before, self._listed = self._listed, {series.name for series in samples.series}
        self._mark_gone(samples, now)
        own = (is_up, seconds, count, count, len(self._listed - before))
        for series, value in zip(self._own, own, strict=True):
            samples.add(series, now, float(value))
        return samples

    def _fetch(self, client: httpx.Client, now: int, deadline: float) -> Samples:
        body = bytearray()
        with client.stream("GET", self._target.url) as response:
            if response.status_code != httpx.codes.OK:
                raise InputError(f"it answered with HTTP {response.status_code}")
            for chunk in response.iter_raw():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise TooLargeError
                if time.monotonic() > deadline:
                    raise InputError(f"it took more than {self._timeout:g} s")
        text = decompress(bytes(body), response.headers.get("content-encoding", ""))
        samples = self._decoder.decode(text, now, _OPENMETRICS in response.headers.get("content-type", ""))
        if samples.errors and not samples.values:
            raise InputError(f"its answer is not Prometheus's text format ({samples.errors[0]})")
        return samples

    def _mark_gone(self, samples: Samples, now: int) -> None:
        """As in Prometheus, a series that gives times of its own gets no marker."""
        gone = [series for name, series in self._present.items() if name not in self._listed]
        timed = zip(samples.series, samples.times, strict=True)
        self._present = {series.name: series for series, time in timed if time == now}
        for series in gone:
            samples.add(series, now, STALE)


def _now() -> int:
    return time.time_ns() // 10**6
