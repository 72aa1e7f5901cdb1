"""The handler of monitoring: it encodes the next window of readings, and answers with the wire's bytes."""

import base64
import zlib

import numpy as np

from client.flower.client import Client
from fedmon.core.stream import Stream
from fedmon.job.messages import Json
from fedmon.protocol.decoder import Decoder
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
    plan = NodePlan.from_json(client.recall("plan"))
    return Encoder(
        rest.name,
        rest.clock,
        options.error_bound,
        plan,
        options.policy,
        options.max_delay,
        history=client.history,
    )


def _score(encoder: Encoder, wire: bytes, readings: Stream) -> Json:
    """Measure the errors by decoding the wire here, since only the client has the true readings."""
    present = max(int(np.count_nonzero(~np.isnan(readings.values))), 1)
    worst, mean, start = 0.0, 0.0, 0
    for view in Decoder().pieces(wire):
        with np.errstate(over="ignore"):
            errors = np.nan_to_num(np.abs(view.values - readings.values[start : start + len(view)]))
        worst = max(worst, float(errors.max(initial=0.0)))
        mean += float((errors / present).sum())
        start += len(view)
    traffic = encoder.traffic
    return {
        "max_error": worst,
        "mean_error": min(mean, worst),
        "deadband_messages": traffic.deadband_messages,
        "switch_messages": traffic.replies,
        "model": max(traffic.wins, key=traffic.wins.__getitem__, default=encoder.policy),
    }
