"""The flags of `fedmon serve`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from fedmon.cli.live.config import Checks
from fedmon.cli.options import Seed
from fedmon.cli.service import option
from fedmon.core.selector import Selector
from fedmon.link.broker import Broker

_SINK = "Remote write"

CHECKS: Checks = {
    "broker": Broker.parse,
    "remote_write_match": lambda texts: list(map(Selector.parse, texts)),
}
"""For the flags whose errors do not name them, so that a config file's line can be."""


@dataclass(frozen=True, kw_only=True)
class ServeFlags:
    """Each field is a flag, and becomes the field of `ServeOptions` that has its name."""

    state: Annotated[Path, option("DIR", "The folder that holds the history.")] = Path("fedmon-state")
    port: Annotated[int, option("P", "The port, or 0 for any that is free.", min=0, max=65535)] = 8080
    retention: Annotated[
        str | None, option("TIME", "Delete history this long after it came, such as 30d; 0 never does.")
    ] = None
    retune: Annotated[bool | None, option(None, "Tune streams again when their traffic drifts up.")] = None
    seed: Seed = 0
    rules: Annotated[Path | None, option("FILE", "Alert rules, as JSON.", "Alerts")] = None
    webhook: Annotated[
        str | None, option("URL", "POST each alert here.", "Alerts", envvar="FEDMON_WEBHOOK")
    ] = None
    webhook_format: Annotated[str, option("FORM", "The webhook's body: json or slack.", "Alerts")] = "json"
    alertmanager: Annotated[
        str | None, option("URL", "Send alerts to this Alertmanager.", "Alerts", envvar="FEDMON_ALERTMANAGER")
    ] = None
    host: Annotated[str, option("ADDRESS", "The address to listen on.", "Access")] = "127.0.0.1"
    tokens: Annotated[Path | None, option("FILE", "Who may write, read and change, as TOML.", "Access")] = (
        None
    )
    insecure: Annotated[
        bool, option(None, "Let other machines in with no token.", "Access", "--insecure")
    ] = False
    allow_hosts: Annotated[
        list[str] | None, option("NAME", "Another name for this server.", "Access", "--allow-host")
    ] = None
    tls_cert: Annotated[Path | None, option("FILE", "Serve TLS with this certificate.", "Access")] = None
    tls_key: Annotated[Path | None, option("FILE", "The certificate's key.", "Access")] = None
    max_streams: Annotated[int, option("N", "Refuse streams past these.", "Access", min=1)] = 100_000
    max_rate: Annotated[int, option("N", "Readings a second from one agent.", "Access", min=100)] = 5_000_000
    broker: Annotated[str | None, option("URL", "Take agents through mqtt://HOST:PORT too.", "MQTT")] = None
    ca: Annotated[Path | None, option("FILE", "Trust these certificates for mqtts://.", "MQTT")] = None
    cert: Annotated[Path | None, option("FILE", "Show the broker this client certificate.", "MQTT")] = None
    key: Annotated[Path | None, option("FILE", "The client certificate's key.", "MQTT")] = None
    shard: Annotated[int, option("K", "Which share of the streams this one owns, from 0.", "MQTT")] = 0
    shards: Annotated[int, option("N", "How many coordinators share them.", "MQTT", min=1, max=1024)] = 1
    remote_write: Annotated[
        str | None,
        option("URL", "Forward the view by Prometheus remote write.", _SINK, envvar="FEDMON_REMOTE_WRITE"),
    ] = None
    remote_write_token_file: Annotated[
        Path | None, option("FILE", "A bearer token; else FEDMON_REMOTE_WRITE_TOKEN.", _SINK)
    ] = None
    remote_write_ca: Annotated[Path | None, option("FILE", "Trust these certificates.", _SINK)] = None
    remote_write_headers: Annotated[
        list[str] | None,
        option("'NAME: VALUE'", "An HTTP header. Repeatable.", _SINK, "--remote-write-header"),
    ] = None
    remote_write_labels: Annotated[
        list[str] | None,
        option("NAME=VALUE", "Set on every series. Repeatable.", _SINK, "--remote-write-label"),
    ] = None
    remote_write_match: Annotated[
        list[str] | None, option("SELECTOR", "Forward only these streams. Repeatable.", _SINK)
    ] = None
