"""The handler of monitoring: it encodes the next window of readings, and answers with the wire's bytes."""

import base64
import zlib
from collections.abc import Iterable

import numpy as np

from client.flower.client import Client
from fedmon.core.arrays import Floats
from fedmon.core.stream import Stream
from fedmon.job.messages import Json
from fedmon.protocol.bounds import ErrorBound, coded_kind
from fedmon.protocol.decoder import Decoder, View
from fedmon.protocol.encoder import Encoder
from fedmon.protocol.plan import NodePlan


def monitor(client: Client, request: Json) -> Json:
    """Advance to the end of window `window` of `windows`, and send the wire from byte `received` on.

    The request says where to be, not what to do next, so it can be repeated. A node that has lost its
    state asks for its plan and encodes from the start again, which gives the same bytes.
    """
    if "plan" in request:
        client.remember("plan", request["plan"])
    if client.recall("plan") is None:
        return {"needs_plan": True}
    rest = client.rest
    if client.recall("score") is None:
        _advance(
            client,
            len(rest) * request["window"] // request["windows"],
            request["window"] == request["windows"],
        )
    wire = client.recall("wire")
    return {
        "wire": base64.b64encode(wire[request["received"] :]).decode(),
        "crc": zlib.crc32(wire),
        "score": client.recall("score"),
    }


def _advance(client: Client, stop: int, last: bool) -> None:
    snapshot = client.recall("encoder")
    encoder = Encoder.restore(snapshot) if snapshot else _new_encoder(client)
    window = client.rest[encoder.traffic.readings : stop]
    wire = (client.recall("wire") or b"") + encoder.feed(window.values, window.times)
    if last:
        wire += encoder.close()
        client.remember("score", _score(encoder, wire, client.rest))
    client.remember("encoder", None if last else encoder.snapshot())
    client.remember("wire", wire)


def _new_encoder(client: Client) -> Encoder:
    options, rest = client.options, client.rest
    encoder = Encoder(
        rest.name,
        rest.clock,
        client.error_bound,
        NodePlan.from_json(client.recall("plan")),
        options.policy,
        options.max_delay,
        history=client.history,
        kind=coded_kind(rest.described),
    )
    check_permitted(client, encoder.error_bound)
    return encoder


def check_permitted(client: Client, bound: ErrorBound) -> None:
    """Refuse a bound, as the encoder will keep it, that tells more than the node allows."""
    if bound.relative and client.stream.described.kind == "counter":
        client.permissions.check_exact("a share of a counter's increase")
    client.permissions.check_bound(bound, client.stream.values)


def _score(encoder: Encoder, wire: bytes, readings: Stream) -> Json:
    traffic = encoder.traffic
    return measure_errors(Decoder().pieces(wire), readings.values) | {
        "deadband_messages": traffic.deadband_messages,
        "switch_messages": traffic.replies,
        "model": max(traffic.wins, key=traffic.wins.__getitem__, default=encoder.policy),
    }


def measure_errors(views: Iterable[View], readings: Floats) -> Json:
    """Compare the decoded wire with the true readings, which only the client has."""
    present = max(int(np.count_nonzero(~np.isnan(readings))), 1)
    worst, mean, start = 0.0, 0.0, 0
    for view in views:
        with np.errstate(over="ignore", invalid="ignore"):
            errors = np.nan_to_num(np.abs(view.values - readings[start : start + len(view)]))
        worst = max(worst, float(errors.max(initial=0.0)))
        mean += float((errors / present).sum())
        start += len(view)
    return {"max_error": worst, "mean_error": min(mean, worst)}
