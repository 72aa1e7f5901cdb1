"""Order, samples and seeds that depend on the streams' names alone.

So a job's result is the same however its streams are shared among nodes, and whoever replies first.
"""

import hashlib
import re
from collections.abc import Iterable, Sequence


def in_order(names: Iterable[str]) -> list[str]:
    """Sorted as people count: `node2` comes before `node10`."""

    def key(name: str) -> tuple[str, str]:
        return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name

    return sorted(names, key=key)


def first_few(names: Sequence[str], most: int) -> str:
    """`a, b and 3 more`, for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def stream_seed(name: str, seed: int) -> int:
    """A 31-bit seed for one stream."""
    digest = hashlib.sha256(f"{seed}:{name}".encode(errors="surrogatepass")).digest()
    return int.from_bytes(digest[:4]) >> 1


def shuffled(names: Iterable[str], seed: int) -> list[str]:
    """A seeded order whose first N are a sample. One name more or less does not reorder the rest."""
    return sorted(names, key=lambda name: (stream_seed(name, seed), name))


def deal(names: Iterable[str], nodes: int, seed: int) -> list[list[str]]:
    """Share names among nodes, so that every sample by `shuffled` is spread evenly too."""
    order = shuffled(names, seed)
    return [order[node::nodes] for node in range(nodes)]
