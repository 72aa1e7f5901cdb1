"""A node of the local Grid, and the process that it runs in.

The process reads frames on standard input: Flower's serialised `Context`, then `Message`s. It writes
one frame for each reply, and ends the moment its input closes, so it cannot outlive its parent.
"""

import os
import pkgutil
import queue
import struct
import sys
import threading
import uuid
from collections.abc import Iterator
from typing import IO

from flwr.app import Context, Error, Message
from flwr.clientapp import ClientApp
from flwr.common.constant import ErrorCode
from flwr.common.serde import context_from_proto, message_from_proto, message_to_proto
from flwr.proto.message_pb2 import Context as ProtoContext
from flwr.proto.message_pb2 import Message as ProtoMessage
from flwr.supercore.task_identity import TaskIdentity

_LENGTH = struct.Struct("<Q")


def adopt_identity(run_id: int, node_id: int) -> None:
    """Flower makes no `Message` outside its own runtimes until it is told whose task this is."""
    try:
        _ = TaskIdentity.task_id
    except RuntimeError:
        TaskIdentity.task_id, TaskIdentity.run_id, TaskIdentity.node_id = 1, run_id, node_id


def serialise(message: Message) -> bytes:
    """Give the message its id, and serialise it as Flower does."""
    message.metadata.__dict__["_message_id"] = uuid.uuid4().hex  # There is no setter; Flower's Grids do this.
    return message_to_proto(message).SerializeToString()


def deserialise(frame: bytes) -> Message:
    return message_from_proto(ProtoMessage.FromString(frame))


def respond(app: ClientApp, context: Context, frame: bytes) -> bytes:
    """Run the app on one message. As on a SuperNode, an exception becomes an error reply."""
    message = deserialise(frame)
    try:
        return serialise(app(message, context))
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        return serialise(Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, reason), reply_to=message))


def write_frame(pipe: IO[bytes], frame: bytes) -> None:
    pipe.write(_LENGTH.pack(len(frame)))
    pipe.write(frame)
    pipe.flush()


def read_frames(pipe: IO[bytes]) -> Iterator[bytes]:
    """Whole frames, until the pipe closes."""
    while len(head := pipe.read(_LENGTH.size)) == _LENGTH.size:
        (length,) = _LENGTH.unpack(head)
        frames = [pipe.read(length)]
        if len(frames[0]) < length:
            return
        yield frames.pop()  # A node's streams are large: hold no reference while suspended.


def main(app_reference: str) -> None:
    """Serve the ClientApp named `module:attribute`."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a library prints must not land among the frames.
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox,), daemon=True).start()
    app = pkgutil.resolve_name(app_reference)
    context = context_from_proto(ProtoContext.FromString(inbox.get()))
    adopt_identity(context.run_id, context.node_id)
    while True:
        write_frame(replies, respond(app, context, inbox.get()))


def _listen(inbox: queue.SimpleQueue[bytes]) -> None:
    for frame in read_frames(os.fdopen(os.dup(sys.stdin.fileno()), "rb")):
        inbox.put(frame)
        del frame
    os._exit(0)
