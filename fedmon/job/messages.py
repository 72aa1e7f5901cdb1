"""The content of a job's Flower messages: one versioned JSON document, deflated.

A request is `{"options": {...}, "shared": {...}, "streams": {name: {...}}}`. A reply is
`{"answers": {name: {...}}, "failures": {name: reason}, "warnings": [text]}`.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any

from flwr.app import ConfigRecord, Message, RecordDict

from fedmon.core.errors import FedmonError

Json = dict[str, Any]

VERSION = 1
ROLL_CALL = "query.streams"
"""The one request that names no streams: it asks a node which it holds."""
CLIENT_OPTIONS = (
    "job",
    "error",
    "error-window",
    "relative-error",
    "overrides",
    "history",
    "holdout",
    "horizon",
    "levels",
    "allow-negative",
    "policy",
    "max-delay",
    "seed",
)
"""The options that a request carries. None of them is a path."""

_RECORD = "fedmon"
_MAX_BYTES = 2**30


def pack(body: Mapping[str, Any]) -> RecordDict:
    """Make the content of a message that says `body`."""
    text = json.dumps(body, separators=(",", ":"))
    return RecordDict({_RECORD: ConfigRecord({"version": VERSION, "json": zlib.compress(text.encode())})})


def unpack(message: Message) -> Json:
    """Read what a message says. Raises `FedmonError` for one that is not ours."""
    try:
        record: Any = message.content[_RECORD]
        if record["version"] != VERSION:
            raise ValueError(f"it is of version {record['version']}, and this fedmon speaks {VERSION}")
        body = json.loads(zlib.decompressobj().decompress(record["json"], _MAX_BYTES))
    except KeyError as error:
        raise FedmonError(f"unreadable message: it has no {error}") from None
    except (TypeError, ValueError, RecursionError, zlib.error) as error:
        raise FedmonError(f"unreadable message: {error}") from None
    if not isinstance(body, dict):
        raise FedmonError("unreadable message: it is not a JSON object")
    return body
