"""A node of the local Grid: a ClientApp that answers serialised messages, in a child process or inline."""

import pkgutil
import uuid
from queue import SimpleQueue
from typing import Any

from flwr.app import Context, Error, Message
from flwr.clientapp import ClientApp
from flwr.common.constant import ErrorCode
from flwr.common.serde import context_from_proto, message_from_proto, message_to_proto
from flwr.proto.message_pb2 import Context as ProtoContext
from flwr.proto.message_pb2 import Message as ProtoMessage
from flwr.supercore.task_identity import TaskIdentity

from fedmon.core.child import Send


def adopt_identity(run_id: int, node_id: int) -> None:
    """Tell Flower whose task this is. Outside its own runtimes it makes no `Message` until then."""
    try:
        _ = TaskIdentity.task_id
    except RuntimeError:
        TaskIdentity.task_id, TaskIdentity.run_id, TaskIdentity.node_id = 1, run_id, node_id


def serialise(message: Message) -> bytes:
    """Give the message its id, and serialise it as Flower does."""
    message.metadata.__dict__["_message_id"] = uuid.uuid4().hex  # There is no setter; Flower's Grids do this.
    return message_to_proto(message).SerializeToString()


def deserialise(frame: bytes) -> Message:
    """Read what `serialise` wrote."""
    return message_from_proto(ProtoMessage.FromString(frame))


def respond(app: ClientApp, context: Context, frame: bytes) -> bytes:
    """Run the app on one message. As on a SuperNode, an exception becomes an error reply."""
    message = deserialise(frame)
    try:
        return serialise(app(message, context))
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        return serialise(Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, reason), reply_to=message))


def serve(inbox: SimpleQueue[Any], send: Send) -> None:
    """Run a node. It is sent its app as `module:attribute`, then its `Context`, then the messages."""
    app = pkgutil.resolve_name(inbox.get())
    context = context_from_proto(ProtoContext.FromString(inbox.get()))
    adopt_identity(context.run_id, context.node_id)
    while True:
        send(respond(app, context, inbox.get()))
