"""The flags of `fedmon agent`, and which of them go together."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from fedmon.cli.options import Error, ErrorWindow, MaxDelay, Policy, UnusedSeed
from fedmon.cli.service import option
from fedmon.core.errors import InputError
from fedmon.protocol.bounds import ErrorBound
from fedmon.series.options import ReadOptions

_SOURCE, _LINK = "Source (standard input unless one is given)", "Link"
_FORMATS = ("auto", "csv", "json", "influx")
_SHORTEST_INTERVAL_SECONDS, _LONGEST_INTERVAL_SECONDS = 0.001, 1e8


@dataclass(frozen=True, kw_only=True)
class AgentFlags:
    """Each field is the flag of its name. Making one checks that they go together."""

    server: Annotated[list[str], option("URL", "ws://HOST:PORT (one for each shard), or mqtt://HOST:PORT.")]
    error: Error
    state: Annotated[Path, option("DIR", "The folder for the spool and the history.")] = Path("fedmon-state")
    error_window: ErrorWindow = None
    plan: Annotated[Path | None, option("FILE", "A plan.json to start from.")] = None
    policy: Policy = "auto"
    max_delay: MaxDelay = 0
    keep: Annotated[int, option("N", "Readings of history to keep for each stream.", min=1)] = 20_000
    detect: Annotated[bool, option(None, "Watch for anomalies and shifts.")] = True
    tuning: Annotated[bool, option(None, "Let the coordinator tune on the history.")] = True
    seed: UnusedSeed = 0

    system: Annotated[bool, option(None, "This host's metrics.", _SOURCE, "--system")] = False
    follow: Annotated[Path | None, option("FILE", "The lines of a file that grows.", _SOURCE)] = None
    replay: Annotated[Path | None, option("DATA", "Play a file's streams, then exit.", _SOURCE)] = None
    rate: Annotated[float | None, option("N", "Replay N rows a second.", _SOURCE)] = None
    interval: Annotated[float | None, option("S", "Seconds between readings; 1 for --system.", _SOURCE)] = (
        None
    )
    max_interval: Annotated[
        float | None, option("S", "Sample --system adaptively, at least every S seconds.", _SOURCE)
    ] = None
    format: Annotated[str, option("NAME", "Of lines: auto, csv, json or influx.", _SOURCE, "--format")] = (
        "auto"
    )
    name: Annotated[str, option("NAME", "The stream of lines that are bare numbers.", _SOURCE, "--name")] = (
        "value"
    )
    prefix: Annotated[
        str | None, option("TEXT", "Put this before each stream's name; HOST/ for --system.", _SOURCE)
    ] = None

    heartbeat: Annotated[float, option("S", "Seconds between heartbeats.", _LINK)] = 5.0
    spool_mb: Annotated[float, option("MB", "The most to spool while cut off.", _LINK, min=0, max=1e9)] = 100
    timeout: Annotated[
        float | None,
        option("S", "After the last reading, wait at most this long for the server.", _LINK, min=0),
    ] = None
    token_file: Annotated[Path | None, option("FILE", "The token; else FEDMON_TOKEN.", _LINK)] = None
    ca: Annotated[Path | None, option("FILE", "Trust these certificates for wss:// or mqtts://.", _LINK)] = (
        None
    )
    shards: Annotated[
        int, option("N", "How many coordinators are behind the broker.", _LINK, min=1, max=1024)
    ] = 1

    reading: ReadOptions

    def __post_init__(self) -> None:
        ErrorBound.parse(self.error, self.error_window)
        rate, interval, longest, follow = self.rate, self.interval, self.max_interval, self.follow
        sources = self.system + bool(follow) + bool(self.replay)
        problems = {
            "give only one of --system, --follow and --replay": sources > 1,
            "--rate goes with --replay": rate is not None and self.replay is None,
            "--rate must be a number greater than 0": rate is not None and not 1e-9 < rate < 1e12,
            "--interval does not go with --replay, which has --rate": interval is not None and self.replay,
            "--interval must be at least 0.001 seconds": interval is not None
            and not _SHORTEST_INTERVAL_SECONDS <= interval <= _LONGEST_INTERVAL_SECONDS,
            "--max-interval goes with --system": longest is not None and not self.system,
            "--max-interval must not be under --interval": longest is not None
            and not (interval or 1.0) <= longest <= _LONGEST_INTERVAL_SECONDS,
            "--format must be auto, csv, json or influx": self.format not in _FORMATS,
            f"{follow}: there is no such file to follow": follow is not None and not follow.is_file(),
        }
        for problem, applies in problems.items():
            if applies:
                raise InputError(problem)
