"""Encoder, decoder, bounds, plans and the wire format. Only `Plan` touches a file, and nothing a clock."""

from typing import TYPE_CHECKING

from fedmon.core.lazy import exports

if TYPE_CHECKING:
    from fedmon.protocol.bounds import ErrorBound
    from fedmon.protocol.decoder import Decoder, View
    from fedmon.protocol.encoder import Encoder, Traffic
    from fedmon.protocol.learning import count_messages, learn_plan
    from fedmon.protocol.plan import NodePlan, Plan
    from fedmon.protocol.policies.compact.fleet import encode_compact
    from fedmon.protocol.policies.compact.group import GroupDecoder, GroupEncoder
    from fedmon.protocol.policies.deadband import deadband_messages
    from fedmon.protocol.wire.file import decode_wire, pack_wire, unpack_wire

__all__ = [
    "Decoder",
    "Encoder",
    "ErrorBound",
    "GroupDecoder",
    "GroupEncoder",
    "NodePlan",
    "Plan",
    "Traffic",
    "View",
    "count_messages",
    "deadband_messages",
    "decode_wire",
    "encode_compact",
    "learn_plan",
    "pack_wire",
    "unpack_wire",
]

__getattr__ = exports(
    __name__,
    {
        "Decoder": "fedmon.protocol.decoder",
        "Encoder": "fedmon.protocol.encoder",
        "ErrorBound": "fedmon.protocol.bounds",
        "GroupDecoder": "fedmon.protocol.policies.compact.group",
        "GroupEncoder": "fedmon.protocol.policies.compact.group",
        "NodePlan": "fedmon.protocol.plan",
        "Plan": "fedmon.protocol.plan",
        "Traffic": "fedmon.protocol.encoder",
        "View": "fedmon.protocol.decoder",
        "count_messages": "fedmon.protocol.learning",
        "deadband_messages": "fedmon.protocol.policies.deadband",
        "decode_wire": "fedmon.protocol.wire.file",
        "encode_compact": "fedmon.protocol.policies.compact.fleet",
        "learn_plan": "fedmon.protocol.learning",
        "pack_wire": "fedmon.protocol.wire.file",
        "unpack_wire": "fedmon.protocol.wire.file",
    },
)
