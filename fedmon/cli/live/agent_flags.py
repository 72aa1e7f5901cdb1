"""The flags of `fedmon agent`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from client.permissions import Permissions
from fedmon.cli.live.source_flags import SourceFlags
from fedmon.cli.options import Error, ErrorWindow, MaxDelay, UnusedSeed
from fedmon.cli.service import option
from fedmon.protocol.bounds import ErrorBound
from fedmon.protocol.policies.options import parse_policy

_LINK = "Link"

CHECKS = {
    "error": ErrorBound.parse,
    "relative_error": ErrorBound(0).with_relative_error,
    "min_error": ErrorBound.parse,
    "allow_jobs": lambda jobs: Permissions.from_config({"allow-jobs": jobs}),
    "policy": lambda policy: policy == "compact" or parse_policy(policy),
}
"""For the flags whose errors do not name them, so that a config file's line can be."""


@dataclass(frozen=True, kw_only=True)
class AgentFlags(SourceFlags):
    """Each field is the flag of its name."""

    server: Annotated[list[str], option("URL", "ws://HOST:PORT (one for each shard), or mqtt://HOST:PORT.")]
    error: Error = ""
    state: Annotated[Path, option("DIR", "The folder for the spool and the history.")] = Path("fedmon-state")
    error_window: ErrorWindow = None
    relative_error: Annotated[str, option("P%", "Also allow an error of this share of each reading.")] = ""
    plan: Annotated[Path | None, option("FILE", "A plan.json to start from.")] = None
    policy: Annotated[
        str | None,
        option(
            "NAME",
            "compact, auto, fedamon, admin or deadband. By default, compact where streams are read together.",
        ),
    ] = None
    max_delay: MaxDelay = 0
    keep: Annotated[int, option("N", "Readings of history to keep for each stream.", min=1)] = 20_000
    detect: Annotated[bool, option(None, "Watch for anomalies and shifts.")] = True
    tuning: Annotated[bool, option(None, "Let the coordinator tune on the history.")] = True
    loss_window: Annotated[
        float,
        option(
            "S",
            "Write to disk only this often. A crash may lose as many seconds of readings.",
            min=0,
            max=3600,
        ),
    ] = 0
    allow_jobs: Annotated[str, option("JOBS", "The jobs that the coordinator may run here.")] = "tune"
    min_error: Annotated[str, option("E", "The smallest error bound that the coordinator may set.")] = "0"
    seed: UnusedSeed = 0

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
    cert: Annotated[Path | None, option("FILE", "A client certificate, for a broker or a proxy.", _LINK)] = (
        None
    )
    key: Annotated[Path | None, option("FILE", "Its private key, if --cert does not hold it.", _LINK)] = None
    shards: Annotated[
        int, option("N", "How many coordinators are behind the broker.", _LINK, min=1, max=1024)
    ] = 1

    def __post_init__(self) -> None:
        ErrorBound.parse(self.error or 0, self.error_window).with_relative_error(self.relative_error)
        super().__post_init__()
