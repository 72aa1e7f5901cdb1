"""The handler of monitoring under `compact`: it encodes all of a node's streams together."""

import base64
from collections.abc import Sequence

import numpy as np

from client.flower.client import Client
from client.flower.handlers.monitoring import check_permitted, measure_errors
from fedmon.core.errors import FedmonError
from fedmon.job.messages import Json
from fedmon.protocol.bounds import ErrorBound
from fedmon.protocol.bounds.tracker import BoundTracker
from fedmon.protocol.decoder import View
from fedmon.protocol.plan import NodePlan
from fedmon.protocol.policies.compact.file import FileMember, decode_group, encode_group
from fedmon.protocol.policies.compact.fleet import grouped, member_of, settled_bound
from fedmon.protocol.policies.deadband import deadband_messages


def monitor_groups(asked: Sequence[tuple[Client, Json]]) -> dict[str, Json | Exception]:
    """Answer for each stream with its score and its group's first stream, which also gives the wire."""
    answers: dict[str, Json | Exception] = {}
    members = []
    for client, request in asked:
        try:
            members.append(_member(client, NodePlan.from_json(request["plan"])))
        except FedmonError as error:
            answers[client.stream.name] = error
    for group in grouped(members):
        wire, first = encode_group(group, asked[0][0].options.max_delay), group[0].stream.name
        for member, decoded in zip(group, decode_group(wire), strict=True):
            answer: Json = {"group": first, "score": _score(member, decoded.view)}
            if decoded.name == first:
                answer["wire"] = base64.b64encode(wire).decode()
            answers[decoded.name] = answer
    return answers


def _member(client: Client, plan: NodePlan) -> FileMember:
    bound = settled_bound(client.rest, client.error_bound, plan, client.history)
    check_permitted(client, bound)
    return member_of(client.rest, bound, plan, client.history)


def _score(member: FileMember, view: View) -> Json:
    readings = member.stream.values
    bounds = np.asarray(member.bounds)
    if member.of_reading:  # A deadband's bound moves in steps, since each change costs it a message.
        stepped = BoundTracker(ErrorBound(0.0, of_reading=member.of_reading)).bounds(np.array(readings))
        bounds = np.maximum(bounds, stepped)
    return measure_errors([view], readings) | {
        "deadband_messages": deadband_messages(readings, bounds),
        "switch_messages": 0,
        "model": model.family if (model := member.plan.coder_model) else "compact",
    }
