"""The link's place on an MQTT broker: its address, its topics, and a client set up for it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self
from urllib.parse import unquote

from fedmon.core.errors import InputError
from fedmon.link.address import split_address

if TYPE_CHECKING:
    from paho.mqtt.client import Client

QOS = 1
KEEPALIVE_SECONDS = 60
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LONGEST_RECONNECT_DELAY = 4


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str
    tls: bool
    username: str | None
    password: str | None = field(repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """`mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX]`. FEDMON_MQTT_PASSWORD can hold the password."""
        parts = split_address(url, *_PORTS)
        if parts is None or not parts.hostname or "+" in parts.path or parts.fragment:
            raise InputError("a broker's address must look like mqtt://HOST:1883 or mqtts://HOST/PREFIX")
        port, prefix = parts.port or _PORTS[parts.scheme], parts.path.strip("/") or "fedmon"
        username = parts.username and unquote(parts.username)
        password = unquote(parts.password) if parts.password else os.environ.get("FEDMON_MQTT_PASSWORD")
        return cls(parts.hostname, port, prefix, parts.scheme == "mqtts", username, password)

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.host}:{self.port}"

    def up(self, shard: int, agent: str) -> str:
        return f"{self.prefix}/{shard}/up/{agent}"

    def down(self, shard: int, agent: str) -> str:
        return f"{self.prefix}/{shard}/down/{agent}"

    def everyone(self, shard: int) -> str:
        """Where a coordinator speaks to all of its agents."""
        return f"{self.prefix}/{shard}/down"

    def peer(self, shard: int) -> str:
        """Where the other coordinators reach this one."""
        return f"{self.prefix}/{shard}/peer"

    def client(self, name: str, tls: ssl.SSLContext | None) -> "Client":
        """Make a client. Its session is clean: the link resends, and a queued heartbeat would be a lie."""
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        client = Client(CallbackAPIVersion.VERSION2, client_id=name, clean_session=True)
        client.reconnect_delay_set(1, _LONGEST_RECONNECT_DELAY)
        if self.username:
            client.username_pw_set(self.username, self.password)
        if tls is not None:
            client.tls_set_context(tls)
        return client


def why_unreachable(error: BaseException | None) -> str:
    """Put a failure to connect in the operator's words."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); see --ca"
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake failed: does it use TLS?"
    return getattr(error, "strerror", None) or str(error or "") or "no answer"


def trust(
    ca: Path | str | None, cert: Path | str | None = None, key: Path | str | None = None
) -> ssl.SSLContext:
    """Make a TLS client's context, which trusts the certificates in `ca`, or else the system's.

    It shows the client certificate `cert`, whose key is in `key` or else in the same file.
    """
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"{ca}: cannot read certificates from it: {error.strerror or error}") from None
    try:
        if cert is not None:
            context.load_cert_chain(cert, key, password="")  # With None, OpenSSL would ask at the terminal.
    except OSError as error:
        raise InputError(
            f"--cert and --key must be a PEM certificate and its key, with no password: {error.strerror}"
        ) from None
    return context
