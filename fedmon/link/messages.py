"""The messages that a transport carries. docs/internals/link.md specifies their bytes.

An agent says `Hello` and learns from `Welcome` which frames the coordinator has stored. It then sends
numbered `Frame`s, and keeps each until an `Ack` covers it. Any message may be lost, repeated or late.
"""

from dataclasses import astuple, dataclass, field
from enum import IntFlag
from typing import Any

from fedmon.core.varints import read_varint, varint
from fedmon.link.codec import Arrays, LinkError, dump_json, from_array

VERSION = 1

MAX_MESSAGE_BYTES = 128 * 1024
"""The most that a coordinator takes in one message. An agent's frames stay near half of it."""
MAX_REPLY_BYTES = 32 * 1024 * 1024
"""The most that an agent takes in one message: a plan or a tuning task is not cut up."""
HEARTBEATS_UNTIL_STALE = 3
CONFIRM_HEARTBEATS = 6
"""A stream that keeps its pace is confirmed at least at one heartbeat in this many."""
PREDICTION_DELAY = 1.0
"""Seconds by which the present that a coordinator predicts lags its clock, for updates still on their way."""

_FRAME = 0x80
_PLAIN_ACK = 0x01


class Flags(IntFlag):
    ASK = 1
    """Acknowledge this frame. Others are acknowledged along with a later one."""
    BEHIND = 2
    """More frames wait, so silence says nothing about the present."""
    OLD = 4
    """This frame was spooled so long ago that its streams are still stale."""


@dataclass(frozen=True)
class Hello:
    version: int
    agent: str
    """Made once for each state folder."""
    label: str
    token: str
    nonce: int
    """Comes back in the `Welcome`, so that a late answer to an earlier `Hello` is known."""
    void: int
    """Frames up to this number will never be sent."""
    shard: int
    shards: int


@dataclass(frozen=True)
class Welcome:
    nonce: int
    stored: int
    """The last frame that the coordinator has stored."""
    checksum: int
    """That frame's CRC-32, which shows whether both ends mean the same frame."""


@dataclass(frozen=True)
class Frame:
    """With an empty payload it is a heartbeat, and `number` is that of the last frame sent."""

    number: int
    flags: int
    payload: bytes


@dataclass(frozen=True)
class ResyncRequest:
    """The coordinator cannot go on with one stream."""

    stream: int
    frame: int
    """The frame that showed it. An agent that has opened the stream anew since then has answered."""
    row: int
    """Open the stream again, from this reading."""
    after: int | None = None
    """The name has readings up to this time from another agent; only later ones can follow."""
    refusal: str = ""
    """Why the stream is not taken at all, for now."""


@dataclass(frozen=True)
class Command:
    id: int
    """Grows with each command. An agent obeys only those past the last that it obeyed."""
    kind: str
    body: dict[str, Any]


@dataclass(frozen=True)
class Ack:
    """Frames up to `stored` are on the coordinator's disk. It repeats all that still needs an answer."""

    stored: int
    wants: list[ResyncRequest] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)


@dataclass(frozen=True)
class Again:
    """From the coordinator: a frame is missing, or the session is unknown. Say `Hello` again."""


@dataclass(frozen=True)
class Refusal:
    reason: str
    retry: float
    """Seconds to wait before another `Hello`. With 0, trying again cannot help."""


@dataclass(frozen=True)
class AgentFault:
    """Sent in place of heartbeats by an agent that cannot take readings."""

    reason: str


@dataclass(frozen=True)
class Bye:
    """The agent has gone. Through a broker, this is its last will."""


Message = Hello | Welcome | Frame | Ack | Again | Refusal | AgentFault | Bye

_ARRAYS: Arrays[Message] = Arrays(
    {
        "hello": Hello,
        "welcome": Welcome,
        "ack": Ack,
        "again": Again,
        "refusal": Refusal,
        "trouble": AgentFault,
        "bye": Bye,
    }
)


def encode(message: Message) -> bytes:
    if isinstance(message, Frame):
        return bytes([_FRAME | message.flags]) + varint(message.number) + message.payload
    if not isinstance(message, Ack):
        return _ARRAYS.dump(message)
    if not message.wants and not message.commands:
        return bytes([_PLAIN_ACK]) + varint(message.stored)
    commands = [(command.id, command.kind, command.body) for command in message.commands]
    return dump_json(["ack", message.stored, [astuple(want) for want in message.wants], commands])


def decode(data: bytes) -> Message | None:
    """The message, or None if it is of a kind from a later version."""
    if not data:
        raise LinkError("an empty message")
    if data[0] & _FRAME:
        number, start = read_varint(data, 1)
        return Frame(number, data[0] & ~_FRAME, data[start:])
    if data[0] == _PLAIN_ACK:
        return Ack(read_varint(data, 1)[0])
    message = _ARRAYS.load(data)
    if isinstance(message, Ack):
        wants = [from_array(ResyncRequest, want) for want in message.wants]
        return Ack(message.stored, wants, [from_array(Command, command) for command in message.commands])
    return message
