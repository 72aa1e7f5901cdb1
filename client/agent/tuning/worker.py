"""The process in which an agent's history meets Flower's ClientApp. Only the app's replies leave it."""

import uuid
from base64 import b64decode, b64encode
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

from flwr.app import Context, Error, Message, RecordDict
from flwr.common.constant import ErrorCode
from flwr.common.serde import message_from_proto, message_to_proto
from flwr.proto.message_pb2 import Message as ProtoMessage
from flwr.supercore.task_identity import TaskIdentity

from client.agent.packing import unpack_stream
from client.app import build_client_app
from client.flower.client import Client, Handler
from client.flower.handlers import HANDLERS
from fedmon.core.child import Send
from fedmon.job.messages import Json

_ALLOWED = {kind: handler for kind, handler in HANDLERS.items() if handler.on_agent}
_RUN_ID = 1


def serve(inbox: SimpleQueue[Any], send: Send) -> None:
    """Answer one job's tasks. It is sent the histories first."""
    histories = {history["name"]: history for history in inbox.get()}
    app = build_client_app(
        lambda _: map(unpack_stream, histories.values()),
        handlers={kind: _with_own_bound(handler, histories) for kind, handler in _ALLOWED.items()},
    )
    context = None
    while True:
        task = inbox.get()
        message = message_from_proto(ProtoMessage.FromString(b64decode(task["message"])))
        if context is None:
            node = message.metadata.dst_node_id
            TaskIdentity.task_id, TaskIdentity.run_id, TaskIdentity.node_id = 1, _RUN_ID, node
            context = Context(_RUN_ID, node, node_config={}, state=RecordDict(), run_config={})
        if message.metadata.message_type in _ALLOWED:
            reply = app(message, context)
        else:
            refusal = Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, "an agent takes part only in tuning")
            reply = Message(refusal, reply_to=message)
        reply.metadata.__dict__["_message_id"] = uuid.uuid4().hex  # There is no setter.
        send({"task": task["task"], "reply": b64encode(message_to_proto(reply).SerializeToString()).decode()})


def _with_own_bound(handler: Handler, histories: dict[str, dict[str, Any]]) -> Handler:
    """Have the handler tune each stream for the ε that it runs with, in place of the job's one ε."""

    def handle(client: Client, request: Json) -> Json:
        own = histories[client.stream.name]
        bound = {name: own[name] for name in ("error", "error_window", "relative_error")}
        options = replace(client.options, job="tune", **bound)
        return handler(replace(client, options=options), request)

    return handle
