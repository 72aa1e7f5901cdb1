"""The flags of `fedmon agent` that choose its sources, and which of them go together."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Literal

from fedmon.cli.service import option
from fedmon.core.convert import as_flag, check_value
from fedmon.core.errors import InputError
from fedmon.series.options import ReadOptions

_SOURCES = "Sources (standard input unless one is given)"
_OPTIONS, _HTTP, _MQTT = "How sources are read", "For --scrape and --listen", "For --subscribe to mqtts://"

_LINES = ("stdin", "follow")
_CHOICES = ("scrape", "listen", "subscribe", "system", *_LINES, "replay")
_ACTS_ON = {
    "rate": ("replay",),
    "interval": ("scrape", "subscribe", "system", *_LINES),
    "max_interval": ("system",),
    "format": _LINES,
    "name": _LINES,
    "label": ("scrape", "listen"),
    **dict.fromkeys(("honor_labels", "scrape_token_file", "scrape_ca"), ("scrape",)),
    **dict.fromkeys(("listen_token_file", "listen_tls_cert", "listen_tls_key"), ("listen",)),
    **dict.fromkeys(("subscribe_ca", "subscribe_cert", "subscribe_key"), ("subscribe",)),
}
"""The sources that a flag acts on. With none of them, it is refused."""
_SHORTEST_INTERVAL_SECONDS, _LONGEST_INTERVAL_SECONDS = 0.001, 1e8


@dataclass(frozen=True, kw_only=True)
class SourceFlags:
    """Each field is the flag of its name. Making one checks that they go together."""

    scrape: Annotated[
        list[str] | None, option("[JOB=]URL", "A Prometheus exporter. Repeatable.", _SOURCES)
    ] = None
    listen: Annotated[
        str | None, option("HOST:PORT", "Take remote write, OTLP and InfluxDB's writes.", _SOURCES)
    ] = None
    subscribe: Annotated[list[str] | None, option("URL", "mqtt://HOST:PORT/TOPIC. Repeatable.", _SOURCES)] = (
        None
    )
    system: Annotated[bool, option(None, "This host's metrics.", _SOURCES, "--system")] = False
    follow: Annotated[
        list[Path] | None, option("FILE", "The lines of a file that grows. Repeatable.", _SOURCES)
    ] = None
    stdin: Annotated[bool, option(None, "Standard input, beside the others.", _SOURCES, "--stdin")] = False
    replay: Annotated[Path | None, option("DATA", "Play a file's streams, then exit.", _SOURCES)] = None

    rate: Annotated[float | None, option("N", "Replay N rows a second.", _OPTIONS)] = None
    interval: Annotated[
        float | None, option("S", "Seconds between readings; 1 for --system, 15 for --scrape.", _OPTIONS)
    ] = None
    max_interval: Annotated[
        float | None, option("S", "Sample --system adaptively, at least every S seconds.", _OPTIONS)
    ] = None
    format: Annotated[str, option("NAME", "Of lines: auto, csv, json or influx.", _OPTIONS, "--format")] = (
        "auto"
    )
    name: Annotated[str, option("NAME", "The stream of lines that are bare numbers.", _OPTIONS, "--name")] = (
        "value"
    )
    prefix: Annotated[
        str | None, option("TEXT", "Put this before each stream's name; HOST/ for --system.", _OPTIONS)
    ] = None

    label: Annotated[list[str] | None, option("NAME=VALUE", "Set on every series. Repeatable.", _HTTP)] = None
    honor_labels: Annotated[bool, option(None, "Keep a scraped series' own job and instance.", _HTTP)] = False
    scrape_token_file: Annotated[Path | None, option("FILE", "A bearer token for the targets.", _HTTP)] = None
    scrape_ca: Annotated[Path | None, option("FILE", "Trust these certificates for targets.", _HTTP)] = None
    listen_token_file: Annotated[
        Path | None, option("FILE", "The token that senders need; else FEDMON_LISTEN_TOKEN.", _HTTP)
    ] = None
    listen_tls_cert: Annotated[Path | None, option("FILE", "Listen with TLS.", _HTTP)] = None
    listen_tls_key: Annotated[Path | None, option("FILE", "That certificate's key.", _HTTP)] = None

    subscribe_ca: Annotated[Path | None, option("FILE", "Trust these certificates.", _MQTT)] = None
    subscribe_cert: Annotated[Path | None, option("FILE", "Show this client certificate.", _MQTT)] = None
    subscribe_key: Annotated[Path | None, option("FILE", "That certificate's key.", _MQTT)] = None

    reading: ReadOptions

    def __post_init__(self) -> None:
        self._check_sources()
        self._check_values()

    @property
    def sources(self) -> list[str]:
        """Name the sources that are chosen, by their fields."""
        return [source for source in _CHOICES if getattr(self, source)] or ["stdin"]

    def _check_sources(self) -> None:
        chosen, defaults = set(self.sources), {field.name: field.default for field in fields(self)}
        if "replay" in chosen and len(chosen) > 1:
            raise InputError(f"--replay exits at its end, so it does not go with {as_flag(self.sources[0])}")
        if "replay" in chosen and self.interval is not None:
            raise InputError("--interval does not go with --replay, which has --rate")
        for flag, sources in _ACTS_ON.items():
            if getattr(self, flag) != defaults[flag] and chosen.isdisjoint(sources):
                raise InputError(f"{as_flag(flag)} goes with {' or '.join(map(as_flag, sources))}")
        if chosen.isdisjoint(("subscribe", "replay", *_LINES)):
            self.reading.refuse(as_flag(self.sources[0]), but=() if chosen == {"system"} else ("missing",))

    def _check_values(self) -> None:
        check_value(Literal["auto", "csv", "json", "influx"], self.format, "--format")
        interval = 1.0 if self.interval is None else self.interval
        if self.rate is not None and not 1e-9 < self.rate < 1e12:
            raise InputError("--rate must be a number greater than 0")
        if not _SHORTEST_INTERVAL_SECONDS <= interval <= _LONGEST_INTERVAL_SECONDS:
            raise InputError(f"--interval must be at least {_SHORTEST_INTERVAL_SECONDS} seconds")
        if self.max_interval is not None and not interval <= self.max_interval <= _LONGEST_INTERVAL_SECONDS:
            raise InputError("--max-interval must not be under --interval")
        for path in self.follow or ():
            if not path.is_file():
                raise InputError(f"--follow {path}: there is no such file to follow")
