import zlib
from pathlib import Path

import numpy as np
import pytest
from flwr.app import ConfigRecord, Context, Message, RecordDict

from client import build_client_app
from fedmon.core.errors import FedmonError
from fedmon.job.messages import unpack
from fedmon.series import Stream
from server.flower.grids.worker import adopt_identity


def message(record):
    adopt_identity(1, 1)
    return Message(RecordDict({"fedmon": ConfigRecord(record)}), 2, "query.streams")


def test_a_request_of_version_1_is_answered():
    text = (Path(__file__).parents[2] / "formats" / "message" / "v1.json").read_bytes()
    app = build_client_app(lambda context: [Stream("a", np.arange(10), np.ones(10))])
    reply = app(message({"version": 1, "json": zlib.compress(text)}), Context(1, 2, {}, RecordDict(), {}))
    assert unpack(reply) == {"answers": {"a": {"history": 3, "rest": 7}}, "failures": {}, "warnings": []}


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({"version": 99, "json": b""}, "version 99"),
        ({"version": 1}, "no 'json'"),
        ({"version": 1, "json": b"plain"}, "decompress"),
        ({"version": 1, "json": zlib.compress(b"[]")}, "not a JSON object"),
    ],
)
def test_a_message_that_is_not_ours_is_refused_with_the_cause(record, cause):
    with pytest.raises(FedmonError, match=cause):
        unpack(message(record))
