"""The messages that a transport carries. docs/internals/link.md specifies their bytes.

session.py says when each is sent.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag
from typing import Any

from fedmon.core.varints import read_varint, varint
from fedmon.link.codec import Array, Int, LinkError, dump_array, load_array

VERSION = 1

GROUPS, THRESHOLDS, PIECES = FEATURES = "groups", "thresholds", "pieces"
"""What the link has gained within its version. Each is used only if both ends name it."""

MAX_SENT_BYTES = 72 * 1024
"""The most that either end sends in one message. Frames stay under it, and longer replies are cut up."""
MAX_MESSAGE_BYTES = 128 * 1024
"""The most that a coordinator takes in one message."""
MAX_REPLY_BYTES = 32 * 1024 * 1024
"""The most that an agent takes in one message, whole or in pieces."""
HEARTBEATS_UNTIL_STALE = 3
CONFIRM_HEARTBEATS = 6
"""A stream that keeps its pace is confirmed at least at one heartbeat in this many."""
PREDICTION_DELAY = 1.0
"""Seconds by which the present that a coordinator predicts lags its clock, for updates still on their way."""

_FRAME = 0x80
_PLAIN_ACK = 0x01
PIECE = 0x02

Thresholds = Sequence[tuple[str, list[float]]]
"""Selectors, each with values: the view of a matching stream stays on its reading's side of each."""


class Flags(IntFlag):
    ASK = 1
    """Acknowledge this frame. Others are acknowledged along with a later one."""
    BEHIND = 2
    """More frames wait, so silence says nothing about the present."""
    OLD = 4
    """This frame was spooled so long ago that its streams are still stale."""


class Hello(Array, tag="hello"):
    """From the agent: start a session."""

    version: Int
    agent: str
    """Made once for each state folder."""
    label: str
    token: str
    nonce: Int
    """Comes back in the `Welcome`, so that a late answer to an earlier `Hello` is known."""
    void: Int
    """Frames up to this number will never be sent."""
    shard: Int
    shards: Int
    features: Sequence[str] = ()


class Welcome(Array, tag="welcome"):
    """From the coordinator: where the agent is to go on from."""

    nonce: Int
    stored: Int
    """The last frame that the coordinator has stored."""
    checksum: Int
    """That frame's CRC-32, which shows whether both ends mean the same frame."""
    features: Sequence[str] = ()
    thresholds: Thresholds = ()
    """Those in force. They come here so that the agent has them before it sends any frame."""


@dataclass(frozen=True)
class Frame:
    """Numbered records. With none it is a heartbeat, and `number` is that of the last frame sent."""

    number: int
    flags: int
    payload: bytes


class ResyncRequest(Array):
    """The coordinator cannot go on with one stream."""

    stream: Int
    frame: Int
    """The frame that showed it. An agent that has opened the stream anew since then has answered."""
    row: Int
    """Open the stream again, from this reading."""
    after: Int | None = None
    """The name has readings up to this time from another agent; only later ones can follow."""
    refusal: str = ""
    """Why the stream is not taken at all, for now."""


class Command(Array):
    """Something that the coordinator tells an agent to do."""

    id: Int
    """Grows with each command. An agent obeys only those past the last that it obeyed."""
    kind: str
    body: dict[str, Any]


class Ack(Array, tag="ack"):
    """Frames up to `stored` are on the coordinator's disk. It repeats all that still needs an answer."""

    stored: Int
    resyncs: Sequence[ResyncRequest] = ()
    commands: Sequence[Command] = ()


class Again(Array, tag="again"):
    """From the coordinator: a frame is missing, or the session is unknown. Say `Hello` again."""


class Refusal(Array, tag="refusal"):
    """From the coordinator: the session is over."""

    reason: str
    retry: float
    """Seconds to wait before another `Hello`. With 0, trying again cannot help."""


class AgentFault(Array, tag="trouble"):
    """Sent in place of heartbeats by an agent that cannot take readings."""

    reason: str


class Bye(Array, tag="bye"):
    """The agent has gone. Through a broker, this is its last will."""


Message = Hello | Welcome | Frame | Ack | Again | Refusal | AgentFault | Bye


def encode(message: Message) -> bytes:
    if isinstance(message, Frame):
        return bytes([_FRAME | message.flags]) + varint(message.number) + message.payload
    if isinstance(message, Ack) and not message.resyncs and not message.commands:
        return bytes([_PLAIN_ACK]) + varint(message.stored)
    return dump_array(message)


def decode(data: bytes) -> Message | None:
    """Read a message. Returns None if it is of a kind from a later version."""
    if not data:
        raise LinkError("an empty message")
    if data[0] & _FRAME:
        number, start = read_varint(data, 1)
        return Frame(number, data[0] & ~_FRAME, data[start:])
    if data[0] == _PLAIN_ACK:
        return Ack(read_varint(data, 1)[0])
    return load_array(data, Message)
