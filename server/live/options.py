"""How a coordinator is set up. Importable without numpy."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from fedmon.core.convert import as_flag, between, check_value
from fedmon.core.errors import InputError
from fedmon.core.settings import Settings
from fedmon.detect.settings import ScopeSettings
from fedmon.link.address import split_address

_SCOPE = ScopeSettings()
_LIMITS = {"port": (0, 65535), "shards": (1, 1024)}
_FOR_REMOTE_WRITE = {
    "token_file": "token-file",
    "ca": "ca",
    "headers": "header",
    "labels": "label",
    "match": "match",
}


@dataclass(frozen=True)
class ServeOptions:
    """The flags of `fedmon serve`."""

    state: Path | str
    port: int = 8080
    """With 0, any that is free."""
    host: str = "127.0.0.1"
    tokens: Path | str | None = None
    insecure: bool = False
    allow_hosts: tuple[str, ...] = ()
    tls_cert: Path | str | None = None
    tls_key: Path | str | None = None
    broker: str | None = None
    ca: Path | str | None = None
    shard: int = 0
    shards: int = 1
    retention: float | None = None
    """Seconds; 0 keeps everything. None leaves the setting as it was."""
    retune: bool | None = None
    rules: Path | str | None = None
    webhook: str | None = None
    max_streams: int = 100_000
    max_rate: int = 5_000_000
    """Readings a second from one agent."""
    title: str = "fedmon"
    """What the page calls this fleet."""
    seed: int = 0
    """For tuning jobs."""
    cert: Path | str | None = None
    """With `key`, the client certificate for the broker."""
    key: Path | str | None = None
    rule_tables: tuple[dict[str, Any], ...] | None = None
    """The `[[rules]]` of a config file."""
    webhook_format: str = "json"
    alertmanager: str | None = field(default=None, repr=False)
    remote_write: str | None = field(default=None, repr=False)
    remote_write_token_file: Path | str | None = None
    remote_write_ca: Path | str | None = None
    remote_write_headers: tuple[str, ...] = field(default=(), repr=False)
    remote_write_labels: tuple[str, ...] = ()
    remote_write_match: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, (low, high) in _LIMITS.items():
            check_value(Annotated[int, between(low, high)], getattr(self, name), as_flag(name))
        if not 0 <= self.shard < self.shards:
            raise InputError(f"--shard must be from 0 to {self.shards - 1}, with --shards {self.shards}")
        if (self.tls_cert is None) != (self.tls_key is None):
            raise InputError("--tls-cert and --tls-key go together")
        if self.key is not None and self.cert is None:
            raise InputError("--key needs --cert")
        if self.cert is not None and self.broker is None:
            raise InputError("--cert is the client certificate for --broker; to serve TLS, give --tls-cert")
        for name in ("webhook", "alertmanager"):
            if (url := getattr(self, name)) is not None and split_address(url, "http", "https") is None:
                raise InputError(f"--{name} must be an http:// or https:// address")
        check_value(Literal["json", "slack"], self.webhook_format, "--webhook-format")
        if self.remote_write is None:
            for name, flag in _FOR_REMOTE_WRITE.items():
                if getattr(self, f"remote_write_{name}"):
                    raise InputError(f"--remote-write-{flag} goes with --remote-write")
        elif split_address(self.remote_write, "http", "https") is None:
            raise InputError("--remote-write must be an address such as http://HOST:9090/api/v1/write")


@dataclass(frozen=True)
class DriftSettings(Settings):
    """Flagging streams whose traffic has grown since their plan or their bound was set."""

    window: Annotated[int, between(10, 10**9)] = 500
    """Readings over which the share of messages is measured."""
    factor: Annotated[float, between(1)] = 2.0
    """How many times its usual share a stream must send."""
    retune: bool = False
    """Start a tuning job for the streams that have drifted."""
    pause: Annotated[float, between(0)] = 3600.0
    """Seconds from the start of one such job until the next may start."""
    trials: Annotated[int, between(0, 1000)] = 24
    """How many candidates a job tries."""


@dataclass(frozen=True)
class CoordinatorSettings(Settings):
    """What an operator can change while a coordinator runs."""

    retention: Annotated[float, between(0)] = 0.0
    """Seconds for which history, events and alerts are kept after they arrive. With 0, for ever."""
    scope: ScopeSettings = _SCOPE
    drift: DriftSettings = DriftSettings()
