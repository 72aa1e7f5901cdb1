"""Checking an address once, so that no thread trips over it later."""

from urllib.parse import SplitResult, urlsplit


def split_address(url: str, *schemes: str) -> SplitResult | None:
    """Its parts, if it has one of these schemes, and a host and a port that a socket can be asked for."""
    try:
        parts = urlsplit(url)
        sound = parts.scheme in schemes and (parts.hostname or "").encode("idna") and parts.port != 0
    except ValueError:
        return None
    return parts if sound and url.isprintable() else None
