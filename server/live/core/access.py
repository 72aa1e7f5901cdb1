"""Who may do what: tokens, and the checks that keep web pages away from a coordinator on loopback."""

import hashlib
import ipaddress
import socket
import tomllib
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from fedmon.core.errors import InputError
from fedmon.core.files import read_bytes
from fedmon.core.metadata import Metadata
from fedmon.core.selector import Selector
from fedmon.link.address import is_loopback
from server.live.options import ServeOptions

_ROLES = ("agent", "read", "admin")
_SHORTEST_SECRET = 16


@dataclass(frozen=True)
class Grant:
    """What the holder of one token may do."""

    name: str = ""
    streams: tuple[str, ...] = ()
    """The streams that it may write: shell patterns on their names, or selectors in braces."""
    reads: bool = False
    administers: bool = False

    def may_write(self, stream: str, overrides: dict[str, Any] | None = None) -> bool:
        """Judge a stream. A selector must fit both the labels in its name, and those that it is given."""
        if any(pattern == "*" or fnmatchcase(stream, pattern) for pattern in self.streams):
            return True
        both = Metadata.of(stream), Metadata.of(stream, **overrides or {})
        selectors = (Selector.parse(text) for text in self.streams if text.startswith("{"))
        return any(all(selector.matches("", metadata) for metadata in both) for selector in selectors)


_EVERYTHING = Grant("", ("*",), reads=True, administers=True)


class Tokens:
    """Maps secrets to what they grant. With no token at all, everyone may do everything."""

    def __init__(self, grants: dict[str, Grant] | None = None) -> None:
        # Looked up by hash, so that the time taken says nothing about a secret.
        self._grants = {_hashed(secret): grant for secret, grant in (grants or {}).items()}

    def __bool__(self) -> bool:
        return bool(self._grants)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a TOML file with one table for each token, under its name."""
        try:
            tables = tomllib.loads(read_bytes(path).decode("utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise InputError(f"{path}: not valid TOML: {error}") from None
        grants: dict[str, Grant] = {}
        for name, table in tables.items():
            if problem := _problem(name, table, grants):
                raise InputError(f"{path}: the token [{name}] {problem}")
            role = table["role"]
            grants[table["secret"]] = Grant(
                name, tuple(table.get("streams", ())), role != "agent", role == "admin"
            )
        if not grants:
            raise InputError(f"{path}: there is no token in it")
        return cls(grants)

    def grant(self, secret: str) -> Grant | None:
        return self._grants.get(_hashed(secret)) if self else _EVERYTHING

    def has(self, name: str) -> bool:
        return any(grant.name == name for grant in self._grants.values())


@dataclass(frozen=True)
class Gate:
    """Refuses requests that a page from elsewhere makes a browser send."""

    names: frozenset[str]
    any_name: bool

    @classmethod
    def of(cls, options: ServeOptions) -> Self:
        names = {"localhost", options.host, *options.allow_hosts}
        if is_loopback(options.host):
            return cls(frozenset(map(str.lower, names)), any_name=False)
        if options.tokens is None and not options.insecure:
            raise InputError(
                f"--host {options.host} lets other machines in: give --tokens FILE, or say --insecure"
            )
        return cls(frozenset(map(str.lower, {*names, socket.gethostname()})), options.tokens is not None)

    def objection(self, host: str, origin: str | None, site: str | None) -> str:
        """Why a request with these Host, Origin and Sec-Fetch-Site headers is refused, or nothing."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            source = None if origin is None else urlsplit(origin)
        except ValueError:
            return "the Host or Origin header is not valid"
        # A page can point a name of its own at this server, but no page can be served from its address.
        if not (self.any_name or name in self.names or _address(name)):
            return "this server does not answer to that host name; see --allow-host"
        foreign = source is not None and source.netloc.lower() != host.lower()
        if foreign or site in ("cross-site", "same-site"):
            return "requests from other sites are refused"
        return ""


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _hashed(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()


def _problem(name: str, table: Any, earlier: dict[str, Grant]) -> str:
    if not name or not isinstance(table, dict) or table.get("role") not in _ROLES:
        return f"needs a name, and a role out of {', '.join(_ROLES)}"
    if unknown := table.keys() - {"role", "secret", "streams"}:
        return f"has the unknown key {min(unknown)!r}"
    secret, streams = table.get("secret"), table.get("streams")
    if not isinstance(secret, str) or len(secret) < _SHORTEST_SECRET or not secret.isascii():
        return f"needs a secret of at least {_SHORTEST_SECRET} ASCII characters"
    if secret in earlier:
        return f"has the same secret as [{earlier[secret].name}]"
    if table["role"] != "agent":
        return "" if streams is None else "cannot have streams, which only an agent's token has"
    if not isinstance(streams, list) or not streams or not all(isinstance(each, str) for each in streams):
        return 'needs a list of the streams that it may write, such as streams = ["web-1/*"]'
    try:
        for text in filter(lambda text: text.startswith("{"), streams):
            Selector.parse(text)
    except InputError as error:
        return f"has a wrong selector: {error}"
    return ""
