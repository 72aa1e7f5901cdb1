"""Checking an address once, so that no thread trips over it later."""

from ipaddress import ip_address
from urllib.parse import SplitResult, urlsplit


def split_address(url: str, *schemes: str) -> SplitResult | None:
    """Split an address. Returns None unless it has one of `schemes`, and a usable host and port."""
    try:
        parts = urlsplit(url)
        sound = parts.scheme in schemes and (parts.hostname or "").encode("idna") and parts.port != 0
    except ValueError:
        return None
    return parts if sound and url.isprintable() else None


def is_loopback(host: str) -> bool:
    """Say whether a host's name or address can only be this machine."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
